"""Learns how far the capacitance rises with the voltage, from loads at two voltages. Loaded on demand.

That rise differs by a factor of two between makers. With a wrong figure, a cell's health would depend on the
voltage at which it was measured.
"""

from micropython import const

from ucap.common import wire
from ucap.common.fixed import mul_div
from ucap.common.statistics import hypot, median, packed
from ucap.store.learned import CAPACITANCE, UNIT_WEIGHT, Learned
from ucap.store.settings import Settings

# Both capacitances must be known to 1.5 %. An estimate's uncertainty grows with its age, so this also rules
# out old ones, against which wear could pass for a rise.
_KNOWN_BP = const(150)
_APART_BP = const(150)  # the figure stays unless it mispredicts the capacitance by over 1.5 %
_MOST_PERCENT = const(60)


def shape(settings: Settings, rise_percent: int, level: int) -> int:
    """Proportional to the capacitance at that level."""
    return 1000 * settings.rated_mv + rise_percent * max(0, level - wire.ZERO_LEVEL)


def _standard_q14(settings: Settings, rise_percent: int, level: int) -> int:
    """The capacitance at 70 % of the rated voltage, over that at this level."""
    standard = shape(settings, rise_percent, wire.ZERO_LEVEL + 7 * settings.rated_mv)
    return (standard << 6) // (shape(settings, rise_percent, level) >> 8)


def learn_rise(settings: Settings, learned: Learned, found: list) -> None:
    """`found` has each cell's new measurement: the cell, its capacitance, level, noise and bias."""
    rise, rises = learned.rise_percent(settings.capacitance_rise_percent), []
    for cell, new_mf, level, noise, bias, _ in found:
        old_mf, old_level = learned.capacitance_mf[cell], learned.capacitance_at[cell]
        known = learned.capacitance_weights[cell] * _KNOWN_BP > UNIT_WEIGHT // _KNOWN_BP
        known = known and max(learned.bias_bp(CAPACITANCE, cell), hypot(noise, bias)) <= _KNOWN_BP
        if known and 8 * abs(level - old_level) > 10 * settings.rated_mv:
            expected = mul_div(old_mf, shape(settings, rise, level), shape(settings, rise, old_level), 0)
            per_level = (new_mf - old_mf) / (level - old_level)
            empty_mf = max(1.0, old_mf - per_level * (old_level - wire.ZERO_LEVEL))
            surprised = mul_div(abs(new_mf - expected), 10000, expected, 0) > _APART_BP
            rises.append(
                1000 + (round(1000 * settings.rated_mv * per_level / empty_mf) if surprised else rise)
            )
    # All cells are of one make, so take the median, and only if over half of them were measured.
    new = median(rises) - 1000 if 2 * len(rises) > settings.cells else rise
    if new != rise and -5 <= new <= _MOST_PERCENT + 5:
        move_baselines(learned, settings, rise, settings, max(0, min(new, _MOST_PERCENT)))
        learned.keep_rise(max(0, min(new, _MOST_PERCENT)))


def move_baselines(
    learned: Learned, before: Settings, old_percent: int, after: Settings, new_percent: int
) -> None:
    """Correct the baselines and the history, which the old rise had moved to 70 % of the rated voltage."""
    for cell in range(learned.cells):
        level, at = learned.capacitance_at[cell], learned.at(wire.COLUMN_BASE_MF, cell)
        new_q14, old_q14 = _standard_q14(after, new_percent, level), _standard_q14(before, old_percent, level)
        if new_q14 != old_q14:
            learned.record[at] = mul_div(learned.record[at], new_q14, old_q14, 0)
            scale_history(learned, cell, 0, new_q14 / old_q14)


def scale_history(learned: Learned, cell: int, shift: int, factor: float) -> None:
    """A snapshot's word has the ESR above the capacitance, in 15 bits each."""
    for number in range(wire.SNAPSHOTS if factor != 1 else 0):
        at = learned.snapshot_at(number) + 1 + cell
        old = learned.record[at] >> shift & 0x7FFF
        learned.record[at] += packed(round(((old & 0x3FF) << (old >> 10)) * factor)) - old << shift
