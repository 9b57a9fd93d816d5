"""The key switch `enable`, and the buttons `clear` and `test`. Each does what a request would."""

from micropython import const

from ucap.boards.board import CLEAR_CLOSED, ENABLE_CLOSED, TEST_CLOSED
from ucap.common import wire
from ucap.common.records import Measurements
from ucap.contactor.contactor import HELD_BY_WIRE
from ucap.controls import Controls
from ucap.store.intent import Intent
from ucap.store.settings import Settings

_BOUNCE_US = const(40000)


class SwitchInputs:
    def __init__(
        self, settings: Settings, wired: int, measured: Measurements, intent: Intent, controls: Controls
    ) -> None:
        self._settings = settings
        self._wired = wired
        self._measured = measured
        self._intent = intent
        self._controls = controls
        self._follows = settings.pack_coordinated and settings.can_node  # and can only ask the pack to open
        self._seen = -1
        self._steady_us = 0
        self._closed = CLEAR_CLOSED | TEST_CLOSED  # a button that is held from the start has not been pressed
        if wired & ENABLE_CLOSED and not self._follows:
            controls.contactor.hold(HELD_BY_WIRE, not intent.key_on)

    def step(self) -> None:
        closed = self._measured.contacts & self._wired
        if closed != self._seen:
            self._seen, self._steady_us = closed, 0
        elif self._steady_us < _BOUNCE_US:
            self._steady_us += self._settings.step_us
        else:
            pressed, self._closed = closed & ~self._closed, closed
            if pressed & CLEAR_CLOSED:
                self._controls.switch(wire.OP_CLEAR_FAULTS, 0, 0)
            if pressed & TEST_CLOSED:
                self._controls.switch(wire.OP_RUN_TEST, 0, 1)
            if self._wired & ENABLE_CLOSED and (closed & ENABLE_CLOSED != 0) != self._intent.key_on:
                self._turn_key(closed & ENABLE_CLOSED != 0)

    def _turn_key(self, on: bool) -> None:
        controls, intent = self._controls, self._intent
        if self._follows:
            if not on:
                controls.switch(wire.OP_SET_CONTACTOR, 0, 0)
        else:
            controls.contactor.hold(HELD_BY_WIRE, not on)
            # A key that is on from the start was not turned, and overrules no request to open.
            turned = on and not (intent.key_on is None and intent.opened)
            if turned and controls.switch(wire.OP_SET_CONTACTOR, 0, 1) == wire.RESULT_NO_HEARTBEAT:
                return  # and ask again
            if not on:
                intent.lapse(self._settings)
        intent.key_on = on
