"""Once a second, compares each cell's change of voltage with the charge that it was given.

All cells in series get the same charge, and the median cell shows how much. The balancer's charge is known
roughly. A move that neither explains is a fault of that cell or of its channel. It is added up in the
`Ledger` of common/records.py: a sudden move as a "step", and a slow fall as a "loss".
"""

from micropython import const

from ucap.common import wire
from ucap.common.faults import Faults
from ucap.common.fixed import halfwords, mul_div
from ucap.common.records import Estimates, Measurements
from ucap.store.settings import Settings

_NOISE_LEVELS = const(60)  # a smaller move in a second is no step
_STEPS_LEVELS = const(400)  # steps that add up to this are a fault
_STRAY_LEVELS = const(150)  # 15 mV gained at the balancer's rate, by a cell that it does not serve
_PLAY_LEVELS = const(20)  # a dead band, so that the median's noise does not count as a load
_FORGIVEN_Q4 = const(4)  # taken off each loss every second: 90 mV an hour, more than sound cells differ
_SHORT_BURSTS_Q4 = const(8000)  # 50 mV a second
_MOST_LEVELS = const(30000)


class ChargeBalance:
    def __init__(
        self, settings: Settings, faults: Faults, measured: Measurements, estimates: Estimates
    ) -> None:
        # For how many steps the balancer served each, since the last look.
        self.served = halfwords(settings.cells)
        self._settings = settings
        self._faults = faults
        self._measured = measured
        self._estimates = estimates
        # A charge is in Q4 levels of a data-sheet cell. It stays under 2**23, and the balancer's under 2**19.
        self._charges = [0] * settings.cells
        self._sorted = [0] * settings.cells
        self._recharges = settings.fitted_balancer and not settings.module_front_end
        self._rise_q4 = min(160000 * settings.balancer_ma // settings.capacitance_mf, _MOST_LEVELS << 4)
        # The leads may drop twice what their setting says, and an unknown bleed resistor may be 3 ohms.
        leads = settings.balancer_ma * (max(settings.lead_mohm, 50) + settings.esr_100nohm // 5000) // 80
        bleed_ma = 1000 * settings.rated_mv // (settings.bleed_mohm * 2 // 3 or 3000)
        self._by_balancer = leads if self._recharges else 10000 * bleed_ma // settings.capacitance_mf
        self._waited = self._play = self._travel = self._stir_q11 = self._share_q18 = 0
        self._note_faults()

    def look(self, swing_q18: int, balancing: bool, in_burst: object) -> bool:
        """Judge the last second. True if a reading has stepped.

        `swing_q18` is the highest current of that second less the lowest.
        """
        measured, ledger, settings = self._measured, self._estimates.ledger, self._settings
        # A burst distorts a small cell's reading, but is short. Wait up to 2 s for it to end.
        self._waited = (
            self._waited + 1 if in_burst and self._rise_q4 > _SHORT_BURSTS_Q4 and self._waited < 2 else 0
        )
        if self._waited:
            return False
        common_q4 = self._take_charges()
        # A load moves a worn cell further than the median one, and that must not count as a step. So allow
        # for a cell with 45 % of its capacitance (by_load), and with five times its ESR (by_esr).
        play = self._play + (common_q4 + 8 >> 4)
        self._play = max(-_PLAY_LEVELS, min(play, _PLAY_LEVELS))
        travel = abs(play - self._play)
        stir_q18 = 4 * abs(measured.share_q18 - self._share_q18) + (swing_q18 >> 1) - settings.rest_q18()
        stir_q11 = max(0, min(stir_q18 >> 7, 0x1FFF))
        by_load, by_esr_q11 = 5 * max(travel, self._travel) >> 2, max(stir_q11, self._stir_q11 >> 1)
        self._travel, self._stir_q11, self._share_q18 = travel, stir_q11, measured.share_q18
        judged = measured.trusted and (measured.at_rest or not settings.module_chemistry)
        stepped = False
        ratios_q12, esr_drops, levels = self._estimates.ratios_q12, self._estimates.esr_drops, ledger.levels
        for cell in range(measured.count):
            if judged and levels[cell]:
                own_q4 = (self._charges[cell] - common_q4 << 6) // (ratios_q12[cell] + 63 >> 6)
                slack = by_load + ledger.by_load + (by_esr_q11 * esr_drops[cell] >> 11)
                stepped |= self._book(cell, own_q4, slack, balancing)
            if travel and common_q4 > 0 and ledger.steps[cell] < -_STEPS_LEVELS:
                self._guard(cell)
            levels[cell] = measured.inner[cell] if measured.trusted else 0
            self.served[cell] = 0
        self._note_faults()
        return stepped

    def _take_charges(self) -> int:
        """Work out each cell's charge, less 4/5 of what the balancer nominally gave. Returns the median."""
        inner, levels = self._measured.inner, self._estimates.ledger.levels
        ratios_q12 = self._estimates.ratios_q12
        charges, count = self._sorted, self._measured.count
        for cell in range(count):
            charge_q4 = (
                (inner[cell] - levels[cell]) * (ratios_q12[cell] >> 2) + 32 >> 6 if levels[cell] else 0
            )
            if self.served[cell]:
                charge_q4 -= mul_div(self._rise_q4, self.served[cell], 1250000 // self._settings.step_us, 0)
            charges[cell] = self._charges[cell] = charge_q4
        charges.sort()
        return max(charges[count - 1 >> 1], min(0, charges[count >> 1]))  # of two, the one nearer to 0

    def _book(self, cell: int, own_q4: int, slack: int, balancing: bool) -> bool:
        """Enter a cell's unexplained move in the ledger. True if it was a step."""
        ledger, own = self._estimates.ledger, own_q4 >> 4
        rise = self._rise_q4 >> 4 if self._recharges else 0
        unsure = slack + _NOISE_LEVELS + (rise >> 4)
        # A rise that the balancer could cause is no step, even in a cell that it should not be serving. That
        # would be a stuck relay or swapped leads, which balancer_astray reports below.
        up = unsure + 2 * rise + (self._by_balancer if balancing or self._recharges else 0)
        down = unsure + (rise if self.served[cell] else 0) + (self._by_balancer if balancing else 0)
        step = own if own > up or -own > down else 0
        # The errors under load cancel between charge and discharge, so the loss needs no margin. While cells
        # are bled, only steps count, since the bleed current is not known.
        lost_q4 = ledger.lost_q4[cell] - (step << 4 if balancing and not self._recharges else own_q4)
        lost_q4 -= 0 if ledger.implausible else _FORGIVEN_Q4
        lost_q4 = 0 if lost_q4 < 0 else lost_q4 if lost_q4 < _MOST_LEVELS << 4 else _MOST_LEVELS << 4
        ledger.lost_q4[cell] = lost_q4
        steps = ledger.steps[cell]
        if step or steps:
            steps += step - (steps >> 6 if 0 < steps <= _STEPS_LEVELS else 0)
            ledger.steps[cell] = steps = max(-(lost_q4 >> 4), min(steps, _MOST_LEVELS))
            self._judge_steps(cell, step, steps)
        if self._recharges:
            # Cap each second's gain, so that the jump from the leads' drop cannot raise the fault alone.
            most = 2 * rise + _NOISE_LEVELS
            gained = ledger.gained[cell] + min(own, most) - slack - max(2, rise >> 2)
            if gained > _STRAY_LEVELS + most and not self.served[cell]:
                self._faults.report_once(wire.FAULT_BALANCER_ASTRAY, cell + 1, gained)
                gained = 0
            ledger.gained[cell] = 0 if self.served[cell] or step or gained < 0 else gained
        return step != 0

    def _judge_steps(self, cell: int, step: int, steps: int) -> None:
        """Raise cell_implausible once the steps total 40 mV and are still there a second later.

        A step to above the rated voltage is believed instead, and left to the overvoltage trip.
        """
        ledger, tripped = self._estimates.ledger, self._faults.trips != 0
        if ledger.unjudged[cell] and abs(steps) > _STEPS_LEVELS and not tripped:
            self._faults.report_once(wire.FAULT_CELL_IMPLAUSIBLE, cell + 1, steps)
        high = steps > 0 and self._measured.inner[cell] > self._settings.level(self._settings.rated_mv)
        returning = step < 0 < steps  # from a step that has been judged, or believed
        ledger.unjudged[cell] = not (high or returning) and (step != 0 or (tripped and ledger.unjudged[cell]))

    def _guard(self, cell: int) -> None:
        """Trip if a cell that reads too low may be charged past its rating.

        The overvoltage trip sees only the reading, and would come too late.
        """
        true_level = self._measured.inner[cell] - self._estimates.ledger.steps[cell]
        if true_level > self._settings.level(self._settings.rated_mv + 20):
            self._faults.report_once(wire.FAULT_CHARGING_FORBIDDEN, cell + 1, self._measured.mean_ma)

    def _note_faults(self) -> None:
        faults, ledger = self._faults, self._estimates.ledger
        if min(ledger.steps) < -_STEPS_LEVELS:
            faults.hold(wire.FAULT_CELL_IMPLAUSIBLE)
        else:
            faults.release(wire.FAULT_CELL_IMPLAUSIBLE)
        ledger.implausible = faults.stands(wire.FAULT_CELL_IMPLAUSIBLE)
        ledger.bars_balancing = ledger.implausible or faults.stands(wire.FAULT_BALANCER_ASTRAY)
