"""What the signals should tell. Each is low unless the background has a reason to raise it."""

from micropython import const

from ucap.boards.board import (
    CHARGE_ALLOWED_SIGNAL,
    DISCHARGE_ALLOWED_SIGNAL,
    HEARTBEAT_SIGNAL,
    NO_WARNING_SIGNAL,
    OK_SIGNAL,
    READY_SIGNAL,
    SPARE_SIGNALS,
    WARNING_SIGNAL,
)
from ucap.common import wire
from ucap.common.faults import Faults
from ucap.monitoring import Monitoring
from ucap.store.settings import Settings

# A relay on charge_allowed or discharge_allowed must not chatter at a cell's limit.
_RETURN_LEVELS = const(500)
_PAUSE_US = const(2000000)


class _Permit:
    def __init__(self, signal: int, step_us: int) -> None:
        self._signal = signal
        self._step_us = step_us
        self._needed_levels = self._pause_us = 0

    def judge(self, share_q8: int, room_levels: int) -> int:
        """From the share of the current limit, and the first cell's distance to its limit."""
        if room_levels <= self._needed_levels:
            self._needed_levels, self._pause_us = _RETURN_LEVELS, _PAUSE_US
        elif self._pause_us > 0:
            self._pause_us -= self._step_us
        else:
            self._needed_levels = 0
            return self._signal if share_q8 else 0
        return 0


class Signals:
    def __init__(self, settings: Settings, faults: Faults, monitoring: Monitoring) -> None:
        self._faults = faults
        self._monitoring = monitoring
        self._top = settings.level(min(settings.charge_limit_mv, settings.rated_mv))
        self._charge = _Permit(CHARGE_ALLOWED_SIGNAL, settings.step_us)
        self._discharge = _Permit(DISCHARGE_ALLOWED_SIGNAL, settings.step_us)
        self._no_faults = bytearray(len(faults.bits))

    def step(self) -> None:
        monitoring, faults = self._monitoring, self._faults
        measured, limits, wishes = monitoring.measured, monitoring.limits, monitoring.wishes
        signals = 0 if faults.bits == self._no_faults else WARNING_SIGNAL
        if measured.valid:
            # Another module's trip may be the very loop that this contact is part of.
            tripped = faults.trips > faults.stands(wire.FAULT_PEER_TRIPPED)
            signals = (signals or NO_WARNING_SIGNAL) | (0 if tripped else OK_SIGNAL)
            signals |= self._charge.judge(limits.charge_q8, self._top - measured.highest)
            signals |= self._discharge.judge(limits.discharge_q8, measured.lowest - limits.floor)
            if monitoring.backup and monitoring.backup.ready:
                signals |= READY_SIGNAL
        wishes.signals = wishes.signals & SPARE_SIGNALS | signals | HEARTBEAT_SIGNAL
