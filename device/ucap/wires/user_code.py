"""Calls `step(module)` of the user's user.py ten times a second. docs/wires.md describes `module`.

This guards against mistakes. It is no sandbox: code that imports the firmware or `machine` can do anything.
"""

from micropython import const

from ucap.boards.board import SPARE_1_SIGNAL, SPARE_SIGNALS
from ucap.common import wire
from ucap.common.faults import Faults
from ucap.common.on_demand import OnDemand
from ucap.common.records import UNKNOWN_DC
from ucap.comms.can_link import CanLink
from ucap.controls import Controls
from ucap.monitoring import Monitoring
from ucap.protection.operating_limits import OperatingLimits
from ucap.store.storage import Storage

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_PERIOD_US = const(100000)
_MOST_FRAMES = const(4)
_FIRST_OWN_ID = const(0x0F0)  # with the default can.base_id
_LAST_OWN_ID = const(0x65F)


class _LoweredLimits(OperatingLimits):
    most_charge_ma = most_discharge_ma = 0x400000  # above any limit

    def renew_currents(self, permits: int) -> None:
        OperatingLimits.renew_currents(self, permits)
        limits = self._limits
        limits.charge_ma = min(limits.charge_ma, self.most_charge_ma)
        limits.discharge_ma = min(limits.discharge_ma, self.most_discharge_ma)
        step_ma = (self._settings.overcurrent_ma >> 8) + 1
        limits.charge_q8 = min(limits.charge_q8, (self.most_charge_ma + step_ma - 1) // step_ma)
        limits.discharge_q8 = min(limits.discharge_q8, (self.most_discharge_ma + step_ma - 1) // step_ma)


class _View:
    """Copies, so that a change to one changes nothing. The build keeps names that strings spell."""


def _milliamperes(amperes: float) -> int:
    if not amperes >= 0:
        raise ValueError
    return int(1000 * min(amperes, 4000))


class UserCode:
    def __init__(
        self, storage: Storage, faults: Faults, can: CanLink, m: Monitoring, controls: Controls, code: "Any"
    ) -> None:
        self._storage = storage
        self._faults = faults
        self._can = can
        self._monitoring = m
        self._controls = controls
        self._code = code  # compiled, until it has run
        self._function: "Any" = None
        self._waited_us = self._frames = 0
        m.operating_limits = self._limits = _LoweredLimits(
            storage.settings, faults, m.measured, m.estimates, m.limits
        )
        self._view = _View()
        self._show(
            "cell_v set_output send_can limit_charge limit_discharge open",
            (self._cell_v, self._set_output, self._send_can, self._limit_charge, self._limit_out, self._open),
        )

    def step(self) -> None:
        """After a hang it waits until `crash` is cleared, or the board would only reset again and again."""
        self._waited_us += self._storage.settings.step_us
        if self._waited_us < _PERIOD_US:
            return
        self._waited_us -= _PERIOD_US
        m = self._monitoring
        if not ((self._function or self._code) and m.measured.valid) or self._faults.stands(wire.FAULT_CRASH):
            return
        self._frames = 0
        self._renew_view()
        try:
            if self._code:  # only now, where the core would notice a hang
                names = {"__name__": "user"}
                exec(self._code, names)
                self._code, self._function = None, names["step"]
            self._function(self._view)
        except (Exception, SystemExit) as error:
            self._code = self._function = None
            m.wishes.signals &= ~SPARE_SIGNALS
            with OnDemand():
                from ucap.wires.user_file import report_failure

            report_failure(self._faults, error)

    def _show(self, names: str, values: tuple) -> None:
        for name, value in zip(names.split(), values):
            setattr(self._view, name, value)

    def _renew_view(self) -> None:
        m = self._monitoring
        measured, backup = m.measured, m.backup
        self._show(
            "time_s state cells stack_v current_a temperature_c usable_percent warning ready hold_up_s",
            (
                self._storage.events.uptime_s,
                ("open", "precharging", "closed", "tripped")[m.switches.state],
                measured.count,
                measured.stack_levels / 10000,
                measured.mean_ma / 1000,
                None if measured.module_dc == UNKNOWN_DC else measured.module_dc / 10,
                m.estimates.usable_percent,
                any(self._faults.bits),
                backup and bool(backup.ready),
                backup and backup.hold_up_ms / 1000,
            ),
        )

    def _cell_v(self, cell: int) -> float:
        if cell < 1:
            raise IndexError
        return (self._monitoring.measured.filtered[cell - 1] - wire.ZERO_LEVEL) / 10000

    def _set_output(self, number: int, on: object) -> None:
        wishes, bit = self._monitoring.wishes, SPARE_1_SIGNAL << (1, 2, 3, 4).index(number)
        wishes.signals = wishes.signals | bit if on else wishes.signals & ~bit

    def _send_can(self, identifier: int, data: bytes) -> None:
        """Our identifiers are barred, since a frame there could raise a limit in the vehicle's eyes."""
        settings, frame = self._storage.settings, bytearray(list(data) + [0] * (8 - len(data)))
        ours = _FIRST_OWN_ID <= identifier - settings.can_base_id + wire.DEFAULT_BASE_ID <= _LAST_OWN_ID
        inverters = settings.can_inverter and identifier >> 8 == 3
        self._frames += 1
        if ours or inverters or identifier >> 11 or len(frame) > 8 or self._frames > _MOST_FRAMES:
            raise ValueError
        self._can.send(identifier, frame)

    def _limit_charge(self, amperes: float) -> None:
        self._limits.most_charge_ma = _milliamperes(amperes)

    def _limit_out(self, amperes: float) -> None:
        self._limits.most_discharge_ma = _milliamperes(amperes)

    def _open(self) -> None:
        if not self._storage.intent.opened:  # each request costs a page of flash
            self._controls.switch(wire.OP_SET_CONTACTOR, 0, 0)
