"""The background's work for one step, in the order of its data."""

from ucap.common import fields as at
from ucap.common import wire
from ucap.common.events import EventLog
from ucap.common.heap import ALLOCATING
from ucap.common.ticks import TICKS_MASK
from ucap.comms.telemetry import Telemetry
from ucap.core.cycle_queue import DEPTH
from ucap.monitoring import Monitoring
from ucap.outputs import Outputs
from ucap.protection.plausibility import Plausibility
from ucap.store.settings import Settings


class Step:
    def __init__(
        self,
        settings: Settings,
        events: EventLog,
        monitoring: Monitoring,
        outputs: Outputs,
        plausibility: Plausibility,
        telemetry: Telemetry,
    ) -> None:
        self.monitoring = monitoring
        self.checks: list = []  # of optional features: called with the heap locked, before the outputs
        self.tasks: list = []  # and these at the step's end, where they may allocate
        self.time_us = 0  # of the last cycle
        self.number = -1  # the same, counting those that were left out; it wraps
        self._settings = settings
        self._events = events
        self._outputs = outputs
        self._plausibility = plausibility
        self._telemetry = telemetry
        self._restarts = 0
        self._turn = 0

    def take_cycles(self) -> None:
        monitoring, period_us = self.monitoring, self._settings.period_us
        queue, left = monitoring.queue, self._settings.step_cycles
        while left:
            left -= 1
            fields, block = queue.fields[queue.read & DEPTH - 1], queue.blocks[queue.read & DEPTH - 1]
            elapsed_us = fields[at.TIME_US] - self.time_us & TICKS_MASK
            self.time_us = fields[at.TIME_US]
            self.number = number = self.number + (elapsed_us // period_us or 1) & 0xFFFF
            self._events.advance(elapsed_us)
            if elapsed_us != period_us:  # cycles were left out
                monitoring.estimator.cut()
                self._plausibility.restart()
            monitoring.estimator.take(fields, block)
            self._telemetry.send_cycle(number, fields, block, queue.stack_frames)
            if queue.take(not left):
                monitoring.protection.follow_core()

    def react(self) -> None:
        """What a vehicle is waiting for."""
        monitoring, limits = self.monitoring, self.monitoring.operating_limits
        self._turn = turn = self._turn + 1 & 3
        if monitoring.measured.restarts != self._restarts:
            self._restarts = monitoring.measured.restarts
            self._events.log(wire.EVENT_FRONT_END_RESTARTED, 0, 0)
        if turn & 1:
            monitoring.protection.gather()
        monitoring.check()
        for check in self.checks:
            check()
        self._outputs.step()
        if not turn & 1 or monitoring.switches.permits != limits.permits:
            limits.renew_currents(monitoring.switches.permits)
        if turn == 1:
            limits.renew_voltages()
        self._telemetry.report(monitoring.queue.verdicts_wait())

    def reflect(self) -> None:
        """What can wait until the messages have left."""
        monitoring, plausibility = self.monitoring, self._plausibility
        monitoring.predict()
        if not plausibility.step():
            monitoring.estimator.windows.discard()
        precharging = monitoring.switches.state == wire.STATE_PRECHARGING
        monitoring.wishes.confirmed = plausibility.confirmed or precharging
        queue = monitoring.queue
        # Only an overloaded processor gets so far behind. The estimates then come later, and nothing trips.
        left = self._settings.step_cycles if queue.written - queue.read & 2 * DEPTH - 1 < DEPTH >> 1 else 0
        while left and monitoring.learn():
            left -= 1
        for task in self.tasks:
            with ALLOCATING:
                task()
