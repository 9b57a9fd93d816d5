"""Times are microseconds that wrap at 2**30, so that they stay small integers on a 32-bit chip."""

from micropython import const

TICKS_MASK = const(0x3FFFFFFF)
_HALF = const(0x20000000)


def later(time_us: int, duration_us: int) -> int:
    return (time_us - _HALF + duration_us & TICKS_MASK) ^ _HALF


def since(earlier_us: int, time_us: int) -> int:
    """Negative if `earlier_us` is still to come. They must lie under 8 minutes apart."""
    return ((time_us - earlier_us & TICKS_MASK) ^ _HALF) - _HALF
