"""The three messages about one cell. `cell` counts from 0 here, and from 1 on the wire."""

from micropython import const

from ucap.common import wire
from ucap.common.faults import Faults
from ucap.common.fixed import mul_div
from ucap.common.pack import pack
from ucap.common.packers import CELL_ESTIMATE_FIELDS, CELL_HEALTH_FIELDS, CELL_STATE_FIELDS
from ucap.common.records import Estimates, Measurements, Switches
from ucap.store.learned import Learned
from ucap.store.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

_UNKNOWN_CODE = const(255)
_ESR_CODE_100NOHM = const(200)
_HIGHEST_ESR_CODE = const(250)
_LARGEST_FIELD = const(0xFFFFFF)


def _fitting(value: int) -> int:
    """No estimate is better than a clamped one."""
    return value if value < _LARGEST_FIELD else 0


class CellMessages:
    def __init__(
        self,
        settings: Settings,
        learned: Learned,
        faults: Faults,
        measured: Measurements,
        estimates: Estimates,
        switches: Switches,
        state_of_charge_percent: "Callable",
    ) -> None:
        self.state_of_charge_percent = state_of_charge_percent  # of a level
        self._life_s = 0 if settings.module_chemistry else 3600 * settings.life_h
        self._learned = learned
        self._faults = faults
        self._measured = measured
        self._estimates = estimates
        self._switches = switches

    def pack_state(self, data: bytearray, cell: int) -> None:
        estimates, faults, measured = self._estimates, self._faults, self._measured
        level, esr, flags = measured.filtered[cell], estimates.esr_100nohm[cell], estimates.flags[cell]
        if measured.balanced_cell == cell + 1 or self._switches.bled[cell]:
            flags |= wire.CELL_BALANCING
        if faults.active:
            flags |= faults.names(wire.FAULT_SELF_DISCHARGE, cell + 1) * wire.CELL_SELF_DISCHARGING
            flags |= faults.names(wire.FAULT_OPEN_WIRE, cell + 1) * wire.CELL_OPEN_WIRE
            flags |= faults.names(wire.FAULT_MISMATCH, cell + 1) * wire.CELL_MISMATCHED
        code = (
            min((esr + _ESR_CODE_100NOHM // 2) // _ESR_CODE_100NOHM, _HIGHEST_ESR_CODE)
            if esr
            else _UNKNOWN_CODE
        )
        life = (
            200 - mul_div(self._learned.aged_s[cell], 200, self._life_s, 0) if self._life_s else _UNKNOWN_CODE
        )
        percent = self.state_of_charge_percent(level)
        pack(
            data,
            CELL_STATE_FIELDS,
            cell + 1,
            level,
            code,
            flags,
            percent,
            estimates.health_percents[cell],
            life,
        )

    def pack_estimate(self, data: bytearray, cell: int) -> bool:
        """True if there is one."""
        estimates = self._estimates
        esr, capacitance_mf = _fitting(estimates.esr_100nohm[cell]), _fitting(estimates.capacitance_mf[cell])
        at_20mv = capacitance_mf and max(
            1, (self._learned.capacitance_at[cell] - wire.ZERO_LEVEL + 100) // 200
        )
        pack(data, CELL_ESTIMATE_FIELDS, cell + 1, esr, capacitance_mf, at_20mv, 0, 0, 0)
        return esr | capacitance_mf != 0

    def pack_health(self, data: bytearray, cell: int) -> None:
        estimates = self._estimates
        warm = estimates.esr_100nohm[cell] and _fitting(self._learned.esr_100nohm[cell])
        pack(
            data,
            CELL_HEALTH_FIELDS,
            cell + 1,
            estimates.esr_sigmas_bp[cell],
            estimates.capacitance_sigmas_bp[cell],
            warm,
            0,
            0,
            0,
        )
