"""Vectors over a window's rows, in block floating point.

An entry stands for itself times 2**shift, and the caller keeps the shift. The vector being worked on is
"wide": it has 26 bits, and is stored plus BIAS. A finished one is "narrow": it keeps the top 12 bits, and is
stored plus NARROW_BIAS. The squares of 104 narrow entries then sum to less than 2**30.
"""

import micropython
from micropython import const

BIAS = const(0x3FFFFFFF)
NARROW_BIAS = const(0x8000)
WIDE_SHIFT = const(14)
_LARGEST = const(3200 << WIDE_SHIFT)
_ROUNDING = const((1 << (WIDE_SHIFT - 1)) - BIAS)


@micropython.viper
def normalise(wide: ptr32, length: int) -> int:
    """Scale by a power of two until the largest entry is just under _LARGEST. Returns the shift."""
    largest = 1
    for n in range(length):
        entry = wide[n] - BIAS
        if entry < 0:
            entry = 0 - entry
        if entry > largest:
            largest = entry
    up = 0
    down = 0
    while largest >> down >= _LARGEST:
        down += 1
    while largest << up < _LARGEST >> 1:
        up += 1
    if up != down:
        for n in range(length):
            wide[n] = ((wide[n] - BIAS) << up >> down) + BIAS
    return down - up


@micropython.viper
def narrow(wide: ptr32, out: ptr16, first: int, end: int) -> int:
    """Rounds these entries of a normalised vector into `out`. Returns the sum of their squares."""
    squares = 0
    while first < end:
        entry = (wide[first] + _ROUNDING) >> WIDE_SHIFT
        out[first] = entry + NARROW_BIAS
        squares += entry * entry
        first += 1
    return squares


@micropython.viper
def take_out(wide: ptr32, direction: ptr16, direction_squared: int, length: int) -> int:
    """Subtract the wide vector's projection on a narrow one, and return its coefficient.

    That never lengthens the wide vector, so it cannot overflow.
    """
    if direction_squared == 0:
        return 0
    along = 0
    for n in range(length):
        along += ((wide[n] + _ROUNDING) >> WIDE_SHIFT) * (direction[n] - NARROW_BIAS)
    # Long division, since along << WIDE_SHIFT would not fit.
    share = along // direction_squared
    along -= share * direction_squared
    for _ in range(WIDE_SHIFT):
        along <<= 1
        share <<= 1
        if along >= direction_squared:
            along -= direction_squared
            share += 1
    for n in range(length):
        wide[n] -= share * (direction[n] - NARROW_BIAS)
    return share
