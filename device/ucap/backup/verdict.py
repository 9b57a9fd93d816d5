"""Whether the module would hold its duty now, and if not, why. It is worked out anew each second."""

from array import array

from micropython import const

from ucap.backup.hold_up import HoldUp
from ucap.common import wire
from ucap.common.faults import Faults
from ucap.common.fixed import LARGEST, mul_div, words
from ucap.common.heap import ALLOCATING
from ucap.common.on_demand import advance
from ucap.common.pack import pack
from ucap.common.records import DISCHARGE, Backup, Estimates, Measurements, Switches
from ucap.estimate.cold import WARM_Q10
from ucap.store.learned import Learned
from ucap.store.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

_MARGIN_LEVELS = const(80)  # for the error of a voltage that is not calibrated
_TELL_US = const(500000)


class Verdict:
    def __init__(
        self,
        settings: Settings,
        learned: Learned,
        faults: Faults,
        measured: Measurements,
        estimates: Estimates,
        switches: Switches,
        backup: Backup,
        send: "Callable",
    ) -> None:
        self.spare_ms = 0  # the hold-up time beyond the duty, which a test may use up
        self.pulse_ms = 0  # the hold-up time that a running pulse takes; no new verdict meanwhile
        self._settings = settings
        self._learned = learned
        self._faults = faults
        self._measured = measured
        self._estimates = estimates
        self._switches = switches
        self._backup = backup
        self._send = send
        self._data = bytearray(8)
        self._hold_up = HoldUp(settings)
        self._needed_ms = settings.duty_ms
        self._found_ms = 0
        self._cause = wire.REASON_STARTING  # the reason to give if _found_ms is too short
        self._drawn_ms = 0  # the hold-up time that loads have taken since _found_ms was worked out
        self._slow_q8 = [0, 0]  # the levels of the cells' two slow branches
        self._tell_wait = self._wait = 0
        self._steps: "Any" = None

    def step(self) -> None:
        backup, measured, settings = self._backup, self._measured, self._settings
        self._wait -= 1
        if self._wait <= 0 and not self._steps:
            self._wait = 1000000 // settings.step_us
            with ALLOCATING:
                self._steps = self._judge()
        if self._steps and (self.pulse_ms or not advance(self._steps)):
            self._steps = None
        ahead_ms = self.pulse_ms
        if not (
            measured.at_rest or ahead_ms
        ):  # subtract what a load will take until the next message, so that no message is too high
            ahead_ms = self.cost_ms(-measured.milliamperes, _TELL_US // 1000)
            self._drawn_ms = min(self._drawn_ms + -(-ahead_ms * (settings.step_us // 1000) // 500), 0xFFFFFFF)
        backup.hold_up_ms = max(0, self._found_ms - self._drawn_ms - ahead_ms)

        enough = backup.hold_up_ms >= self._needed_ms
        self._needed_ms = settings.duty_ms + (0 if enough else settings.duty_ms >> 7)  # against chatter
        reason = wire.REASON_NONE if enough else self._cause
        if self._faults.trips:
            reason = wire.REASON_TRIPPED
        elif not self._switches.permits & DISCHARGE:
            reason = wire.REASON_OPEN
        self._tell_wait -= 1
        if reason != backup.reason or self._tell_wait <= 0:
            backup.reason, backup.ready = reason, not reason
            self._tell()

    def cost_ms(self, drawn_ma: int, for_ms: int) -> int:
        """The most hold-up time that this current takes away."""
        stack = self._measured.inner_levels - self._measured.count * wire.ZERO_LEVEL
        return min(
            mul_div(mul_div(drawn_ma, stack, 1000000, 4), for_ms, self._settings.duty_dw, -4), 0xFFFFFF
        )

    def _tell(self) -> None:
        backup = self._backup
        self._tell_wait = _TELL_US // self._settings.step_us
        if self._cause != wire.REASON_STARTING:
            age_h = wire.NEVER_MEASURED
            if backup.age_s >= 0:
                age_h = min(backup.age_s // 3600, age_h - 1)
            hold_up = backup.hold_up_ms // 10
            pack(
                self._data,
                b"U3U1U1U1U2.",
                hold_up,
                int(backup.ready),
                backup.reason,
                backup.cell,
                age_h,
                0,
                0,
            )
            self._send(wire.BACKUP_TYPE, wire.BACKUP_ID, self._data)

    def _find(self, sizes_mf: "array | int", esrs_100nohm: "array | int", cold_q10: int) -> "Any":
        """Start a calculation of the hold-up time. A number in place of an array holds for every cell."""
        with ALLOCATING:
            if isinstance(sizes_mf, int) and isinstance(esrs_100nohm, int):
                count = self._settings.cells
                return self._hold_up.steps(words(count, sizes_mf), words(count, esrs_100nohm), cold_q10)
            return self._hold_up.steps(sizes_mf, esrs_100nohm, cold_q10)  # type: ignore[arg-type]

    def _judge(self):
        """Work out the hold-up time. If it is too short, find the reason by trying warm and new cells."""
        settings, backup, hold_up = self._settings, self._backup, self._hold_up
        least_mf, most_100nohm, unmeasured = self._estimates.bounds
        at, record = self._learned.at(wire.COLUMN_MARKS, 0), self._learned.record
        stamp = LARGEST
        for cell in range(settings.cells):
            stamp = min(stamp, record[at + cell] >> wire.MEASURED_SHIFT)
        backup.age_s = record[wire.AT_RUNNING_S] - (stamp - 1 << wire.MEASURED_SHIFT) if stamp else -1
        if not self._measured.valid or self._measured.any_unwired:
            self._found_ms = self.spare_ms = 0
            self._cause = wire.REASON_TRIPPED if self._faults.trips else self._cause
            return
        drawn_ms = self._drawn_ms
        self._take_levels(most_100nohm)
        hold_up.rise_percent = self._learned.rise_percent(settings.capacitance_rise_percent)
        yield from self._find(least_mf, most_100nohm, WARM_Q10)
        self._found_ms = found_ms = hold_up.result_ms
        self._drawn_ms -= drawn_ms
        backup.cell, duty_ms = hold_up.cell, settings.duty_ms
        spare_ms, cause = found_ms - duty_ms - (duty_ms >> 6), wire.REASON_LOW_CHARGE
        if found_ms < self._needed_ms and self._measured.at_rest:
            cold_q10 = max(self._estimates.cold_q10, WARM_Q10)
            if cold_q10 > WARM_Q10:
                yield from self._find(least_mf, most_100nohm, cold_q10)
            warm_ms = hold_up.result_ms
            # New cells, less 5 % for the uncertainty that a measurement would leave.
            new_mf = mul_div(settings.capacitance_mf, 950, 1000 + 7 * hold_up.rise_percent, 0)
            new_100nohm = min(mul_div(settings.esr_100nohm, cold_q10, 1, -10), 30000000)
            yield from self._find(new_mf, new_100nohm, WARM_Q10)
            if warm_ms >= self._needed_ms and not any(unmeasured):
                cause = wire.REASON_COLD
            elif hold_up.result_ms < duty_ms:
                cause = wire.REASON_CURRENT_LIMIT if hold_up.by_current else cause
            elif any(unmeasured):  # only a test can make it ready, so size its pulses for new cells
                cause, spare_ms = wire.REASON_UNMEASURED, hold_up.result_ms - duty_ms
            else:  # below 80 % of the duty there is no reserve left to protect, so allow tests
                cause, spare_ms = wire.REASON_WORN, LARGEST if found_ms < duty_ms // 5 * 4 else 0
        elif found_ms < self._needed_ms:  # under load, keep the reason that was found at rest
            cause = max(cause, self._cause)
        self.spare_ms, self._cause = spare_ms, cause

    def _take_levels(self, most_100nohm: array) -> None:
        measured, settings, levels = self._measured, self._settings, self._hold_up.levels
        # After a charge, the voltage sinks as charge spreads into the cell's two slow branches. Subtract what
        # would sink during the duty. They hold 1/8 and 1/3 of the capacitance. Their time constants are 120
        # and 840 times the ESR times the capacitance.
        mean = measured.inner_levels // measured.count
        time_ms = mul_div(settings.esr_100nohm, settings.capacitance_mf, 10000000, 0) + 1
        lost = _MARGIN_LEVELS
        for branch in range(2):
            share, times = 3 if branch else 8, 840 if branch else 120
            slow_q8, lag_ms = self._slow_q8[branch] or mean << 8, times * min(time_ms, 1000000)
            self._slow_q8[branch] = slow_q8 + ((mean << 8) - slow_q8) // (lag_ms // 1000 + 1)
            lasting_ms = min(max(self._found_ms, settings.duty_ms), lag_ms)
            lost += mul_div((mean - (slow_q8 >> 8)) // share, lasting_ms, lag_ms, 0)
        charging_ma = 0 if measured.at_rest else measured.mean_ma
        for cell in range(measured.count):
            level = measured.filtered[cell]
            if charging_ma < 0:  # the pores' part of the drop may not have built up yet
                level += (measured.inner[cell] - level) * 5 >> 3
            elif charging_ma:
                level -= mul_div(most_100nohm[cell], charging_ma, 1000000, 0)
            levels[cell] = max(0, min(level - wire.ZERO_LEVEL - lost, 32000))
