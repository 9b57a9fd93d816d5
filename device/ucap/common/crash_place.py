"""Where an exception was raised, as the value of the crash's event. Loaded on demand."""

from ucap.common.crc import crc24
from ucap.common.wire import FILE_MASK, LINE_BITS


def crash_place(traceback: str) -> int:
    """From its last line of the form `File "folder/name.py", line 12`; 0 without one."""
    for text in reversed(traceback.split("\n")):
        parts = text.split('"')
        if len(parts) == 3 and parts[2].startswith(", line "):
            name = parts[1].replace("\\", "/").split("/")[-1].split(".")[0].encode()
            line = int(parts[2].split(",")[1].split()[1])
            return (crc24(name, len(name)) & FILE_MASK) << LINE_BITS | min(line, (1 << LINE_BITS) - 1)
    return 0
