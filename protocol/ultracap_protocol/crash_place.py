"""A crash's event holds where it was raised: 20 bits of the CRC-24 of the file's name, then the line."""

from ultracap_protocol.checksums import crc24
from ultracap_protocol.firmware_files import FIRMWARE_FILES

LINE_BITS = 10
FILE_MASK = 0xFFFFF


def file_code(path: str) -> int:
    """A compiled file knows only its name, without folder or suffix."""
    return crc24(path.rpartition("/")[2].removesuffix(".py").encode()) & FILE_MASK


def describe_place(value: int) -> str:
    code, line = divmod(value, 1 << LINE_BITS)
    known = (path for path in FIRMWARE_FILES if file_code(path) == code)
    return f"{next(known, f'file {code:05x} of another version')}, line {line}"
