"""A log's rows with one rising time and a signed current, however its tester writes them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ultracap.readers import logs
from ultracap.readers.columns import Field
from ultracap.readers.log_columns import settle_columns
from ultracap.readers.options import DISCHARGE_POSITIVE, UNSIGNED
from ultracap.readers.table import Chunk, Table

_STEP = Field("step", None, ("step(?:index|id|no|number)?|ns|line|工步号",), measured=False)
_STATE = Field(
    "state",
    None,
    ("state|md|status|step(?:type|name|status)|mode|command|工步类型|工步状态|状态",),
    measured=False,
)
_DISCHARGING = re.compile(r"^(?:d|ccd|dcc|d_\w+|\w+_d)$|disch|dchg|dsg|entlad|放电", re.I)
_CHARGING = re.compile(r"^(?:c|ccc|c_\w+|\w+_c)$|charg|chg|laden|充电", re.I)
_MOST_ROWS_A_TICK = 20_000
_LARGEST_STEP = 0.25  # of the voltage: a larger jump where the time starts again is another test


def read_log(
    table: Table, voltages: Sequence[str], extra: Sequence[str], load: str | None
) -> Iterator[Chunk]:
    """Chunks with `time`, the named columns and the `load`: current or power.

    Time may still stand still or go back.
    """
    with_current = load == "current"
    settle_columns(table, list(voltages), with_current)
    helpers = _add_helpers(table, with_current)
    chunks = table.chunks(["time", *voltages, *filter(None, [load]), *extra, *helpers])
    if "state" in helpers:
        chunks = _signed_by_state(table, chunks)
    if "time" in table.columns:
        chunks = _joined(table, chunks, voltages)
        chunks = _spread(table, chunks) if voltages or _is_dense(table) else chunks
    for chunk in chunks:
        if load and table.options.current_sign == DISCHARGE_POSITIVE:
            chunk.columns[load] = -chunk[load]
        yield chunk


def _is_dense(table: Table) -> bool:
    """A typed profile gives each step as two rows at one time. More at one time come from a coarse clock."""
    texts = table.first_texts(table.columns["time"])
    return len(texts) > 2.5 * len(set(texts))


def in_order(table: Table, chunk: Chunk, last_s: float) -> Chunk:
    """Without the rows whose time goes back, if the user allows that."""
    time_s = np.concatenate([[last_s], chunk["time"], [np.inf]])
    if (np.diff(time_s) >= 0).all():
        return chunk
    # One row that leaps ahead is wrong, and not all those after it.
    leaps = (time_s[1:-1] > time_s[2:]) & (time_s[2:] > time_s[:-2])
    if not table.options.skip_bad_rows:
        if leaps[:-2].any() and leaps[np.argmin(np.diff(time_s) >= 0) - 1]:
            table.require(chunk, ~leaps, "time leaps ahead and goes back; mend it, or use --skip-bad-rows")
        table.require(
            chunk,
            np.diff(time_s)[:-1] >= 0,
            f"time goes back from the row before in {table.columns['time'].header or 'its column'!r}\n"
            "Split a file of several tests, take another --column time=HEADER, or use --skip-bad-rows",
        )
    reached_s = np.maximum.accumulate(np.append(last_s, np.where(leaps, -np.inf, chunk["time"])))
    return skipping(table, chunk, leaps | (chunk["time"] < reached_s[:-1]), "whose time is out of order")


def skipping(table: Table, chunk: Chunk, bad: NDArray[np.bool_], reason: str) -> Chunk:
    for line in chunk.lines[bad].tolist():
        table.remarks.skip(line, reason)
    return chunk.only(~bad) if bad.any() else chunk


def _add_helpers(table: Table, with_current: bool) -> list[str]:
    step, state = table.find(_STEP), table.find(_STATE)
    if state:  # Basytec's State and BioLogic's mode are numbers
        worded = (
            c for c in (state, *state.others) if any(text[:1].isalpha() for text in table.first_texts(c))
        )
        state = next(worded, None)
    helpers = {
        "step": step or state,
        "state": state if with_current and table.options.current_sign in (None, UNSIGNED) else None,
    }
    table.columns.update({name: replace(column, others=()) for name, column in helpers.items() if column})
    return [name for name, column in helpers.items() if column]


def _signed_by_state(table: Table, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
    """Maccor and others log the current's size, and its direction as a word."""
    unsigned: bool | None = None
    for chunk in chunks:
        if unsigned is not False:
            signs = {
                word: -1 if _DISCHARGING.search(word) else int(bool(_CHARGING.search(word)))
                for word in set(chunk["state"])
            }
            sign, current_a = np.array([signs[word] for word in chunk["state"]]), chunk["current"]
            if unsigned is None and current_a[sign < 0].any():
                unsigned = bool(current_a[sign < 0].sum() > 0)
            if unsigned:
                chunk.columns["current"] = np.where(sign, sign * np.abs(current_a), current_a)
                table.remarks.chose(f"took the current's sign from {table.columns['state'].header!r}")
        yield chunk


def _joined(table: Table, chunks: Iterator[Chunk], voltages: Sequence[str]) -> Iterator[Chunk]:
    """Where the time starts again with each step of a test, the steps are put end to end."""
    by_step = logs.is_step_time(table.columns["time"])
    last: Chunk | None = None
    offset_s = 0.0
    for chunk in chunks:
        rows = Chunk.joined([last or chunk.only(slice(1)), chunk])
        last = rows.only(slice(-1, None))
        time_s = rows["time"]
        back = np.diff(time_s) < 0
        restarts = np.zeros(len(back), dtype=bool)
        if by_step or back.any():
            stepped = rows["step"][1:] != rows["step"][:-1] if "step" in rows.columns else restarts
            fresh = _fresh(time_s)
            by_step = by_step or bool((back & fresh & stepped).any())
            restarts = (back | (stepped & fresh)) if by_step else (back & fresh & _next_step(rows, voltages))
        if restarts.any() and not offset_s:
            header, line = table.columns["time"].header, chunk.lines[restarts][0]
            table.remarks.chose(f"{header!r} starts again, first in line {line}, so put the parts end to end")
        offsets_s = offset_s + np.cumsum(np.where(restarts, time_s[:-1], 0))
        offset_s = offsets_s[-1]
        yield Chunk(chunk.lines, {**chunk.columns, "time": chunk["time"] + offsets_s})


def _fresh(time_s: NDArray[np.float64]) -> NDArray[np.bool_]:
    """For each row but the first: whether its time is no more than about one interval."""
    intervals_s = np.pad(np.diff(time_s), 1)
    return (time_s[1:] >= 0) & (
        time_s[1:] <= 1.5 * np.maximum(np.maximum(intervals_s[:-2], intervals_s[2:]), 0)
    )


def _next_step(rows: Chunk, voltages: Sequence[str]) -> NDArray[np.bool_]:
    """For each row but the first: whether something sets it apart, while the voltage carries on."""
    apart = np.diff(rows.lines) > 1
    if "current" in rows.columns:
        size_a = np.abs(rows["current"])
        apart |= np.abs(np.diff(rows["current"])) > 0.5 * np.maximum(size_a[1:], size_a[:-1])
    for name in voltages[:1]:
        apart &= np.abs(np.diff(rows[name])) < _LARGEST_STEP * np.abs(rows[name]).max()
    return apart


def _spread(table: Table, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
    """Where the clock is coarser than the logging, the rows of each tick are spread evenly over it."""
    held = next(chunks)
    steps_s = np.diff(held["time"])
    ticks = np.flatnonzero(steps_s > 0)
    tick_s = float(np.median(steps_s[ticks])) if len(ticks) else 0
    even = len(ticks) > 1 and np.mean(np.isclose(steps_s[ticks], tick_s, rtol=0.01)) > 0.8
    if not even or len(steps_s) < 10 or np.mean(steps_s == 0) < 0.4:
        yield held
        yield from chunks
        return
    usual = float(np.median(np.diff(ticks)))
    table.remarks.chose(f"spread the rows that share a time evenly over its {tick_s:g} s")
    early = ticks[0] + 1  # the log began partway through its first tick
    lead_s = tick_s * max(0, 1 - early / usual)
    for chunk in chunks:
        whole = len(held.lines) - int(np.sum(held["time"][-_MOST_ROWS_A_TICK:] == held["time"][-1]))
        if whole:
            yield _spread_ticks(held.only(slice(whole)), tick_s, usual, lead_s, ends=False)
            lead_s = 0
        held = Chunk.joined([held.only(slice(whole, None)), chunk])
    yield _spread_ticks(held, tick_s, usual, lead_s, ends=True)


def _spread_ticks(chunk: Chunk, tick_s: float, usual_rows: float, lead_s: float, ends: bool) -> Chunk:
    time_s = chunk["time"]
    starts = np.flatnonzero(np.diff(time_s, prepend=np.nan) != 0)
    counts = np.diff(starts, append=len(time_s))
    spacing_s = tick_s / counts.astype(float)
    for place in [0] * bool(lead_s) + [-1] * ends:
        spacing_s[place] = min(spacing_s[place], tick_s / usual_rows)
    later_s = (np.arange(len(time_s)) - np.repeat(starts, counts)) * np.repeat(spacing_s, counts)
    later_s = later_s + lead_s * (np.arange(len(time_s)) < counts[0])
    return Chunk(chunk.lines, {**chunk.columns, "time": time_s + later_s})
