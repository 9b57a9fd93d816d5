"""The background's work for one step, in the order of its data."""

from ucap.common import fields as at
from ucap.common import wire
from ucap.common.events import EventLog
from ucap.common.heap import ALLOCATING
from ucap.common.on_demand import OnDemand
from ucap.common.ticks import TICKS_MASK, later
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
        queue, estimator, cycles = monitoring.queue, monitoring.estimator, settings.step_cycles
        measured, switches = monitoring.measured, monitoring.switches
        self.monitoring = monitoring
        self.checks = list(monitoring.checks)  # called with the heap locked, before the outputs
        self.tasks: list = []  # and these at the step's end, where they may allocate
        self.time_us = 0  # of the last cycle
        self.number = -1  # the same, counting those that were left out; it wraps
        self._events = events
        self._plausibility = plausibility
        self._restarts = 0
        self._turn = 0
        self._behind = -1
        self._for_cycles = queue, cycles, settings.period_us, estimator.take, telemetry.send_cycle, queue.take
        self._for_verdicts = events.advance, monitoring.protection.follow_core
        self._for_reacting = (
            monitoring,
            measured,
            switches,
            outputs.step,
            telemetry.report,
            queue.verdicts_wait,
        )
        slow_work = monitoring.predict, monitoring.learn
        self._for_reflecting = (switches, monitoring.wishes, queue, cycles, plausibility) + slow_work

    def take_cycles(self) -> None:
        queue, left, period_us, estimate, send, take = self._for_cycles
        advance, follow_core = self._for_verdicts
        all_fields, blocks = queue.fields, queue.blocks
        time_us, number, passed_us = self.time_us, self.number, 0
        while left:
            left -= 1
            slot = queue.read & DEPTH - 1
            fields, block, before_us = all_fields[slot], blocks[slot], time_us
            time_us = fields[at.TIME_US]
            elapsed_us = time_us - before_us & TICKS_MASK
            passed_us += elapsed_us
            if elapsed_us != period_us:  # cycles were left out
                number += (elapsed_us // period_us or 1) - 1
                self.monitoring.estimator.cut()
                self._plausibility.restart()
            number = number + 1 & 0xFFFF
            estimate(fields, block)
            send(number, fields, block)
            if take(not left):
                advance(passed_us)
                passed_us = 0
                follow_core()
        self.time_us, self.number = time_us, number

    def react(self) -> None:
        """What a vehicle is waiting for."""
        monitoring, measured, switches, switch, report, verdicts_wait = self._for_reacting
        limits = monitoring.operating_limits  # user.py's may have taken their place
        self._turn = turn = self._turn + 1 & 3
        if measured.restarts != self._restarts:
            self._restarts = measured.restarts
            self._events.log(wire.EVENT_FRONT_END_RESTARTED, 0, 0)
        if turn & 1:
            monitoring.protection.gather()
        for check in self.checks:
            check()
        switch()
        if not turn & 1 or switches.permits != limits.permits:
            limits.renew_currents(switches.permits)
        if turn == 1:
            limits.renew_voltages()
        report(verdicts_wait())

    def reflect(self) -> None:
        """What can wait until the messages have left."""
        switches, wishes, queue, left, plausibility, predict, learn = self._for_reflecting
        predict()
        if not plausibility.step():
            self.monitoring.estimator.windows.discard()
        precharging = switches.state == wire.STATE_PRECHARGING
        if (precharging or plausibility.confirmed) != wishes.confirmed & 1:
            # A whole queue ahead, so that the core follows in the same cycle however late this step runs.
            from_us = later(self.time_us, 0 if precharging else DEPTH * self._for_cycles[2])
            wishes.confirmed = from_us & ~1 | ~wishes.confirmed & 1
        # Only an overloaded processor gets so far behind. The estimates then come later, and nothing trips.
        behind = queue.written - queue.read & 2 * DEPTH - 1
        if behind != self._behind:  # a class's attribute is slow to set
            OnDemand.cycles_behind = self._behind = behind
        if behind < DEPTH >> 1:
            while left and learn():
                left -= 1
        for task in self.tasks:
            with ALLOCATING:
                task()
