"""One standstill test: what it switches, and when. Loaded on demand.

estimate/at_rest.py works out the results from the cells' mean voltages. The test has three stages:

    CAPACITANCE  each cell in turn gets a burst from the balancer or its bleed resistor, between two means
    SETTLING     the balancer is held off, while the charge spreads inside the cells
    LEAKAGE      means at the start, middle and end of a watch; a second watch if a cell seems to leak
"""

from micropython import const

from ucap.balancing.balancer import Balancer
from ucap.common import wire
from ucap.common.faults import Faults
from ucap.common.fixed import accumulate, mul_div
from ucap.common.records import Estimates, Measurements
from ucap.estimate.at_rest import AtRest
from ucap.store.learned import Learned
from ucap.store.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_MOST_MEAN_CYCLES = const(16000)  # keeps a sum of levels under 2**30
_MOST_BURST_MS = const(90000)  # in a longer one the slow branches take too much
_LEAST_STEP_LEVELS = const(15)
_ROUGH_MEAN_MS = const(2200)
_WEEK_S = const(604800)
_DRIFT_LEVELS = const(300)  # cells that rise or spread by 30 mV need balancing, which ends the test


class StandstillRun:
    def __init__(
        self,
        settings: Settings,
        learned: Learned,
        faults: Faults,
        measured: Measurements,
        estimates: Estimates,
        balancer: Balancer,
        past: "Any",
    ) -> None:
        """`past` is what standstill.py keeps from test to test."""
        self.findings = AtRest(settings, learned, estimates, faults)
        self.step_levels = 0  # how far a burst should move a cell
        self._settings = settings
        self._record = learned.record
        self._faults = faults
        self._measured = measured
        self._balancer = balancer
        self._past = past
        self._closed = False
        self._burst_cycles = 0
        self._highest = self._spread = 0  # as the settling began

    def steps(self, closed: bool, requested: bool, rough_ms: int):
        """Yields each step. With `rough_ms`, it only takes a first look, by bursts of at most that length."""
        findings, settings = self.findings, self._settings
        self._closed, findings.rough = closed, rough_ms != 0
        if settings.resistor_mohm:  # its pulses have measured the capacitances, and better than bursts would
            findings.outcome = max(0, self._past.drain.outcome)
        else:
            findings.outcome = self._plan_bursts(rough_ms or _MOST_BURST_MS, requested)
        if not (findings.outcome or settings.resistor_mohm):
            findings.cycles = (
                1000 * (_ROUGH_MEAN_MS if rough_ms else settings.test_mean_ms) // settings.step_us
            )
            yield from self._measure_capacitance()
        if not rough_ms:
            yield from self._measure_leakage()

    def drifted(self) -> bool:
        measured = self._measured
        drift = max(measured.highest - self._highest, measured.highest - measured.lowest - self._spread)
        return self._record[wire.AT_TEST_STATE] > wire.TEST_CAPACITANCE and drift > _DRIFT_LEVELS

    def _plan_bursts(self, most_ms: int, requested: bool) -> int:
        """Choose the bursts' length. Returns 0, or the outcome that says why there can be no bursts."""
        settings, balancer, past = self._settings, self._balancer, self._past
        if not self._closed:
            return wire.OUTCOME_CONTACTOR_OPEN
        if (
            not settings.fitted_balancer
            or not (settings.balancing_enabled or requested)
            or self._faults.stands(wire.FAULT_BALANCER_FAILED)
        ):
            return wire.OUTCOME_NO_CURRENT
        # Use at most two thirds of the room, since a worn cell moves up to 1.5 times as far.
        room, step = balancer.room(), 10 * settings.test_step_mv
        current_ua = self.findings.nominal_ua(self._measured.lowest)
        burst_ms = mul_div(min(step, 2 * room // 3), settings.capacitance_mf, current_ua // 100, 0)
        self._burst_cycles = 1000 * min(burst_ms, most_ms) // settings.step_us
        self.findings.burst_ms = burst_ms = self._burst_cycles * settings.step_us // 1000
        self.step_levels = mul_div(burst_ms, current_ua, settings.capacitance_mf, 0) // 100
        if self.step_levels < _LEAST_STEP_LEVELS:
            return wire.OUTCOME_NO_ROOM
        # A float charger cannot take a test's charge out again, so repeated tests would raise the cells ever
        # further. A scheduled test therefore skips its bursts until they have leaked back, or a week has
        # passed.
        now_s = self._record[wire.AT_RUNNING_S]
        if room >= min(past.home_room, balancer.ample_room) or now_s - past.home_s > _WEEK_S:
            past.home_room, past.home_s = room, now_s
        elif not requested and room < min(past.home_room - (step >> 1), balancer.ample_room):
            return wire.OUTCOME_NO_ROOM
        if not requested and now_s - past.broken_s < 900 * settings.test_interval_h:
            return wire.OUTCOME_UNSTEADY  # tests that are often broken off would charge only the first cells
        return 0

    def _enter(self, state: int) -> None:
        self._record[wire.AT_TEST_STATE] = state
        self._record[wire.AT_TEST_CELL] = 0
        self._balancer.lend(0)

    def _wait_for_mean(self, cycles: int):
        """Wait for so many steps, and add up the voltages of the last `findings.cycles` of them."""
        for left in range(cycles, 0, -1):
            yield
            if left <= self.findings.cycles:
                accumulate(self.findings.sums, self._measured.cleaned, self._measured.count)

    def _measure_capacitance(self):
        findings, settings, balancer = self.findings, self._settings, self._balancer
        self._enter(wire.TEST_CAPACITANCE)
        yield from self._wait_for_mean(findings.cycles + 1)
        findings.take_first_mean()
        # The wait lets the pores settle. A first turn without a burst shows each cell's own drift.
        turn_cycles = self._burst_cycles + 300000 // settings.step_us + findings.cycles
        if not findings.rough:
            yield from self._wait_for_mean(turn_cycles)
            findings.take_drift()
        for cell in range(1, settings.cells + 1):
            self._record[wire.AT_TEST_CELL] = cell
            balancer.lend(cell)
            given = 0
            while given < self._burst_cycles:
                yield
                if not balancer.lent_on:  # it stops by itself at a cell's limit
                    break
                given += 1
            balancer.lend(0)
            yield from self._wait_for_mean(turn_cycles - given)
            if given <= self._burst_cycles >> 3:
                findings.outcome = wire.OUTCOME_NO_ROOM
                return
            findings.take_burst(cell - 1, given * settings.step_us // 1000)
        yield from findings.hand_in_capacitances()

    def _measure_leakage(self):
        findings, settings, measured = self.findings, self._settings, self._measured
        watch_cycles = settings.test_leakage_s * 10000 // (settings.step_us // 100)
        self._highest, self._spread = measured.highest, measured.highest - measured.lowest
        self._enter(wire.TEST_SETTLING)
        for _ in range(watch_cycles):
            yield
        self._enter(wire.TEST_LEAKAGE)
        findings.cycles = min(watch_cycles >> 3, _MOST_MEAN_CYCLES)
        yield from self._wait_for_mean(findings.cycles + 1)
        findings.take_first_mean()
        for _ in range(2):
            module_dc, board_dc = measured.module_dc, measured.board_dc
            yield from self._wait_for_mean(watch_cycles >> 1)
            findings.take_drift()
            yield from self._wait_for_mean(watch_cycles >> 1)
            warmed_dc = max(abs(measured.module_dc - module_dc), abs(measured.board_dc - board_dc))
            now_dc = measured.module_dc if settings.fitted_thermistor else measured.board_dc
            findings.judge_leakages(now_dc, warmed_dc, not self._closed)
            if not findings.suspects:
                return
