"""Rescales or drops the learned values when a setting that they depend on changes. Loaded on demand.

The settings and the health record are saved one after the other, so a power cut can come between them. The
record therefore holds a digest of those settings. If it does not match at the next start, the values are
dropped.
"""

from micropython import const

from ucap.common import wire
from ucap.common.fixed import LARGEST
from ucap.store.learned import Learned
from ucap.store.rise import move_baselines, scale_history
from ucap.store.setting_names import GAIN_BASE, OFFSET_BASE
from ucap.store.settings import Settings

# This bit is set in every digest. Release 0.1.0 kept the test's current in the same word, and never set it.
_DIGEST = const(0x20000000)
_DIGEST_BITS = -1 << wire.RISE_BITS
_TRIM = 0.1  # a larger change of current.range_a may mean a new sensor, so nothing is rescaled


def _test_current(settings: Settings) -> int:
    """The standstill test's current in µA; for a bleed resistor, at 1 V."""
    if settings.module_front_end:
        return 1000000000 // (settings.bleed_mohm or 10000)
    return 1000 * settings.balancer_ma


def _kind(settings: Settings) -> list:
    return [settings.module_chemistry, settings.cells, settings.capacitance_mf]


def _digest(settings: Settings) -> int:
    values = [settings.value(GAIN_BASE + 1 + cell) for cell in range(settings.cells)] + _kind(settings)
    values += [
        settings.current_range_ma,
        _test_current(settings),
        settings.rated_mv,
        settings.life_temperature_dc,
    ]
    values += [settings.capacitance_rise_percent, settings.cold_esr_percent]
    digest = 0
    for value in values:
        digest = (1009 * digest + value) % ((_DIGEST >> wire.RISE_BITS) - 15)
    return _DIGEST + (digest << wire.RISE_BITS)


def check_basis(learned: Learned, settings: Settings, stored: int) -> None:
    """At the start: drop the learned values if the stored digest is not that of these settings."""
    if stored >= _DIGEST and stored & _DIGEST_BITS != _digest(settings):
        _drop(learned, True)
        stored = 0
    elif stored < _DIGEST and abs(stored - _test_current(settings)) > stored >> 10:
        learned.record[wire.AT_BALANCER_Q12] = 0
    learned.record[wire.AT_BASIS] = _digest(settings) | (stored if stored >= _DIGEST else 0)


def carry_over(learned: Learned, before: Settings, after: Settings) -> bool:
    """Adapt the learned values and the record's size to new settings. True if they must be saved."""
    for cell in range(before.cells):
        keys = (GAIN_BASE + 1 + cell, OFFSET_BASE + 1 + cell)
        if before.module_front_end != after.module_front_end or any(
            before.value(k) != after.value(k) for k in keys
        ):
            learned.ledger.forget(cell)  # its reading will jump, which must not count as a fault
    if learned.record[wire.AT_BASIS] & _DIGEST_BITS == _digest(after):
        return False
    if _kind(before) != _kind(after):  # these are other cells
        for cell in range(wire.MAX_CELLS):
            learned.forget(cell)
        learned.keep_rise(-1)
    else:
        _follow_sensors(learned, before, after)
        _follow_data_sheet(learned, before, after)
    learned.size_for(after.cells)
    learned.record[wire.AT_BASIS] = _digest(after) | learned.record[wire.AT_BASIS] & ~_DIGEST_BITS
    learned.unsaved = True
    return True


def _drop(learned: Learned, all_of_it: bool) -> None:
    """Forget all that was measured, or only what depends on a capacitance. A cell's used life stays."""
    for cell in range(learned.cells):
        if all_of_it:
            aged_s, recharged = learned.aged_s[cell], learned.marked(cell, wire.MARK_RECHARGED)
            learned.forget(cell)
            learned.aged_s[cell] = aged_s
            learned.mark(cell, wire.MARK_RECHARGED, recharged)
        else:
            _scale_capacitance(learned, cell, 0)
            learned.capacitance_weights[cell] = learned.record[
                learned.at(wire.COLUMN_CAPACITANCE_BIAS, cell)
            ] = 0
            learned.record[learned.at(wire.COLUMN_MARKS, cell)] &= ~wire.MARK_CAPACITANCE_SHOWN
    record = learned.record
    record[wire.AT_BALANCER_Q12] = record[wire.AT_LOADED] = record[wire.AT_TESTED_S] = 0


def _follow_sensors(learned: Learned, before: Settings, after: Settings) -> None:
    record, amperes = learned.record, after.current_range_ma / before.current_range_ma
    # Without a load, the capacitances come from the standstill test, and do not depend on the sensor.
    by_load = record[wire.AT_LOADED] or record[wire.AT_BALANCER_Q12] or any(learned.esr_weights)
    if _test_current(before) != _test_current(after):
        if not (record[wire.AT_LOADED] or record[wire.AT_BALANCER_Q12]):
            _drop(learned, False)
        record[wire.AT_BALANCER_Q12] = 0
    if not by_load:
        amperes = 1
    elif abs(amperes - 1) > _TRIM:
        _drop(learned, True)
    record[wire.AT_BALANCER_Q12] = _times(record[wire.AT_BALANCER_Q12], amperes)
    for cell in range(learned.cells):
        volts = after.value(GAIN_BASE + 1 + cell) / before.value(GAIN_BASE + 1 + cell)
        if volts != amperes:
            _scale_capacitance(learned, cell, amperes / volts)
            learned.esr_100nohm[cell] = _times(learned.esr_100nohm[cell], volts / amperes)
            _scale_columns(learned, cell, (wire.COLUMN_BASE_ESR, wire.COLUMN_LINK_ESR), volts / amperes)
            scale_history(learned, cell, 15, volts / amperes)


def _follow_data_sheet(learned: Learned, before: Settings, after: Settings) -> None:
    old_percent = learned.rise_percent(before.capacitance_rise_percent)
    if (before.rated_mv, before.capacitance_rise_percent) != (after.rated_mv, after.capacitance_rise_percent):
        learned.keep_rise(-1)
    move_baselines(learned, before, old_percent, after, learned.rise_percent(after.capacitance_rise_percent))
    record, cold = learned.record, 1.0
    if record[wire.AT_COLD_Q10] > 1024 and before.cold_esr_percent > 100:  # the ESRs were moved to 25 °C
        excess = (
            (record[wire.AT_COLD_Q10] - 1024)
            * (after.cold_esr_percent - 100)
            // (before.cold_esr_percent - 100)
        )
        cold = record[wire.AT_COLD_Q10] / (1024 + excess)
        record[wire.AT_COLD_Q10] = 1024 + excess
    doublings = (before.life_temperature_dc - after.life_temperature_dc) / 100
    doublings += (before.rated_mv - after.rated_mv) / after.life_halving_mv
    for cell in range(learned.cells):
        link = record[learned.at(wire.COLUMN_LINK_ESR, cell)]
        if learned.esr_100nohm[cell] > link:
            learned.esr_100nohm[cell] = link + _times(learned.esr_100nohm[cell] - link, cold)
        learned.aged_s[cell] = _times(learned.aged_s[cell], 2.0**doublings)


def _times(value: int, factor: float) -> int:
    """A factor of 1 leaves the value untouched, since a board's floats have only 24 bits."""
    return value if factor == 1 else min(round(value * factor), LARGEST)


def _scale_capacitance(learned: Learned, cell: int, factor: float) -> None:
    learned.capacitance_mf[cell] = _times(learned.capacitance_mf[cell], factor)
    _scale_columns(learned, cell, (wire.COLUMN_BASE_MF, wire.COLUMN_END_MF), factor)
    scale_history(learned, cell, 0, factor)
    for column in (wire.COLUMN_LEAKAGE_UA, wire.COLUMN_EXCESS_UA):
        at = learned.at(column, cell)
        if learned.record[at]:
            scaled = wire.SIGNED_ZERO + _times(learned.record[at] - wire.SIGNED_ZERO, factor)
            learned.record[at] = scaled if factor else 0


def _scale_columns(learned: Learned, cell: int, columns: tuple, factor: float) -> None:
    for column in columns:
        learned.record[learned.at(column, cell)] = _times(learned.record[learned.at(column, cell)], factor)
