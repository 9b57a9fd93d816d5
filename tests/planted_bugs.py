"""Plants bugs, one at a time, in a copy of the firmware, and runs the tests that must catch each.

Run it with `make planted-bugs`. As a script it takes parts of bugs' names, and plants only those.
With --narrow, a bug that its likeliest tests miss counts as missed, which saves minutes.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
SUITE = ("tests/device", "tests/accuracy", "tests/hil/test_scenarios.py")
# Before the whole suite, a bug meets the tests that are likeliest to catch it. The first failure ends it.
PROTECTION, PLAUSIBILITY = (
    f"tests/device/protection/test_{name}.py" for name in ("protection", "plausibility")
)
BALANCING, ESTIMATES, CORE = (
    "tests/device/balancing/test_balancing.py",
    "tests/device/estimate",
    "tests/device/core",
)
INTENT, SAVING = "tests/device/contactor/test_intent.py", "tests/device/store/test_saving.py"
BLEEDING = "tests/device/balancing/test_bleeding.py"
SCENARIO = "tests/hil/test_scenarios.py::test_scenario_passes_on_cpython[{}]"
LIKELIEST = {
    "store/intent.py": (INTENT, "tests/device/contactor"),
    "store/tables.py": (INTENT,),
    "store/dependencies.py": ("tests/device/store/test_dependencies.py",),
    "store/rise.py": ("tests/device/estimate/test_rise.py",),
    "comms/inverter.py": ("tests/device/comms/test_inverter.py", SCENARIO.format("inverter-feeds-grid")),
    "protection/polarity.py": (PLAUSIBILITY,),
    "protection/charge_balance.py": (
        PLAUSIBILITY,
        *(
            SCENARIO.format(name)
            for name in ("channel-reads-low", "channel-hides-a-charge", "balancer-sticks")
        ),
    ),
    "balancing/recharge.py": (
        *(
            SCENARIO.format(name)
            for name in ("replaced-empty-cell", "replaced-cell-unwired", "channel-drifts")
        ),
        BALANCING,
        "tests/accuracy/test_balancing.py",
    ),
    "estimate/trickle.py": (SCENARIO.format("current-under-rest"),),
    "estimate/lifetime.py": (SCENARIO.format("current-sensor-at-rail"),),
    "estimate/cells.py": (
        "tests/accuracy/test_outlook.py::test_energy_reads_at_most_3_percent_high_before_anything_is_learned",
        ESTIMATES,
    ),
    "core/over_range.py": (SCENARIO.format("current-sensor-at-rail"), CORE),
    "core/overcurrent.py": (SCENARIO.format("inverter-overshoot"), CORE),
    "store/saving.py": (INTENT, SAVING),
    "store/files.py": (SAVING,),
    "store/loading.py": (SAVING,),
    "boards/wired.py": (SAVING,),
    "scheduler.py": (INTENT,),
    "background.py": (
        INTENT,
        BLEEDING,
        *(SCENARIO.format(name) for name in ("charger-during-save", "auto-close-outlasts")),
    ),
    "balancing/bleed.py": (BLEEDING,),
    "comms/": ("tests/device/comms",),
    "contactor/": ("tests/device/contactor", "tests/device/protection/test_dc_link.py"),
    "protection/leaks.py": (PLAUSIBILITY,),
    "protection/": ("tests/device/protection",),
    "core/": (CORE,),
    "balancing/": (BALANCING, "tests/accuracy/test_balancing.py"),
    "outputs.py": (BALANCING, CORE),
    "step.py": ("tests/device/test_field_failures.py",),
    "measure/current.py": ("tests/device/measure/test_current.py", CORE, PROTECTION),
    "measure/": (PROTECTION, ESTIMATES, BALANCING),
    "estimate/power.py": ("tests/accuracy/test_outlook.py",),
    "estimate/terms.py": ("tests/accuracy/test_reference_fit.py", "tests/accuracy/test_health.py"),
    "estimate/": (ESTIMATES, "tests/accuracy/test_estimates.py"),
    "": (PROTECTION,),
}


class Bug(NamedTuple):
    name: str
    file: str  # under device/ucap
    right: str
    wrong: str


# fmt: off
BUGS = (
    Bug("hard limit too high", "store/settings.py", "rated * 112 // 100", "rated * 115 // 100"),
    Bug("no faster trip for a higher voltage", "store/thresholds.py", "over_ms // 4", "over_ms"),
    Bug("reversal limit ten times too low", "store/thresholds.py", "10 * settings.reverse_mv", "100 * settings.reverse_mv"),
    Bug("no hysteresis on temperature", "store/thresholds.py", "hot - 50", "hot - 1"),
    Bug("a delay never starts again", "common/debounce.py", "elif value <= release if", "elif False if"),
    Bug("a pause wipes a delay", "common/debounce.py", "counted - rows[at + 6] if", "0 if"),
    Bug("an absent interlock trips", "core/core.py", "if self._has_interlock:", "if True:"),
    Bug("a fault can be cleared while its cause stands", "common/faults.py", " and not self._present[fault]", ""),
    Bug("no fault latches", "common/faults.py", " and not self._latches(fault):\n            self._end", ":\n            self._end"),
    Bug("a restart forgets the latches", "common/faults.py", "if events.latched[fault] and", "if False and"),
    Bug("heat is not the current's square", "core/overcurrent.py", "((size_q10 * size_q10) >> 10)", "size_q10"),
    Bug("a slight discharge is no overcurrent", "core/overcurrent.py", "(mean if mean > 0 else 0 - mean)", "mean"),
    Bug("fast pulses give no heat", "core/overcurrent.py", "if ripple > 0:", "if False:"),
    Bug("an inverter's ripple counts as heat", "core/overcurrent.py", "(5 * (mean >> 5)", "(1 * (mean >> 5)"),
    Bug("a clipped peak is soon forgotten", "core/overcurrent.py", "_CLIPPED_FALL = const(32)", "_CLIPPED_FALL = const(1024)"),
    Bug("the cells prove no current", "core/over_range.py", "if proved_q8 > size_q18 >> 10:", "if False:"),
    Bug("the cells' fall is taken for a drop", "core/over_range.py", "_SAG_TIMES = const(4)", "_SAG_TIMES = const(0)"),
    Bug("one clipped sample is not counted", "measure/current.py", "else fields[int(at.SAMPLE_CLIPPED)]", "else 0"),
    Bug("the mean spans no whole ripple", "measure/current.py", "_MEAN_US = const(50000)", "_MEAN_US = const(30000)"),
    Bug("a step waits for the mean", "measure/current.py", "if held and (apart_q12", "if False and (apart_q12"),
    Bug("remanence is taken for a current", "measure/current.py", "min((settings.offset_limit_ma << 18) // range_ma, 0x10000)", "settings.rest_q18()"),
    Bug("a burst begins before its current", "outputs.py", "balancer.cell and self._delay_cycles", "0"),
    Bug("a burst may be shorter than the delay's error", "balancing/recharge.py", "max(cycles, self._least_cycles)", "1"),
    Bug("a trip waits for the balancer's relay", "outputs.py", "elif allowed:", "elif True:"),
    Bug("a leak is taken for a failed balancer", "balancing/recharge.py", "self._held_cycles = held_cycles", "pass"),
    Bug("limits while open", "protection/operating_limits.py", "permits = permits if", "permits = CHARGE | DISCHARGE if"),
    Bug("the voltage limit follows the lowest cell", "protection/operating_limits.py", "self._top - measured.highest", "self._top - measured.lowest"),
    Bug("closes without a precharge", "contactor/contactor.py", "elif verdict == DONE and", "elif verdict != REZERO and"),
    Bug("closes again by itself after a trip", "store/intent.py", "contactor_auto_close != 0", "contactor_auto_close >= 0"),
    Bug("a weld shows only by its current", "contactor/contactor.py", "welded = seen_closed if", "welded = False if"),
    Bug("any trip allows a precharge", "contactor/contactor.py", "trips not in CURABLE or ", ""),
    Bug("a chattering contact starts its delay again", "contactor/contactor.py", "-self._step_us >> 3", "-_TRAVEL_US"),
    Bug("opens under load at once", "contactor/contactor.py", "calm = measured.at_rest", "calm = True"),
    Bug("waits for the current for ever", "contactor/contactor.py", " or self._waited_us >= 1000 * settings.open_wait_ms", ""),
    Bug("an overvoltage may be charged", "contactor/contactor.py", "DISCHARGE if self.curing else BOTH", "BOTH"),
    Bug("a charge does not end the discharge", "contactor/contactor.py", "return charging or ", "return "),
    Bug("tries ratchet an overvoltage up", "contactor/contactor.py", " and (proven or not done)", ""),
    Bug("without a contactor a trip keeps the limits", "contactor/no_contactor.py", "wire.STATE_TRIPPED, 0", "wire.STATE_TRIPPED, BOTH"),
    Bug("the hard level bars the discharge", "core/core.py", "wishes.hard_level) if curing", "wishes.hard_level) if False"),
    Bug("new settings undo a request to open", "contactor/contactor.py", "        self._intent = intent\n", "        self._intent = intent\n        intent.opened = False\n"),
    Bug("a reset undoes a request to open", "store/intent.py", "= self.kept_open, self.booked_heat", "= False, self.booked_heat"),
    Bug("new settings cancel auto_close", "background.py", "if recovered or before", "storage.intent.wanted = False\n        storage.intent.opened |= self._faults.trips > 0\n        if recovered or before"),
    Bug("a restart for want of heap undoes a request to open", "background.py", "kept_open |= storage.intent.opened", "kept_open |= False"),
    Bug("a reset starts the precharge's time-out anew", "store/intent.py", "= self.kept_open, self.booked_heat", "= self.kept_open, 0"),
    Bug("tries are not saved at once", "store/tables.py", "LATCHED if now > before else _CHANGED", "0"),
    Bug("a load on the link gets no second try", "contactor/contactor.py", "_MOST_RETRIES = const(4)", "_MOST_RETRIES = const(0)"),
    Bug("tries after a time-out have no bound on energy", "store/intent.py", "if not self.timeouts:", "if True:"),
    Bug("tries use up a high cell's room at once", "contactor/contactor.py", "_SLOW_RETRY_US = const(40000000)", "_SLOW_RETRY_US = const(10000000)"),
    Bug("the charger stays on through a stall", "background.py", "bits & (kept | FAN_OUTPUT)", "bits"),
    Bug("bleeding goes on through a stall", "background.py", "if front_end.has_bleeds:", "if False:"),
    Bug("an overvoltage stops the bleeder", "balancing/bleed.py", "and not others", "and False"),
    Bug("a high cell is bled through any trip", "balancing/bleed.py", " and not others", ""),
    Bug("bleeding bars every estimate", "balancing/bleed.py", "self._shows and bleeding != 0", "bleeding != 0"),
    Bug("a floating module never erases", "store/saving.py", "room <= _FLOATING_SECTORS", "room < 0"),
    Bug("two hosts' settings are mixed", "comms/storing.py", "self._contested = self.staged is not None", "pass"),
    Bug("a read error means no file", "store/files.py", "return UNREADABLE", "return None"),
    Bug("an error at the start is not latched", "scheduler.py", "latch_crash(board, error, storage or Storage(board))", "pass"),
    Bug("another device on 0x200 goes unnoticed", "comms/can_link.py", "heard.append(wire.STACK_ID)", "pass"),
    Bug("precharge never times out", "contactor/precharge.py", "self._stalled_looks >= self._patience_looks", "False"),
    Bug("an unknown resistor is taken for a small one", "contactor/precharge.py", "precharge_mohm or not self.drew", "precharge_mohm or True"),
    Bug("precharge allows twice the surge", "contactor/precharge.py", ", 20000000,", ", 10000000,"),
    Bug("an open resistor goes unnoticed", "contactor/precharge.py", "self.looks == _OPEN_LOOKS", "self.looks < 0"),
    Bug("the cells are not held against the link", "protection/dc_link.py", "self._sum_strikes += _STRIKE", "pass"),
    Bug("a link that follows shows no weld", "protection/dc_link.py", " or followed", ""),
    Bug("an ADC may drift down", "protection/dc_link.py", "abs(self.reference_mv - settings.fixed_reference_mv)", "self.reference_mv - settings.fixed_reference_mv"),
    Bug("a reversed sensor is believed", "protection/plausibility.py", "along = seen if expected > 0 else -seen", "along = abs(seen)"),
    Bug("an ordinary leak is blamed", "protection/leaks.py", "3 * others_loss + ", ""),
    Bug("the balancer hides a leak", "protection/leaks.py", "(self._rise_q12 >> 2) + ", ""),
    Bug("one sample is a hard overvoltage", "measure/voltages.py", " and before[cell] > twice:\n                twice = level if level < before[cell] else before[cell]", ":\n                twice = level"),
    Bug("spikes reach the estimator", "measure/voltages.py", "sample = filtered[cell]", "pass"),
    Bug("lead drop taken out the wrong way", "measure/voltages.py", "_levels = settings.balancer_ma", "_levels = -settings.balancer_ma"),
    Bug("a clipped current is trusted", "measure/current.py", "_CLIPPED_Q18 = const(257000)", "_CLIPPED_Q18 = const(957000)"),
    Bug("an estimate spans a stall", "step.py", "self.monitoring.estimator.cut()", "pass"),
    Bug("charge lags half a sample", "estimate/windows.py", " + (current_q18 >> 1)", ""),
    Bug("a full window is dropped", "estimate/windows.py", "self._rows >= self.most_rows:\n            self._close()", "self._rows >= self.most_rows:\n            self._rows = 0"),
    Bug("capacitance's rise left out of the fit", "estimate/terms.py", "value * value if term == _CHARGE_SQUARED", "0 if term == _CHARGE_SQUARED"),
    Bug("slow branches left out of the fit", "estimate/terms.py", "else 2 * before - value", "else 0"),
    Bug("estimates never follow a change", "estimate/evidence.py", "if abs(surprise) >= _CONTRADICTED:", "if False:"),
    Bug("end of life at 70 %", "estimate/health.py", "max(best, sheet_mf) // 5 * 4", "max(best, sheet_mf) // 10 * 7"),
    Bug("power ignores the ESR", "estimate/power.py", "drops[cell] * with_esr", "0"),
    Bug("10 s of power is really 8 s", "estimate/power.py", "10 if figure & 2", "8 if figure & 2"),
    Bug("life halves for 20 K", "estimate/ageing.py", "<< 8) // 100", "<< 8) // 200"),
    Bug("balances voltage, not charge", "balancing/recharge.py", "* ratios_q12[cell]", "* 4096"),
    Bug("bursts are too long", "balancing/recharge.py", "4 * self._need", "8 * self._need"),
    Bug("the load's share is forgotten", "balancing/recharge.py", "self._lacks[cell] - from_load", "self._lacks[cell]"),
    Bug("a dead balancer goes unnoticed", "balancing/recharge.py", "self._behind() - self._behind_before < _LEAK_LEVELS", "False"),
    Bug("the core leaves a trip to the background", "core/core.py", "if cut else outputs,", "if False else outputs,"),
    Bug("the core forgets a trip that has passed", "core/core.py", "tripping or fields[at.CUT] or", "tripping or"),
    Bug("a stalled background goes unnoticed", "core/core.py", "self._stalled_us > allowed_us", "False"),
    Bug("balances through a trip", "balancing/recharge.py", "or not allowed or", "or"),
    Bug("a reading may step with no charge", "protection/charge_balance.py", "step = own if own > up or -own > down else 0", "step = 0"),
    Bug("small steps do not add up", "protection/charge_balance.py", "steps += step - (", "steps = step - ("),
    Bug("a channel that reads low hides a charge", "protection/charge_balance.py", "self._guard(cell)", "pass"),
    Bug("stray charge goes unnoticed", "protection/charge_balance.py", "gained > _STRAY_LEVELS + most", "False"),
    Bug("a drifting channel is made up for without end", "balancing/recharge.py", "(3 * lost >> 1)", "0"),
    Bug("a replaced cell stays empty", "balancing/recharge.py", "self._learned.marked(cell, MARK_REPLACED)", "False"),
    Bug("a replaced cell gets a whole burst on trust", "balancing/recharge.py", "min(need, _TRIAL_LEVELS)", "need"),
    Bug("a restart forgets a recharge", "protection/leaks.py", "self._recent_q12[cell] = self._marked_q12", "pass"),
    Bug("pulses hide a reversed sensor", "protection/polarity.py", "self._votes == _VOTES", "False"),
    Bug("a sensor at its rail overflows", "core/over_range.py", "max(1, min(inner + sign * fall, _MOST_LEVELS))", "inner + sign * fall"),
    Bug("a failed sensor's charge is counted", "estimate/lifetime.py", " or self._faults.active & _BAD_SENSOR", ""),
    Bug("a small current is not counted", "estimate/trickle.py", "return sign * mul_div", "return 0 * mul_div"),
    Bug("learned values outlive the sensor's range", "store/dependencies.py", "after.current_range_ma / before.current_range_ma", "1"),
    Bug("a power cut leaves learned values behind their settings", "store/dependencies.py", "stored >= _DIGEST and stored &", "False and stored &"),
    Bug("the capacitance's rise is never learned", "store/rise.py", "if new != rise and", "if False and"),
    Bug("energy trusts the data sheet", "estimate/cells.py", "WORKING_CAPACITANCE_BP else 1000", "WORKING_CAPACITANCE_BP else 0"),
    Bug("frames leave before their figures are known", "comms/telemetry.py", "if not (self._estimates.known or", "if not (True or"),
    Bug("an inverter is offered the whole current limit", "comms/inverter.py", "_OVERSHOOT_PERCENT = const(110)", "_OVERSHOOT_PERCENT = const(100)"),
    Bug("an inverter's overshoot trips at once", "core/overcurrent.py", "11 if settings.can_inverter else 10", "10"),
    Bug("a full bank reads short of 100 %", "comms/inverter.py", "estimates.usable_percent = percent if self._in_ma or not self._out_ma else 100", "pass"),
    Bug("a Victron system's 0.4 V have no room", "comms/inverter.py", "4 * _SURPLUS_LEVELS //", "0 //"),
    Bug("a reversed cell is offered no charge", "comms/inverter.py", "self._cure_ma if self._curing else limits.charge_ma", "limits.charge_ma"),
)
# fmt: on


def first_failure(copy, tests):
    """The first of these tests that fails in the copy, or None."""
    paths = os.pathsep.join(str(copy / folder) for folder in ("protocol", "host", "hil", "hardware"))
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-x", "-q", "--tb=no", "-p", "no:cacheprovider", *tests],
        cwd=copy,
        env={**os.environ, "PYTHONPATH": paths, "ULTRACAP_PICO_IMAGE": ""},
        capture_output=True,
        text=True,
    )
    failed = re.search(r"^FAILED (\S+::\w+(?:\[.*?\])?)", run.stdout, re.MULTILINE)
    if run.returncode and not failed:
        raise SystemExit(f"the tests did not run:\n{run.stdout}{run.stderr}")
    return failed and failed[1]


def catcher_of(bug, copy, narrow):
    path = copy / "device/ucap" / bug.file
    source = path.read_text(encoding="utf-8")
    path.write_text(source.replace(bug.right, bug.wrong), encoding="utf-8")
    likeliest = next(tests for start, tests in LIKELIEST.items() if bug.file.startswith(start))
    failure = first_failure(copy, likeliest) or (not narrow and first_failure(copy, SUITE))
    path.write_text(source, encoding="utf-8")
    return failure


def main(arguments):
    wanted = [words for words in arguments if words != "--narrow"]
    bugs, catchers = [bug for bug in BUGS if not wanted or any(words in bug.name for words in wanted)], []
    if not bugs:
        raise SystemExit("no bug has such a name")
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "ultracap"
        shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "__pycache__"))
        for bug in bugs:
            catcher = catcher_of(bug, copy, wanted != arguments)
            catchers += [catcher] if catcher else []
            print(f"{bug.name}: {f'caught by {catcher}' if catcher else 'MISSED'}", flush=True)
        if catchers and (failure := first_failure(copy, sorted(set(catchers)))):
            raise SystemExit(f"{failure} fails with no bug planted, so it has caught none")
    print(f"{len(catchers)} of {len(bugs)} planted bugs were caught")
    return int(len(catchers) < len(bugs))


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
