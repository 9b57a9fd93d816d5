"""Adds one scan of the square-wave front end to the cycle's sums. scan_kernel_thumb.py must give the same."""

import micropython

from ucap.drivers.front_end import CLIPPED, CURRENT, FLAGS, SCANS, SLOW, SQUARES, STUCK
from ucap.drivers.scan_layout import (
    CHANNEL_SUMS,
    CHANNELS,
    CLIPPED_FROM,
    CUT,
    CUT_CELL,
    DRIVEN,
    HARD_SWING,
    HIGH_RAIL,
    IDLE_PLAN,
    ITS_CURRENT,
    LATEST,
    LOW_RAIL,
    MID_SCALE,
    NOW,
    OVER,
    OVER_SCANS,
    RAILED,
    RAILED_SCANS,
    ROW,
    STEADY_SWING,
    SWING_BIAS,
    TRIM,
    WIDE,
)


@micropython.viper
def add_scan(codes: ptr16, places: ptr16, sums: ptr32, rows: ptr16) -> int:
    """Returns CUT in the scan in which a cell has been above the hard level for too long, else 0.

    The hard level is the overvoltage at which the interrupt itself drops the outputs. scan_layout.py
    describes the four arrays.
    """
    channels = rows[int(CHANNELS)]
    wide = rows[int(WIDE)]
    plan = places[0]
    own = plan & 1
    flags = 0
    total = 0
    squares = 0
    for channel in range(channels):
        at = places[1 + channel]
        row = int(ROW) * (channel + 1)
        code = codes[at + 3]
        current = 2 * code + 1 + wide * ((code + 511 >> 10) + (code + 512 >> 10))
        rows[row + int(NOW)] = current
        total += current
        apart = current - rows[int(MID_SCALE)]
        squares += apart * apart
        if apart > rows[int(CLIPPED_FROM)] or 0 - apart > rows[int(CLIPPED_FROM)]:
            flags |= int(CLIPPED)
        if plan == int(IDLE_PLAN):
            continue
        over = 0
        # The bus ramps, so the last sample of each phase is nearest to its rail. A scan that touches a rail
        # is not used, and the last good swing is added in its place.
        if codes[at + 2] >= int(HIGH_RAIL) or codes[at + 6] <= int(LOW_RAIL):
            if rows[row + int(RAILED)] < int(RAILED_SCANS):
                rows[row + int(RAILED)] += 1
        else:
            swing = 0
            for high in range(at, at + 3):
                code = codes[high]
                low = codes[high + 4]
                widened = (code + 511 >> 10) + (code + 512 >> 10) - (low + 511 >> 10) - (low + 512 >> 10)
                swing += 2 * (code - low) + wide * widened
            if swing < 0:
                swing = 0
            rows[row + int(LATEST) + own] = swing
            rows[row + int(ITS_CURRENT) + own] = current
            rows[row + int(RAILED)] = 0
            if swing + int(SWING_BIAS) > rows[int(HARD_SWING)] + rows[row + int(TRIM)]:
                moved = swing - rows[row + int(LATEST) + (own ^ 1)]
                if moved < int(STEADY_SWING) and 0 - moved < int(STEADY_SWING):
                    over = rows[row + int(OVER)]
                if over < 0xFFFF:
                    over += 1
                if over == rows[int(OVER_SCANS)]:
                    flags |= int(CUT)
                    rows[int(CUT_CELL)] = channel
        rows[row + int(OVER)] = over
        at = int(CHANNEL_SUMS) + 2 * channel
        sums[at] += rows[row + int(LATEST) + own]
        sums[at + 1] += rows[row + int(ITS_CURRENT) + own]
    differences = codes[places[1] + 2] ^ codes[places[1] + 6]
    for slot in range(4):
        code = codes[places[1 + channels + slot]]
        sums[int(SLOW) + slot] += 2 * code + 1 + wide * ((code + 511 >> 10) + (code + 512 >> 10))
        differences |= code ^ codes[places[1] + 2]
    if differences == 0:
        flags |= int(STUCK)
    sums[int(SCANS)] += 1
    sums[int(FLAGS)] |= flags
    sums[int(CURRENT)] += total
    sums[int(SQUARES)] += squares >> 6
    if plan != int(IDLE_PLAN):
        sums[int(DRIVEN)] += 1
    return flags & int(CUT)
