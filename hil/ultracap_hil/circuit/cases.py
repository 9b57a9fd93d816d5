"""The cases of `ultracap hil circuit`."""

from dataclasses import replace

import numpy as np

from ultracap_hardware.models import ROUTED
from ultracap_hil.circuit.case import ESR_OHM, Case, Step

CALIBRATED_V, STEP_V, UNCALIBRATED_V = 0.003, 0.010, 0.020  # the limits

_RANGE_V = (3.0, -0.4, 1.3, 2.7)
_CHARGED_V = (2.5,) * 4
_BELOW = 16  # cells, which make a module of 20
_STEP_A = 3.0 / (20 * ESR_OHM)
_TEMPERATURES_C = (-40, 25, 85)
# From the start of the top cell's visit: restoring to 40 us, then source to 65 us and sink to 90 us.
_MOMENTS_S = {"restoring": 20e-6, "source": 52e-6, "sink": 77e-6, "before it": -100e-6}
_WIRES = {"bottom": 0, "middle": 2, "top": 4}


def _range(temperature_c: float, seed: int | None = None, cell_v: tuple[float, ...] = _RANGE_V) -> Case:
    board = "nominal parts" if seed is None else f"tolerances {seed}"
    name = f"-0.4 to 3 V at {temperature_c} °C, {board}" + f", {len(cell_v)} cells" * (len(cell_v) != 4)
    below = _BELOW * (len(cell_v) == 4)
    return Case(name, cell_v, CALIBRATED_V, seed=seed, temperature_c=temperature_c, cells_below=below)


def _uncalibrated(case: Case) -> Case:
    return replace(case, name=f"{case.name}, uncalibrated", limit_v=UNCALIBRATED_V, calibrated=False)


def _steps(moment: str, into_s: float, cell_v: tuple[float, ...] = _CHARGED_V) -> Case:
    name = f"3 V down and up, {moment}" + f", {len(cell_v)} cells" * (len(cell_v) != 4)
    steps = Step(-_STEP_A, into_s), Step(0.0, into_s)
    return Case(name, cell_v, STEP_V, cells_below=20 - len(cell_v), steps=steps, cycles=2)


def _ripple(hertz: int) -> Case:
    name = f"1 V of ripple on the cells below, {hertz} Hz"
    return Case(name, _CHARGED_V, CALIBRATED_V, cells_below=_BELOW, ripple=(1.0, hertz), cycles=1)


def _open_wire(place: str, volts: float, cycles: int) -> Case:
    name = f"{place} wire open at {volts:g} V a cell, {10 * cycles} ms"
    return Case(name, (volts,) * 4, CALIBRATED_V, open_wire=_WIRES[place], cycles=cycles)


def _short() -> list[Case]:
    return [
        *(_range(temperature_c, seed=1) for temperature_c in _TEMPERATURES_C),
        _uncalibrated(_range(85, seed=1)),
        _uncalibrated(replace(_range(25), name="three times the charge injection", injection_c=45e-12)),
        _steps("in the top cell's restoring phase", _MOMENTS_S["restoring"]),
        _steps("in the top cell's source phase", _MOMENTS_S["source"]),
        _ripple(20_000),
        _open_wire("bottom", 2.5, 2),
        _open_wire("middle", 0.3, 1),
        _open_wire("top", 2.5, 2),
    ]


def _further() -> list[Case]:
    boards = [
        _range(temperature_c, seed) for seed in (None, *range(2, 9)) for temperature_c in _TEMPERATURES_C
    ]
    whole = [
        _range(temperature_c, seed, tuple(np.resize(_RANGE_V, cells).tolist()))
        for temperature_c, seed, cells in ((-40, 1, 20), (85, 1, 20), (25, None, 31))
    ]
    gradient = replace(_range(25), name="the top cell's diodes 0.5 K above the 0 V channel's", gradient_k=0.5)
    return [
        *boards,
        *(_uncalibrated(case) for case in boards if case.temperature_c != 25),
        *whole,
        *map(_uncalibrated, whole),
        gradient,
        _steps("just before the top cell's turn", _MOMENTS_S["before it"]),
        _steps("in the top cell's sink phase", _MOMENTS_S["sink"]),
        *(
            _steps(f"{into_us} µs into the top cell's turn", into_us * 1e-6)
            for into_us in (0, 10, 30, 40, 65)
        ),
        replace(
            _steps("in the source phase, tolerances 1, 85 °C", _MOMENTS_S["source"]), seed=1, temperature_c=85
        ),
        _steps("in the top cell's source phase", _MOMENTS_S["source"], (2.5,) * 20),
        _ripple(120),
        *(_open_wire(place, 0.3, 6) for place in _WIRES),
        _open_wire("middle", 2.7, 6),
    ]


def _routed(cells: int) -> list[Case]:
    """A whole board, with the capacitances of its layout. All share one calibration."""
    # The top cell's charge is compared, and the plant lacks the forward current of a hot, reversed one.
    sweep_v, charged_v = tuple(np.resize(_RANGE_V, 20)[-cells:].tolist()), (2.5,) * cells
    ranges = [_range(temperature_c, 1, sweep_v) for temperature_c in (-40, 85)]
    step = _steps("in the top cell's source phase", _MOMENTS_S["source"], charged_v)
    top_open = replace(_open_wire("top", 2.5, 2), cell_v=charged_v, open_wire=cells)
    chosen = [*ranges, *map(_uncalibrated, ranges), step, top_open]
    if cells < _BELOW:
        chosen.append(replace(_ripple(20_000), cell_v=charged_v))
    return [
        replace(case, name=f"routed for {cells}: {case.name}", seed=1, copper=ROUTED[cells])
        for case in chosen
    ]


def cases(short: bool) -> list[Case]:
    return _short() + ([] if short else _further() + [case for cells in ROUTED for case in _routed(cells)])
