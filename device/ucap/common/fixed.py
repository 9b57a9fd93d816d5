"""Integer arithmetic whose products would not fit 32 bits."""

from array import array

import micropython
from micropython import const

LARGEST = const(0x3FFFFFFF)  # of MicroPython's small integers, which need no allocation


class _Slices:
    def __getitem__(self, part: slice) -> slice:
        return part


WHOLE = _Slices()[:]  # made once, since making a slice may allocate


def words(count: int, value: int = 0) -> array:
    """An array for ptr32. It holds no negative number, which viper would misread on a 64-bit host."""
    return _filled("I", count, value)


def halfwords(count: int) -> array:
    return _filled("H", count, 0)


def _filled(kind: str, count: int, value: int) -> array:
    """From a range, since a list or bytes to copy from would need as much heap again."""
    entries = array(kind, range(count))
    for n in range(count):
        entries[n] = value
    return entries


@micropython.viper
def clear(sums: ptr32, count: int):
    while count:
        count -= 1
        sums[count] = 0


@micropython.viper
def accumulate(sums: ptr32, levels: ptr16, count: int):
    n = 0
    while n < count:
        sums[n] += levels[n]
        n += 1


@micropython.viper
def mul_div(a: int, b: int, divisor: int, shift: int) -> int:
    """a * b * 2**shift / divisor, to 1 part in 4000, or LARGEST if more. 0 unless a and b are positive."""
    if a <= 0 or b <= 0:
        return 0
    if divisor <= 0:
        return LARGEST
    while a >= 0x8000:
        a >>= 1
        shift += 1
    while b >= 0x8000:
        b >>= 1
        shift += 1
    while divisor >= 0x8000:
        divisor >>= 1
        shift -= 1
    product = a * b
    while product < 0x1000000:
        product <<= 6
        shift -= 6
    while product < 0x20000000:
        product <<= 1
        shift -= 1
    quotient = product // divisor
    if shift < 0:
        return 0 if shift < -30 else ((quotient >> (-shift - 1)) + 1) >> 1
    if shift > 29 or quotient > LARGEST >> shift:
        return LARGEST
    return quotient << shift
