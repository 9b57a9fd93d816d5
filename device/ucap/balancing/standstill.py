"""When the standstill test runs, and when it gives way. standstill_run.py is the test itself."""

from micropython import const

from ucap.balancing.balancer import Balancer
from ucap.common import wire
from ucap.common.faults import Faults
from ucap.common.heap import ALLOCATING
from ucap.common.on_demand import OnDemand, advance, import_gradually
from ucap.common.records import BOTH, Estimates, Measurements, Switches
from ucap.store.learned import Learned
from ucap.store.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

_OPEN = const(1)
_CLOSED = const(2)

_REQUEST_REST_S = const(2)
# Large cells that have no estimate yet get a short, rough test first: after 10 s of rest, with bursts of 5 s.
_FIRST_REST_S = const(10)
_FIRST_BURST_MS = const(5000)
_WEEK_S = const(604800)
# Without a current sensor, cells that move by more than 5 mV a second show a load.
_LOAD_LEVELS = const(50)


class StandstillTest:
    def __init__(
        self,
        settings: Settings,
        learned: Learned,
        faults: Faults,
        measured: Measurements,
        estimates: Estimates,
        switches: Switches,
        balancer: Balancer,
        request_review: "Callable",
    ) -> None:
        # Running times at which a load last broke off a test, `home_room` was taken, and the user stopped a
        # test.
        self.broken_s = self.home_s = self._stopped_s = -_WEEK_S * 100
        self.home_room = 0  # the balancer's `room` before any test moved the cells
        self.drain: "Any" = None  # with a test resistor, or once a discharge was asked for
        self.given = (settings, learned, faults, measured, estimates, balancer)
        self._settings = settings
        self._learned = learned
        self._measured = measured
        self._switches = switches
        self._balancer = balancer
        self._request_review = request_review
        self._requested = False
        self._first_look = not (
            settings.module_front_end
            or settings.resistor_mohm
            or _FIRST_BURST_MS * settings.balancer_ma // settings.capacitance_mf >= settings.test_step_mv
            or learned.record[wire.AT_TESTED_S]
            or max(learned.capacitance_mf)
        )
        self._contacts = 0  # _OPEN or _CLOSED; 0 while the contactor is in neither state
        self._rest_s = self._idle_s = 0  # how long the module has rested, and the balancer has been idle
        self._second = 1  # steps until the next full second
        self._stack = 0
        self._run: "Any" = None
        self._steps: "Any" = None
        self._stop()

    def request(self, start: bool) -> None:
        """Start or stop a test on request. After a stop, the next one comes after the usual interval."""
        self._requested = start
        if not start:
            self._stopped_s = self._learned.record[wire.AT_RUNNING_S]
        if self.drain:
            self.drain.request(start)
        if not start or not self._run or self._run.findings.rough or self._settings.resistor_mohm:
            self._stop()
        self._first_look = False

    def step(self) -> None:
        """Each step, before the balancer's step."""
        if self.drain and self.drain.job:
            self._rest_s = 0
            return
        measured, switches, balancer = self._measured, self._switches, self._balancer
        contacts = _CLOSED if switches.permits == BOTH else _OPEN if switches.settled_open else 0
        if contacts != self._contacts or not (measured.at_rest and measured.trusted) or balancer.charging:
            if contacts == _CLOSED and not measured.at_rest:
                self._first_look = False
            self._give_way()
            self._contacts = contacts
        if self._steps:
            self._advance()
        elif balancer.cell or switches.bleeding:
            self._idle_s = 0
            self._first_look = False
        self._second -= 1
        if not self._second:
            self._second = 1000000 // self._settings.step_us
            self._each_second()

    def _advance(self) -> None:
        with ALLOCATING:
            ended = not advance(self._steps)
        if self._run and self._run.findings.handed_in:
            self._run.findings.handed_in = False
            self._request_review()
        if ended and self._run.findings.rough:
            self._stop()
        elif ended:
            self._finish(0)

    def _give_way(self) -> None:
        self._rest_s = 0
        if self._steps:
            record = self._learned.record
            if record[wire.AT_TEST_STATE] == wire.TEST_CAPACITANCE:
                self.broken_s = record[wire.AT_RUNNING_S]
            self._stop()

    def _stop(self) -> None:
        record = self._learned.record
        if record[wire.AT_TEST_STATE] > wire.TEST_WAITING_FOR_REST and self._run:
            self._balancer.lend(-1)
        record[wire.AT_TEST_STATE] = wire.TEST_WAITING_FOR_REST if self._requested else wire.TEST_IDLE
        record[wire.AT_TEST_CELL] = 0
        if self._steps:
            with ALLOCATING:
                self._steps.close()
        self._run = self._steps = None

    def _finish(self, outcome: int) -> None:
        record = self._learned.record
        record[wire.AT_TEST_OUTCOME] = self._run.findings.outcome or outcome
        record[wire.AT_TESTED_S] = record[wire.AT_RUNNING_S] + 1
        self._learned.unsaved = True
        self._requested = False
        self._stop()

    def _each_second(self) -> None:
        settings, record, run = self._settings, self._learned.record, self._run
        moved, self._stack = abs(self._measured.stack_levels - self._stack), self._measured.stack_levels
        by_test = 2 * run.step_levels if run else 0
        if not settings.fitted_current_sensor and moved > _LOAD_LEVELS * settings.cells + by_test:
            self._give_way()
        self._rest_s = min(self._rest_s + 1, _WEEK_S) if self._contacts else 0
        self._idle_s = min(self._idle_s + 1, _WEEK_S)
        if self._steps:
            if run and run.drifted():
                self._finish(wire.OUTCOME_UNSTEADY)
            return
        now_s, interval_s = record[wire.AT_RUNNING_S], 3600 * settings.test_interval_h
        last_s = max(record[wire.AT_TESTED_S] or -interval_s, self._stopped_s)
        due = interval_s and now_s - last_s >= interval_s and self._idle_s > 2
        rested = self._rest_s > (_REQUEST_REST_S if self._requested else settings.test_rest_s)
        if rested and self.drain and self.drain.pulse_if_due():
            return
        if rested and (self._requested or due):
            self._start(0)
        elif due and self._first_look and self._rest_s >= _FIRST_REST_S and self._contacts == _CLOSED:
            self._start(_FIRST_BURST_MS)

    def _start(self, rough_ms: int) -> None:
        self._first_look = False
        with ALLOCATING:
            self._steps = self._load_and_run(rough_ms)

    def _load_and_run(self, rough_ms: int):
        with OnDemand():
            yield from import_gradually("common.statistics store.rise estimate.evidence estimate.at_rest")
            from ucap.balancing.standstill_run import StandstillRun

        self._run = StandstillRun(*self.given, self)
        yield from self._run.steps(self._contacts == _CLOSED, self._requested, rough_ms)
