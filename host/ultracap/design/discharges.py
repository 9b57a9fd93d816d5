"""Finds the discharges in a log from its voltage alone, for logs without a signed current."""

import numpy as np

from ultracap.design.cell import Floats
from ultracap.design.lines import fit_line, noise

_TURN = 0.2  # the voltage has turned once it is back by this share of its range
_CHARGING = 0.05  # a rise of this share of the discharge's slope is a charge, not a hold
_SAME_CURRENT = 0.15  # slopes that differ by less come from one current
_STRAIGHT = 1.35  # a sound cell's slope changes by less from one end of its curve to the other
_FLOOR = 0.05  # of the highest voltage: under it, noise would rule the logarithm


def current_from_voltage(
    time_s: Floats, voltage_v: Floats, discharge_a: float, charge_a: float | None = None
) -> Floats:
    """The discharge current where the voltage falls, and zero elsewhere; a log that only rises is a charge.

    A charge that runs straight into a discharge gets `charge_a`, because the voltage step between them
    belongs to both currents. Without it the charge has the same size, unless straight slopes show another.
    """
    current_a = np.zeros_like(voltage_v)
    found = _discharges(time_s, voltage_v)
    if not found:
        for last_before, last, _ in _discharges(time_s, -voltage_v):
            current_a[last_before + 1 : last + 1] = charge_a or discharge_a
    earliest = 0
    for last_before, last, slope in found:
        current_a[last_before + 1 : last + 1] = -discharge_a
        lead = int(np.searchsorted(time_s, time_s[last_before] - 0.05 * (time_s[last] - time_s[last_before])))
        lead = max(earliest, min(lead, last_before - 2))
        charge, discharge = slice(earliest, last_before + 1), slice(last_before + 1, last + 1)
        top = slice(lead, charge.stop)
        rising, noise_v = (
            fit_line(time_s[top], voltage_v[top]),
            noise(time_s[discharge], voltage_v[discharge]),
        )
        if rising.slope > _CHARGING * slope and rising.slope * rising.spread**0.5 > 3 * noise_v:
            share = _charge_share(time_s, voltage_v, charge, discharge, rising.slope)
            rises = _discharges(time_s[charge], -voltage_v[charge])
            start = min(lead, earliest + rises[-1][0] + 1) if rises else lead
            current_a[start : charge.stop] = charge_a or share * discharge_a
        earliest = last + 1
    return current_a


def current_through_resistor(time_s: Floats, voltage_v: Floats, load_ohm: float) -> Floats:
    """The logarithm of such a discharge is straight, so it is found as one at constant current is."""
    current_a = np.zeros_like(voltage_v)
    if (highest_v := voltage_v.max()) > 0:
        for last_before, last, _ in _discharges(time_s, np.log(np.maximum(voltage_v, _FLOOR * highest_v))):
            current_a[last_before + 1 : last + 1] = -voltage_v[last_before + 1 : last + 1] / load_ohm
    return current_a


def sign_from_voltage(time_s: Floats, voltage_v: Floats, size_a: Floats) -> Floats:
    size_a = np.abs(size_a)
    falling = np.zeros(len(size_a), dtype=bool)
    for last_before, last, _ in _discharges(time_s, voltage_v):
        falling[last_before + 1 : last + 1] = True
    # A discharge's ramp and its fading end are loaded too, but hardly lift the voltage.
    leftover = ~falling & (size_a > 0.02 * size_a.max())
    for start, stop in np.flatnonzero(np.diff(leftover, prepend=False, append=False)).reshape(-1, 2):
        beside = falling[max(start - 1, 0) : stop + 1].any()
        rise_v = voltage_v[stop - 1] - voltage_v[max(start - 1, 0)]
        falling[start:stop] = beside and rise_v <= 0 and (start > 0 or stop < 10)
    return np.where(falling, -size_a, size_a)


def _charge_share(
    time_s: Floats, voltage_v: Floats, charge: slice, discharge: slice, top_slope: float
) -> float:
    """The charge's current over the discharge's, from their slopes.

    A leak or a reaction bends the curve, and its slopes then say nothing of the current: the share is 1.
    """
    low_v, high_v = voltage_v[discharge.stop - 1], voltage_v[discharge.start]
    low_v = max(low_v, voltage_v[charge].min())
    bands_v = low_v + (high_v - low_v) * np.array([(0.1, 0.3), (0.7, 0.9)])
    slopes = np.zeros((2, 2))
    for place, part in enumerate((charge, discharge)):
        for band, (from_v, to_v) in enumerate(bands_v):
            within = (voltage_v[part] >= from_v) & (voltage_v[part] <= to_v)
            if within.sum() > 1:
                slopes[place, band] = abs(fit_line(time_s[part][within], voltage_v[part][within]).slope)
    (rise_low, rise_high), (fall_low, fall_high) = slopes
    pairs = ((rise_low, rise_high), (fall_low, fall_high), (top_slope, rise_high))
    if any(one and other and max(one / other, other / one) > _STRAIGHT for one, other in pairs):
        return 1.0
    share = top_slope / (
        fall_high or abs(fit_line(time_s[discharge], voltage_v[discharge]).slope) or top_slope
    )
    if slopes.all() and fall_high > 1.1 * fall_low and rise_high < 0.9 * rise_low:
        # A slight leak slows the charge and speeds the discharge, except at 0 V.
        rise, fall = (fit_line(bands_v.mean(axis=1), each).at(0) for each in slopes)
        share = rise / fall if fall > 0 else share
    return 1.0 if abs(share - 1) < _SAME_CURRENT else float(share)


def _discharges(time_s: Floats, voltage_v: Floats) -> list[tuple[int, int, float]]:
    """For each fall: the last sample before the load, the last under it, and the slope in V/s."""
    found = []
    for top, bottom in _falls(voltage_v):
        time, volts = time_s[top : bottom + 1], voltage_v[top : bottom + 1]
        fall_v = volts[0] - volts[-1]
        upper, lower = (int(np.argmax(volts <= volts[0] - share * fall_v)) for share in (0.3, 0.7))
        if time[lower] == time[upper]:
            continue
        slope = (volts[upper] - volts[lower]) / (time[lower] - time[upper])
        # Tilted by half the slope, a rest rises and the discharge falls: its ends become extremes.
        tilted = volts + slope / 2 * (time - time[0])
        start = int(np.argmax(tilted[: upper + 1]))
        drops = -np.diff(tilted[start : start + max(2, (upper - start) // 10)])
        if drops.max() > 3 * np.median(np.abs(drops)):  # noise can put the extreme ahead of the step
            start += int(np.argmax(drops > drops.max() / 2))
        found.append((top + start, top + lower + int(np.argmin(tilted[lower:])), float(slope)))
    return found


def _falls(voltage_v: Floats) -> list[tuple[int, int]]:
    turn_v = _TURN * float(np.ptp(voltage_v))
    falls = []
    top = bottom = 0
    falling = False
    volts = voltage_v.tolist()
    for index, value in enumerate(volts):
        if not falling:
            if value > volts[top]:
                top = index
            elif value < volts[top] - turn_v:
                falling, bottom = True, index
        elif value < volts[bottom]:
            bottom = index
        elif value > volts[bottom] + turn_v:
            falls.append((top, bottom))
            falling, top = False, index
    return [*falls, (top, bottom)] if falling else falls
