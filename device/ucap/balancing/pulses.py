"""The standstill test's pulses of the test resistor. The estimator learns from them as from any load.

Loaded on demand. Each generator yields once a step.
"""

from micropython import const

from ucap.common import wire
from ucap.common.fixed import mul_div

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_PULSES = const(3)  # the estimator believes a sudden change only when a second pulse shows it too
_REST_MS = const(7000)  # ends the estimator's window, and begins the next
_MOST_WAIT_MS = const(600000)  # for a charger to refill the cells
_LEAST_MS = const(1000)
_RELAY_MS = const(200)
_STUCK_MS = const(1000)
_JUDGING_MS = const(2000)  # for the review and the backup verdict to follow a solved window
_MISFIT_BP = const(1100)
_LOAD = const(-1)


def pulses(drain: "Any"):
    """Sets `drain.outcome`, unless a load or the contactor breaks it off."""
    drain.balancer.lend(0)
    pore_ms = drain.estimates.pore_time_ms
    for given in range(_PULSES + 1):
        if not (yield from _wait_for_rest(drain, given < _PULSES)):
            return
        if abs(drain.estimates.pore_time_ms - pore_ms) > min(drain.estimates.pore_time_ms, pore_ms) >> 1:
            pore_ms = drain.estimates.pore_time_ms
            yield from _doubt_last_pulse(drain)
        length_ms = _length_ms(drain, True)
        if given == _PULSES or length_ms < _LEAST_MS:
            drain.outcome = 0 if given else wire.OUTCOME_NO_RESERVE
            return
        outcome = yield from _pulse(drain, length_ms)
        if drain.verdict:
            drain.verdict.pulse_ms = 0
        if outcome:
            drain.outcome = outcome
            return


def _doubt_last_pulse(drain: "Any"):
    """Raise the estimates' uncertainty to 11 %, so that the next pulse replaces them.

    The fit assumes a time constant for the pores, from the previous estimates. The last pulse showed that to
    be far off, which can put its own results 10 % out.
    """
    learned = drain.learned
    for at in range(learned.at(wire.COLUMN_ESR_BIAS, 0), learned.at(wire.COLUMN_MARKS, 0)):
        learned.record[at] = max(learned.record[at], _MISFIT_BP)
    drain.estimator.request_review()
    for _ in range(1000 * _JUDGING_MS // drain.settings.step_us):
        yield


def _length_ms(drain: "Any", within_reserve: bool) -> int:
    settings, verdict, drawn_ma = drain.settings, drain.verdict, drain.current_ma() * 9 >> 3
    length_ms = min(settings.pulse_ms, mul_div(settings.resistor_j, 950, drain.heat_w(), 0))
    if not within_reserve:
        return length_ms
    # No cell goes below its minimum, even if it is worn.
    room = drain.measured.lowest - settings.level(settings.minimum_mv)
    room -= mul_div(max(drain.estimates.esr_drops), drawn_ma, settings.current_range_ma, 0)
    length_ms = min(length_ms, mul_div(room, settings.capacitance_mf, 15 * drawn_ma, 0))
    if verdict:
        length_ms = min(length_ms, mul_div(verdict.spare_ms, 1000, verdict.cost_ms(drawn_ma, 1000) + 1, 0))
    return length_ms


def _wait_for_rest(drain: "Any", cool: bool):
    """Wait for 7 s of rest and, with `cool`, for the resistor to cool.

    False if a load comes, the contactor is asked to move, or 10 minutes pass.
    """
    measured, step_ms = drain.measured, drain.settings.step_us // 1000
    wanted = drain.contactor.asked_to_close()
    rest_ms = 0
    for _ in range(_MOST_WAIT_MS // step_ms):
        yield
        if measured.mean_ma < -drain.settings.rest_ma or drain.contactor.asked_to_close() != wanted:
            break
        rest_ms = rest_ms + step_ms if measured.at_rest and measured.trusted else 0
        if drain.estimator.windows.closed_rows:
            rest_ms = min(rest_ms, _REST_MS - _JUDGING_MS)
        if rest_ms >= _REST_MS and not (cool and drain.room_mj < drain.heat_w() * _length_ms(drain, False)):
            return True
    return False


def _pulse(drain: "Any", length_ms: int):
    """Returns the test's outcome, if this pulse ends it."""
    settings, measured, faults = drain.settings, drain.measured, drain.faults
    step_ms = settings.step_us // 1000
    wanted = drain.contactor.asked_to_close()
    expected_ma = drain.current_ma()
    if drain.verdict:
        drain.verdict.pulse_ms = drain.verdict.cost_ms(expected_ma * 9 >> 3, length_ms) + 1
    # The resistor's own current can only fall, as the cells sag and a charger joins in. More is a load.
    slack_ma, level_ma, most_ma = settings.rest_ma + (expected_ma >> 6), expected_ma * 9 >> 3, 0
    drain.switch(True)
    for time_ms in range(0, length_ms - step_ms + 1, step_ms):
        yield
        drawn_ma = -measured.milliamperes
        if (
            drawn_ma > level_ma + slack_ma
            or not measured.trusted
            or drain.contactor.asked_to_close() != wanted
        ):
            return _LOAD
        if time_ms >= _RELAY_MS:
            level_ma += (drawn_ma - level_ma) >> 2
            most_ma = max(most_ma, drawn_ma)
            if time_ms >= 2 * _RELAY_MS and most_ma < expected_ma >> 2:
                faults.report(wire.FAULT_TEST_RESISTOR_OPEN, 0, -drawn_ma)
                return wire.OUTCOME_NO_CURRENT
        if measured.lowest < settings.level(settings.minimum_mv) or drain.room_mj <= 0:
            break
    drain.switch(False)
    if most_ma >= expected_ma >> 2:
        faults.release(wire.FAULT_TEST_RESISTOR_OPEN)

    # The relay is stuck if the resistor's current goes on with no dip and no rise. A load that happened to
    # start now would show one of the two.
    stuck = level_ma > 2 * slack_ma
    for time_ms in range(0, _RELAY_MS + _STUCK_MS, step_ms):
        yield
        drawn_ma = -measured.milliamperes
        if drawn_ma > level_ma + slack_ma or (not stuck and time_ms >= _RELAY_MS and drawn_ma > slack_ma):
            return _LOAD
        stuck = stuck and drawn_ma > max(level_ma - (level_ma >> 2) - slack_ma, slack_ma)
        if stuck:
            level_ma += (drawn_ma - level_ma) >> 2
            drain.contactor.expect_current()
    if stuck:
        faults.report_once(wire.FAULT_TEST_RESISTOR_STUCK, 0, -level_ma)
    return wire.OUTCOME_NO_CURRENT if stuck else 0
