"""Updates over CAN: the requests, the frames that carry an image, and the image's header."""

from construct import Int16ul, Int32ul

from ultracap_protocol.layout import Field, Layout

OPERATIONS = {
    "begin_update": "`value` 1 stops the controller to receive an image; 0 only asks whether it would. "
    "Answers with a bit for each trip that stands, of the first 30 faults",
    "store_block": "Append block number `key` to the image; `value` is the low 30 bits of its CRC-32. "
    "Answers with a bit for each group of frames that must be sent again, so 0 once it is stored",
    "end_update": "`value` 1 checks the image's hash and starts it on trial; 0 returns to the old firmware",
    "keep_update": "Keep the firmware that is on trial, unless a trip stands that has no bit in `value`",
}
RESULTS = {
    "updates_barred": "updates over CAN are off until can.allow_updates is set over USB",
    "serial_only": "can.allow_updates can be changed only over USB",
    "in_service": "an update stops the protection, so the contactor must be open and no current may flow",
    "cannot_update": "this board or this link takes no updates; use `ultracap flash` over USB",
    "not_updating": "the controller is not at that stage of an update",
    "no_room": "the flash has no room for a second firmware",
    "image_damaged": "the image does not match its hash, or is of a later format",
    "on_trial": "a new firmware is still on trial",
    "unsound": "the new firmware trips where the old one did not",
}
INFO = {
    "firmware_version": "The release: 65536 times its major number, 256 times its minor, and its patch",
    "firmware_build": "28 bits of a hash of the firmware's source; 0 if it was installed as source",
    "serial_high": "The first 3 bytes of the chip's 8-byte serial number; all three rows are 0 without one",
    "serial_middle": "The next 3 bytes",
    "serial_low": "The last 2 bytes",
}

# One identifier for all nodes, which moves with can.base_id. CANopen leaves it free.
DATA_ID = 0x580
FRAME_BYTES = 6  # of the image, after the frame's 16-bit number
GROUP_FRAMES = 16
BLOCK_GROUPS = 30  # a reply has a bit for each
BLOCK_FRAMES = GROUP_FRAMES * BLOCK_GROUPS
BLOCK_BYTES = FRAME_BYTES * BLOCK_FRAMES

REPLY_PAUSE_US = 20_000  # after a reply, a node leaves its CAN chip alone for so long
SILENCE_S = 30  # without a request, a node returns to its firmware
PROVING_S = 10  # a firmware on trial runs so long before it may be kept
TRIAL_S = 60  # and is given up after so long

HASH_BYTES = 32  # an image begins with the SHA-256 of all that follows
IMAGE_MAGIC = int.from_bytes(b"UP", "little")
IMAGE_VERSION = 1
IMAGE_HEADER = Layout(
    "image_header",
    "Follows the hash at the start of an image",
    (
        Field("magic", Int16ul, "The letters UP"),
        Field("version", Int16ul, f"Of this format: {IMAGE_VERSION}"),
        Field("blocks", Int16ul, "The image's length"),
        Field("start_at", Int32ul, "The offset of the start file, which is Python source"),
        Field("start_bytes", Int32ul, "Its length"),
        Field("build", Int32ul, "As the row firmware_build"),
    ),
)

CONSTANTS = {
    f"update_{name}": globals()[name.upper()]
    for name in (
        *("data_id", "frame_bytes", "group_frames", "block_frames", "block_bytes", "hash_bytes"),
        *("reply_pause_us", "silence_s", "proving_s", "trial_s", "image_magic", "image_version"),
    )
}
