"""Currents past a 400 A sensor, against a limit of 360 A and a delay of 0.2 s."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.firmware import Assessed
from ultracap_hil.bench import Bench, matching_settings
from ultracap_hil.plant import loads
from ultracap_hil.plant.spec import PlantSpec

SHEET = PlantSpec(cells=3, start_v=2.5)


def seconds_to_trip(load, spec=SHEET, chosen=None):
    with Bench(spec, chosen) as bench:
        bench.close_contactor()
        bench.run(0.3)
        start_s = bench.time_s
        bench.plant.set_load(load)
        tripped = bench.run(0.5, lambda: "overcurrent" in bench.heard.reported("faults"))
        return bench.time_s - start_s if tripped else None


@pytest.mark.parametrize("front_end", ["square_wave", "ltc6811", "max11068"])
@pytest.mark.parametrize(("current_a", "latest_s"), [(1080, 0.11), (-1080, 0.11), (-2000, 0.07)])
def test_the_further_past_the_range_the_sooner_it_trips(front_end, current_a, latest_s, figure):
    """Never before the heat of the true current allows: 0.2 s / (times**2 - 1)."""
    cells = 6 if front_end == "max11068" else 3  # that chip needs 6 V, under the load too
    spec = PlantSpec(cells=cells, start_v=2.5 if current_a < 0 else 1.8, front_end=front_end)
    soonest_s = 0.2 / ((current_a / 360) ** 2 - 1)
    trip_s = seconds_to_trip(loads.constant_current(current_a), spec)
    figure(f"on CAN after {trip_s:.2f} s")
    assert soonest_s <= trip_s <= latest_s


def test_a_short_peak_just_past_the_range_passes_on_cells_that_are_worn_out_unknown():
    worn = PlantSpec(cells=3, start_v=2.5, esr_ohm=2 * SHEET.esr_ohm, capacitance_f=0.8 * SHEET.capacitance_f)
    assert seconds_to_trip(loads.steps([(0.18, -420), (1, 0)]), worn, matching_settings(SHEET)) is None


def test_the_fall_of_the_cells_under_a_long_peak_is_not_taken_for_more_current():
    """In 2 s, 420 A take 0.42 V from 2000 F, which is 750 A over their ESR."""
    module = Assessed({"protection.overcurrent_delay_s": 2, "cell.esr_ohm": 560e-6}, voltage_v=2.5)
    module.current_a = -420
    for cycle in range(195):
        module.volts = [2.5 - 420 * (560e-6 + cycle / 100 / 2000)] * 4
        module.step()
    assert module.active == []


@settings(max_examples=20)
@given(st.floats(-1, 5.5), st.floats(-1, 5.5), st.sampled_from([-400, 400]), st.sampled_from([1e-4, 4e-3]))
def test_no_leap_of_31_cells_overflows_or_hides_the_overcurrent(before_v, after_v, current_a, esr_ohm):
    """The port raises where a product leaves 32 bits."""
    module = Assessed({"cell.esr_ohm": esr_ohm}, cells=31, voltage_v=before_v)
    module.volts, module.current_a = [after_v] * 31, current_a
    assert module.seconds_until("overcurrent") <= 0.22


def test_lithium_cells_are_no_shunt():
    """Their ESR is never learned, and may be a hundred times its setting."""
    lithium = {"module.front_end": "ltc6811", "module.chemistry": "lithium_ion", "cell.rated_v": 4.2}
    lithium["scan.period_s"] = 0.01
    module = Assessed(lithium | {"current.range_a": 400, "protection.overcurrent_a": 360}, voltage_v=4)
    module.volts, module.current_a = [3.2] * 4, -420
    assert module.seconds_until("overcurrent") == pytest.approx(0.21, abs=0.011)
