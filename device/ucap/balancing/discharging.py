"""Empties the cells for service, and keeps them empty. Loaded on demand. Each generator yields once a step.

The test resistor draws the same charge from every cell, so the smallest would be empty first and then
reversed. The resistor therefore stops when the lowest cell is at 60 mV. Bleed resistors then take the others
down. Or the balancer lifts the lowest cell, so that the resistor can go on.
"""

from micropython import const

from ucap.common import wire
from ucap.common.fixed import mul_div
from ucap.common.on_demand import OnDemand

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# Levels from 0 V. Cells stay above the floor, since one at about 0 V looks like an open wire.
_FLOOR = const(600)
_GAP = const(100)
_AIM = const(1000)
_MOST_LIFT = const(1500)
_RELAY_MS = const(200)
_LOOK_MS = const(700)  # for a current to fade out of the filtered voltages
_MOST_BURST_MS = const(20000)


def serve_discharge(test: "Any", contactor: "Any", estimator: "Any", start: int) -> int:
    """Answers the request. `test` is the standstill test, which lithium-ion cells do not have."""
    settings = test and test.given[0]
    if not (test and (settings.resistor_mohm or (settings.module_front_end and settings.fitted_balancer))):
        return wire.RESULT_CANNOT_DISCHARGE
    if not test.drain:
        with OnDemand():
            from ucap.balancing.drain import Drain

        test.drain = Drain(test.given, contactor, estimator)
    drain = test.drain
    if start and drain.faults.trips:
        return wire.RESULT_TRIPPED
    if start and not drain.state:
        test.request(False)
        contactor.request(False)
        drain.job, drain.state = _discharge(drain), wire.DISCHARGE_COOLING
    elif drain.state and not start:
        drain.stop()
    return wire.RESULT_OK


def _discharge(drain: "Any"):
    """Ends when the contactor is asked to close, or the resistor has failed."""
    settings, measured, balancer = drain.settings, drain.measured, drain.balancer
    bleeds = settings.module_front_end and settings.fitted_balancer
    lifted = [0] * settings.cells
    goal = 0  # the level to which the lowest cells are being lifted
    balancer.lend(0)
    while drain.contactor.outputs and not drain.contactor.asked_to_close():
        yield
    if bleeds:
        balancer.bleed_to(wire.ZERO_LEVEL + _FLOOR + 2 * _GAP)
    while (yield from _pass(drain, _LOOK_MS)):
        if not measured.trusted:
            continue
        lowest, highest = measured.lowest - wire.ZERO_LEVEL, measured.highest - wire.ZERO_LEVEL
        cell = measured.lowest_cell
        empty = wire.DISCHARGE_EMPTY if highest < 10 * wire.EMPTY_MV - _GAP else 0
        if settings.resistor_mohm and lowest > max(_least_level(drain) + _GAP, goal - _GAP):
            goal = 0
            cool = drain.room_mj >= 500 * settings.resistor_j or drain.heat_w() <= 0
            drain.state = empty or (wire.DISCHARGE_RESISTOR if cool else wire.DISCHARGE_COOLING)
            if cool and not (yield from _draw(drain)):
                return
        elif bleeds or highest < _AIM:
            drain.state = empty or wire.DISCHARGE_BLEEDING
        else:
            least = _least_level(drain)
            goal = max(goal or min(highest, least + _MOST_LIFT), least + 3 * _GAP)
            # A cell that stays empty whatever it gets is shorted, or its reading is wrong.
            if (
                settings.fitted_balancer
                and goal - lowest > _GAP >> 1
                and lifted[cell - 1] < 5 * settings.rated_mv
            ):
                drain.state = empty or wire.DISCHARGE_LIFTING
                lifted[cell - 1] += yield from _lift(drain, cell, goal - lowest)
            else:
                drain.state, goal = empty or wire.DISCHARGE_BLOCKED, 0


def _pass(drain: "Any", duration_ms: int):
    for _ in range(1000 * duration_ms // drain.settings.step_us + 1):
        if drain.contactor.asked_to_close():
            return False
        yield
    return True


def _least_level(drain: "Any") -> int:
    """The level that the lowest cell needs before the resistor may be switched on.

    That is the floor, plus the cell's fall in the 0.4 s by which the filter lags, plus twice its ESR's drop.
    """
    settings, drawn_ma = drain.settings, drain.current_ma()
    drop = mul_div(max(drain.estimates.esr_drops), drawn_ma, settings.current_range_ma, 1)
    return _FLOOR + mul_div(drawn_ma, 4000, settings.capacitance_mf, 0) + drop


def _draw(drain: "Any"):
    """Run the resistor while the lowest cell and the heat allow. False if it is open or stuck."""
    settings, measured, faults = drain.settings, drain.measured, drain.faults
    step_ms, drawn_ma = settings.step_us // 1000, 0
    least = wire.ZERO_LEVEL + _FLOOR + mul_div(drain.current_ma(), 4000, settings.capacitance_mf, 0)
    drain.switch(True)
    for time_ms in range(0, 3 * _MOST_BURST_MS, step_ms):
        yield
        if drain.contactor.asked_to_close() or not measured.trusted or measured.lowest < least:
            break
        if drain.room_mj < 4 * step_ms * drain.heat_w():
            break
        drawn_ma = -measured.mean_ma
        if time_ms >= _RELAY_MS and drawn_ma + 2 * settings.rest_ma < drain.current_ma() >> 2:
            faults.report(wire.FAULT_TEST_RESISTOR_OPEN, 0, -drawn_ma)
            return False
    drain.switch(False)
    for _ in range(_LOOK_MS // step_ms):
        yield
        if -measured.mean_ma < max(drawn_ma >> 1, 2 * settings.rest_ma):
            return True
        drain.contactor.expect_current()
    faults.report_once(wire.FAULT_TEST_RESISTOR_STUCK, 0, measured.mean_ma)
    return False


def _lift(drain: "Any", cell: int, lack: int):
    """Charge a cell by about 60 % of the levels that it lacks. Returns the levels given."""
    settings = drain.settings
    burst_ms = min(mul_div(lack, settings.capacitance_mf, 17 * settings.balancer_ma, 0), _MOST_BURST_MS)
    drain.balancer.lend(cell)
    yield from _pass(drain, burst_ms + settings.balancer_delay_ms)
    drain.balancer.lend(0)
    return mul_div(burst_ms, 10 * settings.balancer_ma, settings.capacitance_mf, 0) + 1
