"""Two independent checks of the measurement: the DC link's voltage, and a fixed reference."""

from micropython import const

from ucap.common import wire
from ucap.common.faults import Faults
from ucap.common.records import Measurements, Switches
from ucap.store.settings import Settings

_ADC_MV = const(3300)
_LOOK_US = const(100000)
_STRIKE = const(8)  # a debounce counter: each bad check adds this, and each good one takes 1 away
_STRIKES = const(80)  # 1 s
_SLACK_MV = const(300)


class DcLink:
    """It looks ten times a second, at the mean of the readings since the last look."""

    def __init__(
        self, settings: Settings, faults: Faults, measured: Measurements, switches: Switches
    ) -> None:
        self.millivolts = 0
        self.reference_mv = 0
        self.above_stack_mv = 0
        self.welded = False
        self._settings = settings
        self._faults = faults
        self._measured = measured
        self._switches = switches
        self._look_cycles = _LOOK_US // settings.step_us
        self._cycles = self._link_sum = self._reference_sum = 0
        self._module_mohm = settings.cells * settings.esr_100nohm // 10000 + 1
        self._drift_strikes = _STRIKES if faults.stands(wire.FAULT_ADC_DRIFT) else 0
        self._sum_strikes = 0
        self._tied_ms = 0  # how long the link has equalled the stack since opening; -1 once it did not
        self._opened_at_mv = 0

    def check(self) -> None:
        self._link_sum += self._measured.link
        self._reference_sum += self._measured.fixed_reference
        self._cycles = cycles = self._cycles + 1
        if cycles < self._look_cycles:
            return
        settings = self._settings
        if settings.fitted_fixed_reference:
            self.reference_mv = self._reference_sum // cycles * _ADC_MV >> 15
            self._check_reference()
        if settings.fitted_link_divider:
            range_mv = settings.link_range_mv  # under 2**20, and so taken in halves
            link = self._link_sum // cycles
            self.millivolts = (link * (range_mv >> 10) + (link * (range_mv & 0x3FF) >> 10)) >> 5
            stack_mv = self._measured.stack_levels // 10
            self.above_stack_mv = self.millivolts - stack_mv
            self._compare(self._switches.settled_closed, stack_mv)
        self._cycles = self._link_sum = self._reference_sum = 0

    def _check_reference(self) -> None:
        settings = self._settings
        apart_mv = abs(self.reference_mv - settings.fixed_reference_mv)
        if 1000 * apart_mv > settings.drift_permille * settings.fixed_reference_mv:
            self._drift_strikes = min(self._drift_strikes + _STRIKE, _STRIKES)
            if self._drift_strikes == _STRIKES:
                self._faults.report(wire.FAULT_ADC_DRIFT, 0, self.reference_mv)
        elif self._drift_strikes:
            self._drift_strikes -= 1
            self._faults.release(wire.FAULT_ADC_DRIFT)

    def _compare(self, closed: bool, stack_mv: int) -> None:
        measured = self._measured
        slack_mv = _SLACK_MV + (abs(stack_mv) >> 5)
        # Cables and contacts may drop as much as the cells do. Without a sensor, any current may be flowing.
        current_ma = (
            abs(measured.mean_ma) if self._settings.fitted_current_sensor else self._settings.overcurrent_ma
        )
        drop_mv = current_ma // 1000 * self._module_mohm
        apart = abs(self.above_stack_mv) > slack_mv + (drop_mv if closed else 0)
        if not self._switches.settled_open:
            self._tied_ms = 0
            self.welded = False
        elif apart:
            self._tied_ms = -1
            self.welded = False
        elif self._tied_ms >= 0:
            self._watch_for_weld(stack_mv, slack_mv)

        if not closed or not apart or not measured.valid or measured.any_unwired:
            self._sum_strikes = max(self._sum_strikes - 1, 0)
            return
        self._sum_strikes += _STRIKE
        if self._sum_strikes >= _STRIKES:
            self._sum_strikes = 0
            self._faults.report_once(wire.FAULT_LINK_IMPLAUSIBLE, 0, self.millivolts)

    def _watch_for_weld(self, stack_mv: int, slack_mv: int) -> None:
        """Find a welded contactor from the link's voltage.

        A link keeps its charge after opening, so equal voltages prove nothing. It is a weld only if the link
        follows a move of the stack, or has not fallen within link.falls_within_s.
        """
        if not self._tied_ms:
            self._opened_at_mv = stack_mv
        self._tied_ms = min(self._tied_ms + _LOOK_US // 1000, 100000000)
        falls_ms = self._settings.link_falls_ms
        followed = abs(stack_mv - self._opened_at_mv) > 2 * slack_mv
        stayed = 0 < falls_ms <= self._tied_ms and stack_mv > 20 * _SLACK_MV
        self.welded = self.welded or followed or stayed
