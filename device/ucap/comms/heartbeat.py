"""The vehicle's heartbeat. Without it the contactor opens as on request, and stays open."""

from ucap.common.faults import Faults
from ucap.common.wire import FAULT_HEARTBEAT_LOST
from ucap.contactor.contactor import HELD_BY_HEARTBEAT, Contactor
from ucap.store.intent import Intent
from ucap.store.settings import Settings


class Heartbeat:
    def __init__(self, settings: Settings, faults: Faults, intent: Intent, contactor: Contactor) -> None:
        self.alive = False
        self._faults = faults
        self._contactor = contactor
        self._settings = settings
        self._intent = intent
        self._cycles = 1000 * settings.heartbeat_ms // settings.step_us
        self._cycles_left = self._cycles  # a vehicle that starts with us has this long, too
        self._sequence = -1
        contactor.hold(HELD_BY_HEARTBEAT, settings.fitted_contactor + settings.pack_coordinated != 0)

    def hear(self, sequence: int) -> None:
        """A sender that is stuck repeats its last frame, which is no sign of life."""
        if sequence == self._sequence:
            return
        self._sequence = sequence
        self._cycles_left = self._cycles
        if not self.alive:
            self.alive = True
            self._faults.release(FAULT_HEARTBEAT_LOST)
            self._contactor.hold(HELD_BY_HEARTBEAT, False)

    def step(self) -> None:
        if self._cycles_left:
            self._cycles_left -= 1
            if not self._cycles_left:
                self.alive = False
                self._faults.report(FAULT_HEARTBEAT_LOST, 0, 0)
                self._contactor.hold(HELD_BY_HEARTBEAT, True)
                self._intent.lapse(self._settings)
