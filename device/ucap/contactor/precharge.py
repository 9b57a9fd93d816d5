"""Judges a precharge ten times a second: may the contactor close, must it wait, or has it failed?

On closing, only the cells' ESR limits the current that the remaining voltage difference drives. So the
contactor may close once that current would be half of the limit. The other half is a margin for errors.

Each judgement is a "look". It goes by the link's voltage if there is a divider, else by the current, and else
by time alone. Loaded on demand.
"""

from micropython import const

from ucap.common import wire
from ucap.common.events import EventLog
from ucap.common.faults import Faults
from ucap.common.fixed import mul_div
from ucap.common.records import Measurements
from ucap.contactor.verdicts import DONE, GOING, REZERO
from ucap.measure.current import ZERO_CYCLES
from ucap.store.intent import FULL_HEAT, Intent
from ucap.store.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ucap.protection.dc_link import DcLink

_LOOK_US = const(100000)
_WINDOWS = const(5)  # the current is averaged over the last 1, 2, 4, 8 and 16 looks
_KEPT = const(17)
_REZERO_LOOKS = const(600)  # a long precharge zeroes the sensor once a minute
_NEVER = const(0x10000000)
_GAIN_LEVELS = const(20)  # each gain of 2 mV a cell shows that the module fills, and restarts the time-out
_MOST_PATIENCE_LOOKS = const(6000)
_OPEN_LOOKS = const(10)
_BOOKED_HEAT = FULL_HEAT >> 3  # saved before a try, in case of a reset; twice what a sound try takes


class Precharge:
    def __init__(
        self,
        settings: Settings,
        faults: Faults,
        events: EventLog,
        intent: Intent,
        measured: Measurements,
        link: "DcLink | None",
    ) -> None:
        self._settings = settings
        self._faults = faults
        self._events = events
        self._intent = intent
        self._measured = measured
        self._link = link if settings.fitted_link_divider else None
        self._look_cycles = cycles = _LOOK_US // settings.step_us
        self._timeout_looks = 1000 * settings.precharge_timeout_ms // (cycles * settings.step_us)
        self._allowed_mv = (
            mul_div(settings.overcurrent_ma * settings.cells, settings.esr_100nohm, 20000000, 0) + 1
        )
        # Three standard deviations of each window's mean, as Q8 shares of the sensor's noise.
        self._noises_q8 = [
            int(681 / (cycles * settings.step_cycles << window) ** 0.5) for window in range(_WINDOWS)
        ]
        self._means_ma = [0] * _KEPT  # of the latest looks, the newest first
        self.looks = 0
        self.charging = False  # the module is certainly being charged
        self.drew = False  # the link was certainly below the stack
        self._mark = self._measured.stack_levels
        self._stalled_looks = 0
        self._patience_looks = self._timeout_looks
        self._peak_ma = 0
        self._due_looks = _NEVER
        self._first_mv = 0
        # With neither sensor nor divider, assume that the link is shorted.
        intent.book(_BOOKED_HEAT if self._link or settings.fitted_current_sensor else FULL_HEAT >> 1)
        self.resume()

    def resume(self) -> None:
        self._cycles = self._sum_ma = self._zeroed_looks = 0

    def step(self) -> int:
        self._sum_ma += self._measured.milliamperes
        self._cycles = cycles = self._cycles + 1
        if cycles < self._look_cycles:
            return GOING
        mean_ma = self._sum_ma // cycles
        self._cycles = self._sum_ma = 0
        self.looks += 1
        self._zeroed_looks += 1
        self._stalled_looks += 1
        if self._measured.stack_levels > self._mark + self._measured.count * _GAIN_LEVELS:
            self._mark = self._measured.stack_levels
            self._stalled_looks = self._intent.heat = 0
        if self._link:
            return self._by_voltage(self._link.above_stack_mv, mean_ma)
        if self._settings.fitted_current_sensor:
            return self._by_current(mean_ma)
        self.charging = self._stalled_looks < self.looks
        return DONE if self._stalled_looks >= self._timeout_looks else GOING

    def _by_voltage(self, above_mv: int, mean_ma: int) -> int:
        if self.looks == 1:  # too early to close: the relay may still be moving
            self._first_mv = above_mv
        self.charging = above_mv > self._allowed_mv
        self.drew = self.drew or above_mv < -self._allowed_mv
        self._heat(-above_mv, self._short_mv())
        if abs(above_mv) <= self._allowed_mv:
            return DONE if self.looks > 1 else GOING
        unmoved = above_mv < 0 and above_mv - self._first_mv < -self._first_mv >> 6
        if self.looks == _OPEN_LOOKS and unmoved and -mean_ma <= self._uncertainty_ma(0):
            self._faults.report_once(wire.FAULT_PRECHARGE_FAILED, 0, above_mv)
        self._watch_time(mean_ma, 1000 * above_mv // (self._settings.precharge_mohm or 2000))
        return GOING

    def _by_current(self, mean_ma: int) -> int:
        means_ma = self._means_ma
        for look in range(_KEPT - 1, 0, -1):
            means_ma[look] = means_ma[look - 1]
        means_ma[0] = mean_ma
        uncertainty_ma = self._uncertainty_ma(0)
        self.charging = mean_ma > uncertainty_ma
        self._peak_ma = max(self._peak_ma, -mean_ma - uncertainty_ma)
        self.drew = self._peak_ma > uncertainty_ma
        mohm = self._settings.precharge_mohm  # if unknown, the peak stands in for a short circuit's current
        self._heat(-mean_ma - uncertainty_ma, 1000 * self._short_mv() // mohm if mohm else self._peak_ma)

        most_ma = _NEVER  # the tightest upper bound on the current, from any of the windows
        late_ma = total_ma = looks = 0  # its mean over the latest half of the time
        for window in range(1, _WINDOWS):
            if 1 << window > self._zeroed_looks:
                break
            while looks < 1 << window:
                total_ma += means_ma[looks]
                looks += 1
            size_ma = abs(total_ma) >> window
            most_ma = min(most_ma, size_ma + self._uncertainty_ma(window))
            if 2 * looks <= self.looks:
                late_ma = size_ma

        end_ma = self._settings.precharged_ma
        if abs(mean_ma) - uncertainty_ma <= end_ma and self._ended(most_ma, late_ma, end_ma):
            return DONE
        if self.drew:
            self._extrapolate(most_ma)
        if self._zeroed_looks >= _REZERO_LOOKS and abs(mean_ma) < 4 * end_ma + self._settings.rest_ma:
            return REZERO
        self._watch_time(mean_ma, mean_ma)
        return GOING

    def _ended(self, most_ma: int, late_ma: int, end_ma: int) -> bool:
        if self.looks >= self._due_looks and late_ma <= end_ma:
            return True
        if most_ma > end_ma:
            # A link that was already full shows no decay to time, and the noise alone may exceed `end_ma`.
            # Shortly before the time-out, the noise may use up most of the half that is kept for errors.
            late = self._settings.precharge_mohm and 4 * self._stalled_looks >= 3 * self._timeout_looks
            return bool(late and late_ma <= end_ma and most_ma <= 7 * end_ma >> 2)
        if self._settings.precharge_mohm or not self.drew:
            return True
        # With an unknown resistor, even a small current may mean a large voltage difference. So wait for the
        # time-out, and then close in two cases only. The current has not fallen at all, so it feeds a load on
        # the link. Or it was barely above the noise, and has now vanished in it.
        vanished = self._peak_ma < 2 * self._uncertainty_ma(0) and late_ma <= self._uncertainty_ma(
            _WINDOWS - 1
        )
        return self._stalled_looks >= self._timeout_looks and (vanished or late_ma >= self._peak_ma)

    def _extrapolate(self, most_ma: int) -> None:
        """Predict when the precharge ends, though its last current is below the sensor's noise.

        The current decays exponentially, so each halving takes the same time. Time the halvings seen so far,
        and wait for as many as take the stack's voltage down to the allowed difference.
        """
        seen = needed = 0
        while most_ma + 1 << seen + 1 <= self._peak_ma:
            seen += 1
        while self._allowed_mv << needed < self._mark // 10:
            needed += 1
        if seen:
            self._due_looks = min(self._due_looks, -(-self.looks * needed // seen))

    def _uncertainty_ma(self, window: int) -> int:
        """Noise, the zero's own noise, and a drift of 0.001 % of the range a second."""
        measured = self._measured
        noise_ma = self._settings.to_milliamperes(measured.noise_q22 >> 4)
        zero_q8 = 30 if measured.zero_cycles == ZERO_CYCLES else 90
        drift_ma = self._settings.current_range_ma // 1000 * min(self._zeroed_looks, 3000) // 1000
        return (noise_ma * (self._noises_q8[window] + zero_q8) >> 8) + drift_ma

    def _short_mv(self) -> int:
        """The voltage over the resistor if the link is shorted.

        It is at least a quarter of the rated voltage, since a short circuit of an empty module heats little.
        """
        settings = self._settings
        modules = settings.pack_coordinated * settings.pack_series or 1
        return modules * max(self._measured.stack_levels // 10, settings.cells * settings.rated_mv >> 2)

    def _heat(self, size: int, short_size: int) -> None:
        """Adds 0.1 s of the resistor's heat, from its current or voltage as a share of a short circuit's."""
        intent = self._intent
        if size > 0:
            share_q12 = mul_div(size, 1, short_size, 12) if size < short_size else 4096
            intent.heat += share_q12 * share_q12 // self._timeout_looks
            if intent.heat + FULL_HEAT // self._timeout_looks > intent.booked_heat:
                intent.book(_BOOKED_HEAT + FULL_HEAT // self._timeout_looks)

    def _watch_time(self, mean_ma: int, charge_ma: int) -> None:
        """Raise precharge_timeout once the time or the resistor's heat is used up.

        An empty module takes minutes to fill. So it gets more time while it gains at least 1/32 of the
        voltage that its charging current should give.
        """
        timeout = self._timeout_looks
        if self.charging:
            filling = min(self._settings.capacitance_mf // (charge_ma + 1), 10000) * 32 * _GAIN_LEVELS // 1000
            self._patience_looks = max(timeout, min(filling, _MOST_PATIENCE_LOOKS))
        else:  # a slow charge that has just ended gets the time to show it
            self._patience_looks = min(self._patience_looks, self._stalled_looks + timeout)
        intent = self._intent
        if self._stalled_looks >= self._patience_looks or intent.heat >= FULL_HEAT:
            intent.timeouts = min(intent.timeouts + 1, 255)
            if -mean_ma > self._uncertainty_ma(0) and intent.heat <= FULL_HEAT >> 1:
                watts = mul_div(-mean_ma, self._measured.stack_levels // 10, 1000000, 0)
                self._events.log(wire.EVENT_LOAD_ON_LINK, 0, watts)
            self._faults.report_once(wire.FAULT_PRECHARGE_TIMEOUT, 0, mean_ma)
