"""The one packer behind every message and stored row."""

import micropython
from micropython import const

_END = const(46)  # .
_SIGNED = const(83)  # S


@micropython.viper
def pack(out: ptr8, fields: ptr8, a: int, b: int, c: int, d: int, e: int, f: int, g: int):
    """Little-endian, and saturating. `fields` is b"U1S2." for an unsigned byte and two signed ones."""
    at = 0
    field = 0
    while fields[field] != _END:
        size = fields[field + 1] & 7
        signed = 1 if fields[field] == _SIGNED else 0
        if a < 0 and not signed:
            a = 0
        if size < 4:
            highest = (1 << 8 * size - signed) - 1
            if a > highest:
                a = highest
            elif a < ~highest:
                a = ~highest
        for _ in range(size):
            out[at] = a & 255
            a >>= 8
            at += 1
        field += 2
        a = b
        b = c
        c = d
        d = e
        e = f
        f = g
