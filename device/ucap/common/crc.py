"""The CRC-24 of frames and stores, and the CRC-8 of checked frames."""

from array import array

import micropython

from ucap.common.wire import CRC8_POLYNOMIAL, CRC24_POLYNOMIAL, CRC24_START


def remainder_of(byte: int, polynomial: int, bits: int) -> int:
    crc = byte << bits - 8
    for _ in range(8):
        crc = crc << 1 ^ (polynomial | 1 << bits if crc >> bits - 1 else 0)
    return crc


CRC24_TABLE = array("I", [remainder_of(byte, CRC24_POLYNOMIAL, 24) for byte in range(256)])
_CRC8_TABLE = bytes([remainder_of(byte, CRC8_POLYNOMIAL, 8) for byte in range(256)])


@micropython.viper
def crc24(buffer: object, length: int) -> int:
    """Zero for data that is followed by its own CRC, high byte first."""
    data = ptr8(buffer)
    table = ptr32(CRC24_TABLE)
    crc = int(CRC24_START)
    for n in range(length):
        crc = (crc & 0xFFFF) << 8 ^ table[crc >> 16 ^ data[n]]
    return crc


@micropython.viper
def check_value(frame: ptr8, identifier: int) -> int:
    """Of the identifier, unless that is 0 as in the frame 0x200, and of bytes 1 to 7."""
    table = ptr8(_CRC8_TABLE)
    crc = 0xFF
    if identifier:
        crc = table[table[crc ^ (identifier & 255)] ^ identifier >> 8]
    n = 1
    while n < 8:
        crc = table[crc ^ frame[n]]
        n += 1
    return crc ^ 0xFF
