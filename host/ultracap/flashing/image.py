"""The whole firmware as one file, for an update over CAN."""

import hashlib
import zlib
from collections.abc import Mapping
from pathlib import PurePosixPath

from ultracap.errors import InputError
from ultracap.files import device_folder
from ultracap.flashing.package import MAIN
from ultracap_protocol.update import BLOCK_BYTES, HASH_BYTES, IMAGE_HEADER, IMAGE_MAGIC, IMAGE_VERSION

_LOADER = "from_image.py"
_ALIGNMENT = 16  # as the loader's index has it


def pack_image(files: Mapping[str, bytes], build: int) -> bytes:
    """`files` are by their place on a board, as `compiler.build` gives them."""
    content = bytearray(HASH_BYTES + IMAGE_HEADER.size)
    offsets: dict[str, int] = {}
    for place, compiled in files.items():
        path = PurePosixPath(place.removeprefix("lib"))
        if place != MAIN:
            offsets |= {str(folder): 0 for folder in path.parents[:-1]}
            content += bytes(-len(content) % _ALIGNMENT)
            offsets[str(path)] = len(content)
            content += compiled
    start = f"INDEX = {_index(offsets)!r}\n{(device_folder() / _LOADER).read_text(encoding='utf-8')}".encode()
    return seal(bytes(content), start + files[MAIN], build)


def seal(content: bytes, start: bytes, build: int) -> bytes:
    """`content` begins with room for the hash and the header. `start` becomes the board's main.py."""
    whole = content + start + bytes(-(len(content) + len(start)) % BLOCK_BYTES)
    header = {
        "magic": IMAGE_MAGIC,
        "version": IMAGE_VERSION,
        "blocks": len(whole) // BLOCK_BYTES,
        "start_at": len(content),
        "start_bytes": len(start),
        "build": build,
    }
    hashed = IMAGE_HEADER.build(header) + whole[HASH_BYTES + IMAGE_HEADER.size :]
    return hashlib.sha256(hashed).digest() + hashed


def image_header(image: bytes) -> dict[str, int]:
    return IMAGE_HEADER.parse(image[HASH_BYTES : HASH_BYTES + IMAGE_HEADER.size])


def start_file(image: bytes) -> bytes:
    header = image_header(image)
    return image[header["start_at"] :][: header["start_bytes"]]


def installed_files(image: bytes, name: str) -> dict[str, bytes]:
    """What a board holds once it has kept the image under that name."""
    return {name: image, MAIN: f'IMAGE = "{name}"  # from ucap.update\n'.encode() + start_file(image)}


def _key(path: str) -> bytes:
    return zlib.crc32(path.encode()).to_bytes(4, "little")


def _index(offsets: Mapping[str, int]) -> bytes:
    index = b"".join(_key(path) + (at // _ALIGNMENT).to_bytes(2, "little") for path, at in offsets.items())
    # An import tries each of these endings, and must find only what is there.
    for path in (known.removesuffix(".mpy") + end for known in offsets for end in ("", ".py", ".mpy")):
        if index.count(_key(path)) != (path in offsets):
            raise InputError(f"{path} has the checksum of another of the firmware's files; rename it")
    return index
