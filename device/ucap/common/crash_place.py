"""Where an exception was raised, as the value of the crash's event. Loaded on demand."""

from ucap.common.crc import crc24
from ucap.common.wire import FILE_MASK, LINE_BITS

# The build joins files. It writes here, for each module, "|name" and then " lines-before file" for each file.
_JOINED = ""


def _in_its_file(module: str, line: int) -> tuple:
    words = (_JOINED.split("|" + module + " ") + [""])[1].split("|")[0].split()
    for at in range(len(words) - 2, -1, -2):
        if line > int(words[at]):
            return words[at + 1], line - int(words[at])
    return module, line


def crash_place(traceback: str) -> int:
    """From its last line of the form `File "folder/name.py", line 12`; 0 without one."""
    for text in reversed(traceback.split("\n")):
        parts = text.split('"')
        if len(parts) == 3 and parts[2].startswith(", line "):
            module = parts[1].replace("\\", "/").split("/")[-1].split(".")[0]
            name, line = _in_its_file(module, int(parts[2].split(",")[1].split()[1]))
            return (crc24(name.encode(), len(name)) & FILE_MASK) << LINE_BITS | min(
                line, (1 << LINE_BITS) - 1
            )
    return 0
