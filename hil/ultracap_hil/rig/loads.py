"""The loads that a scenario can name. Each draws only while the contactor is closed."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any, cast

import numpy as np

from ultracap.design.cell import Floats
from ultracap.errors import InputError
from ultracap.readers.drive_cycle import read_drive_cycle
from ultracap.readers.options import ReadOptions, print_note
from ultracap.readers.profile import Profile, read_profile
from ultracap_hil.pack.sort_cycle import sort_bus
from ultracap_hil.plant import loads
from ultracap_hil.plant.loads import Load
from ultracap_hil.rig.module_run import Run
from ultracap_hil.rig.registry import Amount, Context, Positive, Registry, between, convert

LOADS = Registry("kind")
LoadTable = Annotated[Any, lambda table, context: LOADS.bind(convert(table, dict, context), context)[0]]

Amperes = Annotated[float, between(-10_000, 10_000)]
Watts = Annotated[float, between(-1e7, 1e7)]
_STEADY_AFTER_S = 180.0
Series = tuple[Floats, Floats]  # times from 0, and values


# Files are read with the scenario, so that a bad one is refused before anything runs.


@contextmanager
def _without_flags() -> Iterator[None]:
    """A reader's advice names flags, which a scenario does not have."""
    try:
        yield
    except InputError as error:
        cause, *advice = re.split(r"; |\n", str(error))
        raise InputError("; ".join([cause, *(part for part in advice if "--" not in part)])) from error


def _read_speeds(name: str, context: Context) -> Series:
    with _without_flags():
        cycle = read_drive_cycle(context.folder / name, ReadOptions(note=print_note))
    times_s = cycle.time_s - cycle.time_s[0]
    if not 1 <= times_s[-1] <= 100_000:
        raise InputError(f"{name}: a drive cycle lasts from 1 s to 100,000 s, not {times_s[-1]:g} s")
    return times_s, cycle.speed_m_s


def _read_profile(name: str, context: Context) -> Profile:
    with _without_flags():
        return read_profile(context.folder / name, ReadOptions(note=print_note))


DriveFile = Annotated[str, _read_speeds]
LogFile = Annotated[str, _read_profile]


def _repeated(load: Load, period_s: float, from_s: float = 0.0) -> Load:
    return lambda time_s, inner_v, ohm: load(min(time_s, from_s + time_s % period_s), inner_v, ohm)


@LOADS.add
def current(_run: Run, *, current_a: Amperes) -> Load:
    """A constant current; positive charges."""
    return loads.constant_current(current_a)


@LOADS.add
def power(_run: Run, *, power_w: Watts) -> Load:
    """A constant power; positive charges."""
    return loads.constant_power(power_w)


@LOADS.add
def steps(_run: Run, *, steps: list[tuple[Positive, Amperes]], repeat: bool = False) -> Load:
    """A list of [seconds, amperes], and no current after it."""
    load = loads.steps(steps)
    return _repeated(load, sum(seconds for seconds, _ in steps)) if repeat and steps else load


@LOADS.add
def supply(_run: Run, *, voltage_v: Amount, limit_a: Amount) -> Load:
    """A charger that holds its voltage, up to its current limit. It feeds the precharge too."""
    return loads.Supply(voltage_v, limit_a)


@LOADS.add
def drive(run: Run, *, file: DriveFile | None = None, peak_a: Positive | None = None) -> Load:
    """A fuel-cell car, again and again, on a file's drive cycle or else the NEDC's urban cycle."""
    times_s, speeds_m_s = cast(Series | None, file) or loads.urban_speeds(loads.URBAN_CYCLE_S)
    # The first lap leaves its braking energy in the module, so it is a later, steady one that repeats.
    lap_s = float(times_s[-1])
    laps = 1 + math.ceil(_STEADY_AFTER_S / lap_s)
    all_times_s = np.concatenate([times_s[:-1] + lap * lap_s for lap in range(laps + 1)])
    load = loads.drive(all_times_s, np.tile(speeds_m_s[:-1], laps + 1), run.plant.spec, peak_a)
    return _repeated(load, lap_s, (laps - 1) * lap_s)


@LOADS.add
def sort(_run: Run, *, cycle: Annotated[int, between(1, 3)], share: Positive = 1.0) -> Load:
    """A hybrid city bus of 15 t, or that share of its power, again and again on a SORT cycle."""
    return sort_bus(cycle, share)


@LOADS.add
def log(_run: Run, *, file: LogFile) -> Load:
    """The current or the power of a profile, or of a recorded log."""
    return loads.following(cast(Profile, file))


@LOADS.add
def inverter(
    run: Run, *, load: LoadTable, hz: Annotated[float, between(1, 2000)], share: Amount = 1.0
) -> Load:
    """Another load's mean, drawn by a single-phase inverter: times 1 - share * cos, at 100 or 120 Hz."""
    return loads.Rippled(load(run), hz, share)


@LOADS.add
def within_limits(run: Run, *, load: LoadTable) -> Load:
    """Another load, in a vehicle that keeps to the 2 s power limits on CAN."""
    wanted: Load = load(run)

    def current_a(time_s: float, inner_v: float, ohm: float) -> float:
        most_a = loads.constant_power(run.reported("charge_2s_w") or 0)(time_s, inner_v, ohm)
        least_a = loads.constant_power(-(run.reported("discharge_2s_w") or 0))(time_s, inner_v, ohm)
        return min(most_a, max(least_a, wanted(time_s, inner_v, ohm)))

    return current_a
