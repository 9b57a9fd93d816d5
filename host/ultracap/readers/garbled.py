"""Finds the rows of a log that no capacitor could give, such as one with a lost decimal point."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ultracap.readers.table import Chunk, Table

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

REASON = "that no capacitor could give"

_LONGEST_ROWS = 3  # of an excursion; what lasts longer is taken as measured
_CONTEXT_ROWS = 16
_FEWEST_ROWS = 12  # so few show no course to leave
_LEAST_SHARE = 0.02  # of the voltage: a smaller excursion is noise
_LEAST_MODULE_SHARE = 0.1  # a module's cells also move with a balancer's current, which no log holds
_EDGE_SHARE = 0.3  # a log's first row may lie a whole step of the load from the others
_USUAL_MOVES = 8  # the corner of a triangle lies 3 moves from the median around it
_WILD_V = 10.0
_SLOW_S = 5.0  # between a module's rows further apart, a load can come and go unseen
_MOST_SHARE = 0.05
_FEW_ROWS = 5


def without_garbled_rows(
    table: Table, chunks: Iterator[Chunk], voltages: Sequence[str], one_test: bool, to_show: bool = False
) -> Iterator[Chunk]:
    """Such rows are skipped and named; too many are refused.

    Unless the log is of `one_test`, it may hold real faults, so only what is beyond doubt is left out. Rows
    that are `to_show` keep a spike which a loose wire could give, and it is only named.
    """
    chunk = next(chunks, None)
    if chunk is None:
        return
    before = chunk.only(slice(0))
    seen = skipped = first_line = 0
    named = False
    while chunk is not None:
        ahead = next(chunks, None)
        rows = Chunk.joined(
            [before, chunk, ahead.only(slice(_CONTEXT_ROWS)) if ahead else before.only(slice(0))]
        )
        own = slice(len(before.lines), len(before.lines) + len(chunk.lines))
        wild, odd = (flags[own] for flags in _garbled(rows, voltages, one_test))
        bad = wild if to_show else wild | odd
        if to_show and odd.any() and not named:
            named = True
            table.remarks.chose(
                f"the spike in line {chunk.lines[odd][0]} is one {REASON}; no estimate uses such rows"
            )
        for line in chunk.lines[bad].tolist():
            first_line = first_line or line
            table.remarks.skip(line, REASON)
        seen, skipped = seen + len(bad), skipped + int(bad.sum())
        if skipped > max(_FEW_ROWS, _MOST_SHARE * seen) and not table.options.skip_bad_rows:
            raise table.error(
                first_line,
                f"the first of {skipped} rows in {seen} {REASON}; has a spreadsheet dropped decimal points?\n"
                "Export the log again, or leave such rows out with --skip-bad-rows",
            )
        kept = chunk.only(~bad)
        before = Chunk.joined([before, kept]).only(slice(-_CONTEXT_ROWS, None))
        if len(kept.lines):
            yield kept
        chunk = ahead


def _garbled(rows: Chunk, voltages: Sequence[str], one_test: bool) -> tuple[Flags, Flags]:
    """Rows that are out of all scale, and others that the rest of their row does not explain."""
    bad, unexplained = np.zeros((2, len(rows.lines)), dtype=bool)
    if len(bad) <= _FEWEST_ROWS:
        return bad, unexplained
    for name in voltages:
        bad |= _lost_point(rows[name]) | _wild(rows[name])
    sound = rows.only(~bad)
    if len(sound.lines) <= _FEWEST_ROWS:
        return bad, unexplained
    odd = np.zeros(len(sound.lines), dtype=bool)
    for name in voltages:
        odd |= _unexplained_voltage(sound, sound[name], one_test)
    if "current" in sound.columns:
        stack_v = np.sum([sound[name] for name in voltages], axis=0)
        odd |= _unanswered_current(sound["current"], stack_v, one_test)
    unexplained[~bad] = odd
    return bad, unexplained


def _around(values: NDArray[Any], reach: int, mirrored: bool = False) -> NDArray[Any]:
    padded = np.pad(values, reach, "reflect") if mirrored else np.pad(values, reach, "edge")
    return sliding_window_view(padded, 2 * reach + 1)


def running_median(values: Floats, reach: int, mirrored: bool = False) -> Floats:
    """It follows a step or a slope exactly, and leaves out an excursion of up to `reach` rows."""
    return np.sort(_around(values, reach, mirrored), axis=1)[:, reach]


def _shifted(value: Any, neighbour: Any) -> Any:
    """Whether it is its neighbour with the decimal point moved to the right."""
    with np.errstate(all="ignore"):
        decades = np.log10(value / neighbour)
        return (decades > 0.5) & (np.abs(decades - np.round(decades)) < 0.025)


def _lost_point(volts: Floats) -> Flags:
    """Whole numbers that a spreadsheet made of 1.8317. It spares 0.8317, so they may come in long runs."""
    whole = (np.abs(volts) >= _WILD_V) & (volts % 1 == 0)
    for start, stop in np.flatnonzero(np.diff(whole, prepend=False, append=False)).reshape(-1, 2):
        begins = start > 0 and _shifted(volts[start], volts[start - 1])
        whole[start:stop] = begins or (stop < len(volts) and _shifted(volts[stop - 1], volts[stop]))
    return whole


def _wild(volts: Floats) -> Flags:
    if np.ptp(volts) < _WILD_V:
        return np.zeros(len(volts), dtype=bool)
    usual_v = running_median(volts, _LONGEST_ROWS, mirrored=True)
    return np.abs(volts - usual_v) > max(_WILD_V, 3 * np.quantile(np.abs(usual_v), 0.75))


def _usual_move(values: Floats) -> Floats:
    """From row to row, around each row."""
    moves = np.abs(np.diff(values))
    return running_median(np.append(moves, moves[-1]), 3 * _LONGEST_ROWS, mirrored=True)


def _unexplained_voltage(rows: Chunk, volts: Floats, one_test: bool) -> Flags:
    """A capacitor's voltage leaves its course and comes back only if the current does."""
    level_v = np.abs(volts).max()
    least_v = _LEAST_SHARE * level_v if one_test else _LEAST_MODULE_SHARE * max(level_v, 1)
    if np.abs(np.diff(volts)).max() <= least_v:
        return np.zeros(len(volts), dtype=bool)
    reach = _LONGEST_ROWS if one_test else 1
    off_v = np.abs(volts - running_median(volts, reach))
    odd = off_v > np.maximum(least_v, _USUAL_MOVES * _usual_move(volts))
    if not one_test:
        odd &= np.diff(rows["time"], prepend=rows["time"][0]) <= _SLOW_S
    if "current" not in rows.columns:
        return odd
    current_a = rows["current"]
    if one_test:
        for end, inward in ((0, 1), (-1, -1)):
            own_v, next_v, further_v = volts[[end, end + inward, end + 2 * inward]]
            steady = abs(current_a[end] - current_a[end + inward]) <= 0.1 * np.abs(current_a).max()
            jump_v = min(abs(own_v - next_v), abs(own_v - further_v))
            odd[end] = steady and jump_v > max(_EDGE_SHARE * level_v, _USUAL_MOVES * abs(next_v - further_v))
    off_a = np.abs(current_a - running_median(current_a, reach))
    pulsed = off_a > np.maximum(0.1 * np.abs(current_a).max(), _USUAL_MOVES * _usual_move(current_a))
    return odd & ~_around(pulsed, 1).any(axis=1)  # a logger may read the two a row apart


def _unanswered_current(current_a: Floats, volts: Floats, one_test: bool) -> Flags:
    """A real pulse moves the voltage, by its charge and across the ESR."""
    usual_a = running_median(current_a, _LONGEST_ROWS)
    level_a = np.abs(usual_a).max()
    off_a = np.abs(current_a - usual_a)
    odd = off_a > 0.5 * level_a if one_test else (off_a > 5 * level_a) & _shifted(current_a, usual_a)
    if not (level_a and odd.any()):
        return np.zeros(len(volts), dtype=bool)
    odd &= off_a > _USUAL_MOVES * _usual_move(current_a)
    moves_v = np.abs(np.diff(volts, prepend=volts[0]))
    still = _around(moves_v, _LONGEST_ROWS).max(axis=1) <= _USUAL_MOVES * _usual_move(volts)
    return odd & still
