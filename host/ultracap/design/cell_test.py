"""What a cell's test log tells: finds the method that suits it, and says what was assumed or does not fit."""

import statistics
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ultracap.design.cell import Floats
from ultracap.design.characterize import Characterization, WrongSignError, characterize
from ultracap.design.discharges import current_from_voltage, current_through_resistor, sign_from_voltage
from ultracap.design.self_discharge import SelfDischarge, longest_rest, self_discharge
from ultracap.errors import InputError
from ultracap.readers.cell_test import NO_CURRENT, CellTest
from ultracap.readers.options import UNSIGNED

_LONG_REST_S = 3600
_COARSE = 0.1  # the share of the ESR above which doubt from the sample rate is worth a note
_VARYING_PERCENT = 10
# Real cells lose up to a fifth of their dQ/dU from the window's upper half to its lower. A resistor that
# is taken for a constant current adds 40 %; the reverse takes 29 %, and so does constant power.
_BEND_PERCENT = (-24, 15)
_BATTERY_PERCENT = 35
_LEAKING_PERCENT = 80
_HIGHEST_V = 1500
_SPREADING = 1.5  # a time constant that grows by more is not yet that of leakage


@dataclass(frozen=True)
class Stated:
    """What the user says of the test."""

    rated_v: float | None = None
    load_ohm: float | None = None
    charge_a: float | None = None
    capacitance_f: float | None = None
    left_open: bool = False
    current_sign: str | None = None


@dataclass
class Findings:
    """It has a `loaded` result, an `open` one, or both."""

    loaded: Characterization | None = None
    open: SelfDischarge | None = None
    choices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def assess(test: CellTest, stated: Stated) -> Findings:
    findings = Findings()
    rest = slice(None)
    if test.current_a is not None and _carries_load(test.current_a):
        rest = longest_rest(test.time_s, test.current_a)
    elif test.discharge_a or stated.load_ohm:
        rest = slice(0)
    if stated.left_open:
        findings.open = _open_result(test, slice(None) if rest == slice(0) else rest, stated, None)
        findings.open = findings.open or _open_result(test, slice(None), stated, None)
        if not findings.open:
            raise InputError("no self-discharge: the voltage does not clearly fall, or is not above zero")
    elif rest == slice(None):
        findings.open = _open_result(test, rest, stated, None)
        _require_rest(test, findings)
    else:
        findings.loaded = _loaded_result(test, stated, findings)
        findings.choices += _assumptions(test, stated, findings.loaded)
        findings.warnings += _doubts(test, stated, findings.loaded)
        if rest.stop and test.time_s[rest.stop - 1] - test.time_s[rest.start] >= _LONG_REST_S:
            findings.open = _open_result(test, rest, stated, findings.loaded)
    if findings.open:
        _judge_open(findings.open, findings)
    if test.voltage_v.max() > _HIGHEST_V:
        findings.warnings.append(f"it reads up to {test.voltage_v.max():.0f} V; are those millivolts?")
    return findings


def _carries_load(current_a: Floats) -> bool:
    """A meter's noise at rest changes from each sample to the next; a load does not."""
    return bool(current_a[1:] @ current_a[:-1] > 0.3 * (current_a @ current_a))


def _require_rest(test: CellTest, findings: Findings) -> None:
    slow = findings.open and findings.open.duration_s >= _LONG_REST_S
    if test.current_a is None:
        if not (slow and findings.open and findings.open.to_v > findings.open.from_v / 2):
            raise InputError(NO_CURRENT)
        findings.choices.append(
            "took it for self-discharge, as it has no current (see --current, --resistance)"
        )
    elif not slow:
        raise InputError(
            "no constant-current discharge or charge: the current is zero throughout; "
            "for a rest of under an hour, say --self-discharge"
        )


def _open_result(
    test: CellTest, rest: slice, stated: Stated, loaded: Characterization | None
) -> SelfDischarge | None:
    time_s, voltage_v = test.time_s[rest], test.voltage_v[rest]
    if loaded and not stated.capacitance_f:
        return self_discharge(time_s, voltage_v, loaded.capacitance_f, loaded.capacitance_uncertainty_f)
    return self_discharge(time_s, voltage_v, stated.capacitance_f)


def _loaded_result(test: CellTest, stated: Stated, findings: Findings) -> Characterization:
    time_s, voltage_v, logged_a = test.time_s, test.voltage_v, test.current_a
    rated_v = stated.rated_v or test.rated_v
    if stated.load_ohm:
        return characterize(
            time_s, voltage_v, current_through_resistor(time_s, voltage_v, stated.load_ohm), rated_v
        )
    if logged_a is None:
        assert test.discharge_a
        current_a = current_from_voltage(
            time_s, voltage_v, test.discharge_a, stated.charge_a or test.charge_a
        )
        return characterize(time_s, voltage_v, current_a, rated_v)
    if stated.current_sign == UNSIGNED:
        logged_a = sign_from_voltage(time_s, voltage_v, logged_a)
    try:
        return characterize(time_s, voltage_v, logged_a, rated_v)
    except InputError as error:
        refusal = error
    if not stated.current_sign:
        for flag in ("discharge-positive", UNSIGNED)[: 1 + _is_one_sided(logged_a)]:
            current_a = sign_from_voltage(time_s, voltage_v, logged_a) if flag == UNSIGNED else -logged_a
            try:
                result = characterize(time_s, voltage_v, current_a, rated_v)
            except InputError:
                continue
            findings.choices.append(f"took the current as {flag}, going by the voltage (see --current-sign)")
            return result
    if isinstance(refusal, WrongSignError):
        advice = (
            "check --current-sign"
            if stated.current_sign
            else "no other sign fits; is it one test of one cell?"
        )
        raise InputError(f"{refusal}; {advice}") from refusal
    raise refusal


def _is_one_sided(current_a: Floats) -> bool:
    return bool(min(current_a.max(), -current_a.min()) < 0.1 * np.abs(current_a).max())


def _median(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return statistics.median(known) if known else None


def _assumptions(test: CellTest, stated: Stated, result: Characterization) -> Iterator[str]:
    current_a = result.cycles[0].current_a
    if not (stated.rated_v or test.rated_v):
        yield f"took {result.rated_v:g} V as the rated voltage (see --rated-voltage)"
    if not test.discharge_a or stated.charge_a or test.charge_a:
        return
    if current_a > 0:
        yield f"took it for a charge at {current_a:g} A, as the voltage only rises"
    elif step_a := _median(c.step_a for c in result.cycles if (c.step_a or 0) > 1.01 * test.discharge_a):
        same = np.isclose(step_a, 2 * test.discharge_a, rtol=0.01, atol=0)
        charge = "the same current" if same else f"{step_a + current_a:.3g} A, as its slope shows,"
        yield (
            f"took the step of current as {step_a:.3g} A, from a charge at {charge} "
            "into the discharge (see --charge-current)"
        )


def _doubts(test: CellTest, stated: Stated, result: Characterization) -> Iterator[str]:
    cycles = result.cycles
    if not result.standard_window:
        window = f"{cycles[0].from_v:.3g} to {cycles[0].to_v:.3g} V"
        yield f"does not always span 0.8 to 0.4 of {result.rated_v:g} V; first window {window}"
    if result.esr_ohm is None:
        yield "no ESR, as the log shows no clear voltage step where the current starts or ends"
    elif (doubt_ohm := _median(cycle.esr_timing_ohm for cycle in cycles) or 0) > _COARSE * result.esr_ohm:
        yield f"samples this far apart leave the ESR open by ± {1e3 * doubt_ohm:.4g} mΩ"
    change = statistics.median(cycle.current_change_percent for cycle in cycles)
    if test.current_a is not None and abs(change) > _VARYING_PERCENT:
        yield (
            f"the current is not constant but changes by {change:+.0f} % over the window, as "
            f"{'through a resistor' if change < 0 else 'at constant power'}; "
            "the capacitance is from the logged charge"
        )
    if (returned := _median(cycle.charge_returned_percent for cycle in cycles) or 100) < _LEAKING_PERCENT:
        yield f"only {returned:.0f} % of the charge comes back: the cell leaks, so its capacitance reads low"
    bend = statistics.median(cycle.bend_percent for cycle in cycles)
    low, high = _BEND_PERCENT if test.current_a is None else (-_BATTERY_PERCENT, _BATTERY_PERCENT)
    if not low <= bend <= high:
        yield (
            f"the curve {'does not suit a resistor' if stated.load_ohm else 'is not straight'}: dQ/dU "
            f"changes by {bend:+.0f} % from the window's upper half to its lower, as with "
            f"{_lookalike(test, stated, cycles[0].current_a, bend)}, so the capacitance is not to be trusted"
        )


def _lookalike(test: CellTest, stated: Stated, current_a: float, bend_percent: float) -> str:
    if stated.load_ohm:
        return "a constant current (see --current)" if bend_percent < 0 else "a battery"
    if test.current_a is not None:
        return "a battery or a leaking cell"
    if current_a > 0:
        return "a charge through a resistor, a leaking cell or a battery"
    if bend_percent > 0:
        return "a discharge through a resistor (give it with --resistance) or a leaking cell"
    return "constant power or a battery"


def _judge_open(result: SelfDischarge, findings: Findings) -> None:
    if result.leakage_a is None:
        findings.warnings.append("the leakage is per farad; --capacitance gives it in amperes")
    if result.early_time_constant_s and result.time_constant_s > _SPREADING * result.early_time_constant_s:
        findings.warnings.append(
            "the fall is still slowing down, as charge spreads into the pores: the leakage is at most this"
        )
