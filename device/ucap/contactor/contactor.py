"""The contactor's sequence: open, precharging, closed. A trip opens it from any state in the same cycle.

A cell that is too high needs a discharge, and a reversed one a charge, but either has tripped. So while that
is the only trip, the contactor may close, or the precharge relay for a reversal. This is called a "cure". It
ends as soon as the current flows the wrong way.
"""

from micropython import const

from ucap.boards.board import CONTACTOR_CLOSED, CONTACTOR_OUTPUT, PRECHARGE_OUTPUT
from ucap.common import wire
from ucap.common.events import EventLog
from ucap.common.faults import Faults
from ucap.common.heap import ALLOCATING
from ucap.common.on_demand import OnDemand
from ucap.common.records import BOTH, DISCHARGE, Measurements
from ucap.contactor.verdicts import DONE, REZERO
from ucap.measure.current import FIRST_ZERO_CYCLES, ZERO_CYCLES
from ucap.store.intent import FULL_HEAT, Intent
from ucap.store.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from ucap.protection.dc_link import DcLink

_TRAVEL_US = const(200000)  # for the contacts to move
_HOLD_OFF_US = const(2000000)  # between opening and closing again, so that a fault cannot make it chatter
_REZERO_US = const(1800000)  # the precharge relay opens for this long, to zero the current sensor
# contactor.auto_close tries a cure at this interval. It slows down once its tries have raised the cell by
# 3 mV.
_RETRY_US = const(10000000)
_SLOW_RETRY_US = const(40000000)
_RAISED_LEVELS = const(30)
_FIRST_PAUSE_US = const(15000000)  # after a time-out; each further pause is four times as long
_MOST_RETRIES = const(4)
_NOTICE_US = const(100000)  # a vehicle gets at least this long to follow the limits to zero
_RISE_LEVELS = const(100)  # an overcharged cell that rises this far is being charged
_RATCHET_LEVELS = const(200)  # all tries at a cure together may raise it by 20 mV
REVERSED = 1 << wire.FAULT_REVERSE_VOLTAGE
OVERVOLTAGE = 1 << wire.FAULT_OVERVOLTAGE
CURABLE = (0, REVERSED, OVERVOLTAGE)

# Who may hold the contactor open.
HELD_BY_HEARTBEAT = const(1)
HELD_BY_PACK = const(2)
HELD_BY_WIRE = const(4)


class Contactor:
    in_live_string = False  # of a coordinated pack, which another module's contactor may have closed

    def __init__(
        self,
        settings: Settings,
        faults: Faults,
        events: EventLog,
        intent: Intent,
        measured: Measurements,
        link: "DcLink | None" = None,
    ) -> None:
        self.holds = 0
        self.state = wire.STATE_OPEN
        self.outputs = 0
        self.permits = 0  # see common/records.py
        self.settled_open = False  # open, and the contacts have had the time to part
        self.settled_closed = False
        self.curing = 0  # the bit of the overvoltage or reversal that is being cured, or 0
        self.cure_level = 0  # the highest cell's level when this try began
        self._settings = settings
        self._faults = faults
        self._events = events
        self._intent = intent
        self._measured = measured
        self._link = link
        self._precharge: "Any" = None  # a Precharge, only while one is under way
        self._step_us = settings.step_us
        self._in_state_us = 0
        self._hold_off_us = 0
        self._wrong_us = self._step_us  # so that a fault from before a change of settings can end
        self._waited_us = 0
        self._wanted = False  # in this step
        self._cured_level = settings.level(settings.overvoltage_mv - 50)
        if intent.wanted and not settings.contactor_auto_close:  # new settings came before it closed
            self.request(True)

    def hold(self, by: int, held: bool) -> None:
        """Keep the contactor open for this holder, or release it. The user's request stays as it is.

        It opens as it does on request. New settings end every hold.
        """
        self.holds = self.holds | by if held else self.holds & ~by

    def request(self, closed: bool) -> bool:
        """Ask to close or open. False if a fault forbids closing."""
        trips = self._trips()
        if closed and (trips not in CURABLE or self._vehicle_lost()):
            return False
        self._intent.ask(closed, self._settings)
        if closed and not self.outputs:
            self.curing = trips
        return True

    def step(self) -> None:
        intent, measured = self._intent, self._measured
        seen_closed = measured.contacts & CONTACTOR_CLOSED != 0
        self._wanted = intent.wanted and not self.holds
        if intent.ratchet_level and measured.valid and measured.highest < self._cured_level:
            intent.ratchet_level, intent.unsaved = 0, True
        if self._in_state_us < 1000000000:
            self._in_state_us += self._step_us
        if self.curing and self.curing != self._trips():
            self.curing = 0
        if self.state == wire.STATE_CLOSED:
            self._while_closed(seen_closed)
        elif self.state == wire.STATE_PRECHARGING:
            self._while_precharging()
        else:
            self._while_open(seen_closed)

        if measured.cut or (self._faults.trips and not self.curing):
            self.curing = 0
            intent.lapse(self._settings)
            self._open(wire.STATE_TRIPPED)

    def asked_to_close(self) -> bool:
        return self._intent.wanted

    def expect_current(self) -> None:
        """Say that the test resistor is on, so that its current is not taken for a weld while open."""
        if not self.outputs:
            self._in_state_us = 0
            self.settled_open = False

    def _trips(self) -> int:
        """0 without a trip, the fault's bit if there is exactly one, and else -1."""
        trips = self._faults.trips
        return (self._faults.active & wire.TRIPPING_FAULTS or -1) if trips == 1 else -1 if trips else 0

    def _vehicle_lost(self) -> bool:
        return self._faults.stands(wire.FAULT_HEARTBEAT_LOST)

    def _enter(self, state: int, outputs: int) -> None:
        self.state = state
        self.outputs = outputs
        self._in_state_us = self._wrong_us = self._waited_us = self.permits = 0
        self.settled_open = self.settled_closed = False
        if state != wire.STATE_PRECHARGING:
            self._precharge = None

    def _open(self, state: int) -> None:
        if self.state == wire.STATE_CLOSED:
            self._events.log(wire.EVENT_CONTACTOR_OPENED, 0, 0)
        if self.state == wire.STATE_CLOSED or self.state == wire.STATE_PRECHARGING:
            self._enter(state, 0)
            self._hold_off_us = _HOLD_OFF_US
            self._intent.book(0)
        self.state = state

    def _lasts(self, wrong: bool) -> bool:
        """A debounce counter: full after the contacts' travel time, and 8 times as slow to fall."""
        change_us = self._step_us if wrong else -self._step_us >> 3
        self._wrong_us = max(0, min(self._wrong_us + change_us, _TRAVEL_US))
        return self._wrong_us == _TRAVEL_US

    def _while_open(self, seen_closed: bool) -> None:
        faults, measured = self._faults, self._measured
        self.state = wire.STATE_TRIPPED if faults.trips else wire.STATE_OPEN
        if self._in_state_us < _TRAVEL_US:
            return
        self.settled_open = True
        # A current while open means a weld. But if an auxiliary contact says open, it means a bad sensor.
        flowing = not measured.at_rest and not faults.stands(wire.FAULT_ADC_DRIFT)
        welded = seen_closed if self._settings.contactor_feedback else flowing
        welded = welded or (self._link is not None and self._link.welded)
        if welded or not measured.at_rest:
            if self._lasts(True):
                fault = wire.FAULT_CONTACTOR_WELDED if welded else wire.FAULT_CURRENT_IMPLAUSIBLE
                faults.report(fault, 0, 0 if welded else measured.milliamperes)
            return
        if self._wrong_us:
            self._lasts(False)
            faults.release(wire.FAULT_CONTACTOR_WELDED)
            faults.release(wire.FAULT_CURRENT_IMPLAUSIBLE)
        if not self._wanted:
            self.curing = 0
            self._drop_precharge()
        elif faults.trips and not self.curing:
            self._drop_precharge()
            if self._in_state_us >= _RETRY_US:
                self._retry()
        elif self._precharge:  # prepared in the last step, which saved its heat in case of a reset
            self._enter(wire.STATE_PRECHARGING, PRECHARGE_OUTPUT)
        elif self._in_state_us >= self._hold_off_us and self._may_begin():
            self._prepare()

    def _drop_precharge(self) -> None:
        """Cancel a precharge that was prepared but has not begun."""
        if self._precharge:
            self._precharge = None
            self._intent.book(0)

    def _retry(self) -> None:
        """For contactor.auto_close: retry a precharge that timed out, or try a cure, after a pause."""
        intent, waited_us = self._intent, self._in_state_us
        intent.cool(self._events.uptime_s)
        if intent.heat > FULL_HEAT >> 1:
            return
        if self._trips() == 1 << wire.FAULT_PRECHARGE_TIMEOUT:
            timeouts = intent.timeouts
            if 0 < timeouts <= _MOST_RETRIES and waited_us >= _FIRST_PAUSE_US << 2 * (timeouts - 1):
                self._faults.unlatch(wire.FAULT_PRECHARGE_TIMEOUT)
        elif waited_us >= _SLOW_RETRY_US or not (
            0 < intent.ratchet_level <= self._measured.highest + _RATCHET_LEVELS - _RAISED_LEVELS
        ):
            self.request(True)

    def _prepare(self) -> None:
        intent = self._intent
        intent.cool(self._events.uptime_s)
        if intent.heat >= FULL_HEAT - (FULL_HEAT >> 4):  # no room for an ordinary precharge
            self._faults.report_once(wire.FAULT_PRECHARGE_TIMEOUT, 0, 0)
            return
        self.cure_level = self._measured.highest
        if self.curing == OVERVOLTAGE:
            most = self.cure_level + _RATCHET_LEVELS
            intent.ratchet_level = min(intent.ratchet_level or most, most)
        with ALLOCATING, OnDemand():
            from ucap.contactor.precharge import Precharge

            self._precharge = Precharge(
                self._settings, self._faults, self._events, intent, self._measured, self._link
            )

    def _may_begin(self) -> bool:
        return self._measured.valid and self._zeroed() and not self._vehicle_lost()

    def _zeroed(self) -> bool:
        """Whether the current sensor's zero is good enough to judge a precharge.

        The rough first zero will do if the link's divider judges it, or if the final current is well above
        the noise.
        """
        settings, cycles = self._settings, self._measured.zero_cycles
        if not settings.fitted_current_sensor or cycles == ZERO_CYCLES:
            return True
        noise_ma = settings.to_milliamperes(self._measured.noise_q22 >> 4)
        return (
            cycles >= FIRST_ZERO_CYCLES
            and (settings.fitted_link_divider or 2 * noise_ma < settings.precharged_ma) != 0
        )

    def _while_precharging(self) -> None:
        precharge = self._precharge
        if not self._wanted:
            self._open(wire.STATE_OPEN)
        elif not self.outputs:
            self.settled_open = self._in_state_us >= _TRAVEL_US
            if self._in_state_us >= _REZERO_US:
                precharge.resume()
                self._enter(wire.STATE_PRECHARGING, PRECHARGE_OUTPUT)
        else:
            verdict = self._judge_precharge()
            if self.curing and not self._cure_goes_on(verdict == DONE):
                self.curing = 0
            elif verdict == REZERO:
                self._enter(wire.STATE_PRECHARGING, 0)
            elif verdict == DONE and self.curing != REVERSED:
                self._enter(wire.STATE_CLOSED, PRECHARGE_OUTPUT | CONTACTOR_OUTPUT)
                self._events.log(wire.EVENT_CONTACTOR_CLOSED, 0, 0)

    def _judge_precharge(self) -> int:
        return self._precharge.step()

    def _cure_goes_on(self, done: bool) -> bool:
        precharge = self._precharge
        if self.curing == REVERSED:  # without a sensor, a charge shows only late, as a gain in voltage
            return precharge.charging or (
                precharge.looks < 2 if self._settings.fitted_current_sensor else not done
            )
        # Each try against a running charger lets some charge in. Once the tries have raised the cell by
        # 20 mV, it closes only if the link drew a current, which shows that no charger holds the link up.
        proven = precharge.drew or self.cure_level < self._intent.ratchet_level
        return not precharge.charging and not self._overcharging() and (proven or not done)

    def _overcharging(self) -> bool:
        charging = self._measured.milliamperes > self._settings.rest_ma
        return charging or self._measured.highest > self.cure_level + _RISE_LEVELS

    def _while_closed(self, seen_closed: bool) -> None:
        if self.curing and self._overcharging():
            self.curing = 0
        if self.settled_closed:
            wrong = not seen_closed and self._settings.contactor_feedback != 0
            if (wrong or self._wrong_us) and self._lasts(wrong):
                self._faults.report_once(wire.FAULT_CONTACTOR_STUCK_OPEN, 0, 0)
        elif self._in_state_us >= _TRAVEL_US:
            self.settled_closed = True
            self.outputs = CONTACTOR_OUTPUT
            self._intent.forgive()  # not sooner: the coil's inrush may still reset the controller
        if not self._wanted:
            self._wait_and_open()
        elif self._in_state_us >= _NOTICE_US:  # the contacts have closed by then
            self.permits = DISCHARGE if self.curing else BOTH
            self._waited_us = 0

    def _wait_and_open(self) -> None:
        """Set the limits to zero, and open once the current has fallen. Breaking it wears the contacts."""
        measured, settings = self._measured, self._settings
        self.permits = 0
        if self._waited_us:
            calm = self._waited_us >= _NOTICE_US and abs(measured.mean_ma) < settings.offset_limit_ma
        else:
            calm = measured.at_rest
        if (calm and settings.fitted_current_sensor) or self._waited_us >= 1000 * settings.open_wait_ms:
            self._open(wire.STATE_OPEN)
        else:
            self._waited_us += self._step_us
