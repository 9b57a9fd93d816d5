import pytest

from tests.support.firmware import at, fault_bit
from tests.support.switching import Protected
from ultracap_hil.port import load
from ultracap_protocol.faults import FAULT_NAMES

LITHIUM = {"module.front_end": "ltc6811", "module.chemistry": "lithium_ion", "cell.rated_v": 4.2}


@pytest.mark.parametrize(
    ("voltage_v", "soonest_s", "latest_s"), [(2.86, 0.4, 0.5), (2.95, 0.1, 0.15), (3.03, 0.02, 0.02)]
)
def test_the_higher_the_overvoltage_the_sooner_it_trips(voltage_v, soonest_s, latest_s):
    module = Protected(voltage_v=2.68)
    module.volts[2] = voltage_v
    assert soonest_s <= module.seconds_until("overvoltage") <= latest_s
    assert module.faults.trips
    assert ("overvoltage", 3, pytest.approx(voltage_v, abs=0.001)) in module.events()


def test_just_under_the_limit_only_warns_and_names_one_cell():
    module = Protected(voltage_v=2.68)
    module.volts[:2] = 2.845, 2.8
    module.run(5)
    assert module.events() == [("overvoltage_warning", 1, pytest.approx(2.845, abs=0.001))]
    assert not module.faults.trips


@pytest.mark.parametrize("spike_v", [5.0, 0.0, -0.9])
def test_one_spiking_sample_trips_nothing_and_moves_no_filtered_voltage(spike_v):
    module = Protected(voltage_v=2.6)
    for cell in (0, 1, 0, 1):  # nor do spikes on different cells in a row
        module.volts = [spike_v if n == cell else 2.6 for n in range(4)]
        module.step()
        assert list(module.measured.filtered) == [36_000] * 4
    module.volts = [2.6] * 4
    module.run(1)
    assert module.events() == []


def test_a_cell_dithering_around_the_limit_trips_once_and_recovers_once():
    module = Protected(voltage_v=2.8)
    for turn in range(20):
        module.volts[0] = 2.85 + (0.005 if turn % 2 else -0.005)
        module.run(0.3)
    module.volts[0] = 2.81
    module.run(1)
    assert "overvoltage" in module.active
    module.volts[0] = 2.79
    module.run(1)
    kinds = [kind for kind, *_ in module.events() if "warning" not in kind]
    assert kinds == ["overvoltage", "overvoltage_cleared"]


def test_each_cell_past_the_limit_is_named_once_the_worst_first():
    module = Protected(voltage_v=2.7)
    module.volts[1], module.volts[3] = 2.87, 2.89
    module.run(2)
    assert [cell for kind, cell, _ in module.events() if kind == "overvoltage"] == [4, 2]


@pytest.mark.parametrize(
    ("voltage_v", "reversed_"), [(0, False), (-0.001, False), (-0.09, False), (-0.2, True)]
)
def test_an_empty_cell_is_no_overvoltage_and_a_reversed_one_trips(voltage_v, reversed_):
    module = Protected(voltage_v=0.02)
    module.volts[1] = voltage_v
    module.run(1)
    assert module.events() == [("reverse_voltage", 2, pytest.approx(-0.2, abs=0.001))] * reversed_


@pytest.mark.parametrize("current_a", [365, -365, 2000, -2000])
def test_overcurrent_either_way_or_clipped_trips_and_latches(current_a):
    module = Protected()
    module.current_a = current_a
    assert module.seconds_until("overcurrent") == pytest.approx(0.21, abs=0.011)
    assert module.events("overcurrent") == [
        ("overcurrent", None, pytest.approx(max(-400, min(current_a, 400)), abs=0.1))
    ]
    module.faults.clear()
    assert "overcurrent" in module.active
    module.current_a = 0
    module.run(1)
    assert "overcurrent" in module.active
    module.current_a = current_a
    module.run(1)
    module.faults.clear()
    assert "overcurrent" in module.active
    module.current_a = 0
    module.run(0.1)
    module.faults.clear()
    assert module.active == []


@pytest.mark.parametrize(("current_a", "duration_s"), [(355, 3), (399, 0.15)])
def test_a_current_under_the_limit_or_a_short_peak_does_not_trip(current_a, duration_s):
    module = Protected()
    module.current_a = current_a
    module.run(duration_s)
    assert module.active == []


def test_a_hot_board_trips():
    module = Protected()
    module.measured.board_dc = 960
    module.run(1.1)
    assert module.events() == [("overtemperature", None, 96)]


@pytest.mark.parametrize("fault", ["adc_stuck", "reference_failed", "front_end_failed", "interlock_open"])
def test_a_condition_trips_when_it_lasts_and_not_in_one_cycle(fault):
    module = Protected()
    module.conditions = fault_bit(fault)
    module.step()
    module.conditions = 0
    module.run(0.5)
    assert module.active == []
    module.conditions = fault_bit(fault)
    assert module.seconds_until(fault) <= 0.25
    assert module.faults.trips


@pytest.mark.parametrize("volts", [(2, 0, 2, 2), (2, 0.01, 3.99, 2), (3, 1, 2, 2), (2, 2, 2, 0)])
def test_a_leap_that_no_capacitor_can_make_is_an_open_wire(volts):
    module = Protected()
    module.volts = list(volts)
    module.run(0.1)
    assert [event[:2] for event in module.events("open_wire")] == [("open_wire", 1 + volts.index(min(volts)))]
    module.faults.clear()
    assert "open_wire" in module.active
    module.volts = [2.0] * 4
    module.run(0.1)
    module.faults.clear()
    assert module.active == []


@pytest.mark.parametrize(("voltage_v", "mismatched"), [(2.45, True), (1.55, True), (2.3, False)])
def test_a_cell_far_from_the_mean_warns(voltage_v, mismatched):
    module = Protected()
    module.volts[2] = voltage_v
    module.run(1.5)
    assert [event[:2] for event in module.events()] == [("mismatch", 3)] * mismatched
    assert not module.faults.trips


def test_a_trip_stands_across_a_change_of_settings_until_its_release():
    module = Protected(voltage_v=2.9)
    module.run(1)
    module.volts = [2.83] * 4
    module.rebuild()
    module.run(1)
    assert "overvoltage" in module.active
    module.volts = [2.6] * 4
    module.run(1)
    assert module.active == []


def test_a_monitor_chip_that_sees_a_reversal_names_the_lowest_cell_once():
    module = Protected({"module.front_end": "ltc6811"}, voltage_v=0.1)
    module.volts[2] = 0.0
    module.conditions = fault_bit("reverse_voltage")
    module.run(1)
    assert module.events() == [("reverse_voltage", 3, 0)]


def test_lithium_ion_cells_have_a_hard_limit_0_1_v_above_rated():
    for voltage_v, soonest_s, latest_s in ((4.29, 0.1, 0.2), (4.31, 0.04, 0.04)):  # two readings
        module = Protected(LITHIUM, voltage_v=4.15)
        module.volts[0] = voltage_v
        assert soonest_s <= module.seconds_until("overvoltage") <= latest_s


def test_heat_warns_then_trips_then_recovers():
    module = Protected()
    seen = []
    for module.temperature_c in (50, 60, 66, 62, 59, 50):
        module.run(1.1)
        seen.append(module.active)
    both = ["overtemperature", "temperature_warning"]
    assert seen == [[], both[1:], both, both, both[1:], []]


def cause(module, what, value):
    if what == "cell":
        module.volts[0] = value
    elif what == "board":
        module.measured.board_dc = 10 * value
    else:
        setattr(module, what, value)


def condition(fault, delay_s, settings=None):
    return fault, "conditions", fault_bit(fault), 0, delay_s, settings


# Each row of the table that has a delay: a value past its level, one past its release, and that delay.
DELAYED = [
    ("overvoltage", "cell", 2.87, 2.6, 0.4, None),
    ("overvoltage", "cell", 2.96, 2.6, 0.1, {"protection.overvoltage_delay_s": 0.4}),
    ("overvoltage_warning", "cell", 2.75, 2.6, 0.2, None),
    ("reverse_voltage", "cell", -0.2, 0.1, 0.2, None),
    ("overtemperature", "temperature_c", 70, 25, 0.5, None),
    ("overtemperature", "board", 100, 25, 1, None),
    ("temperature_warning", "temperature_c", 58, 25, 1, None),
    ("mismatch", "cell", 2.15, 2.6, 1, None),
    ("too_cold_to_charge", "temperature_c", -5, 25, 0.2, LITHIUM),
    condition("open_wire", 0.02),
    condition("adc_stuck", 0.02),
    condition("reference_failed", 0.05),
    condition("front_end_failed", 0.2, {"module.front_end": "ltc6811"}),
    condition("thermistor_failed", 0.5),
    condition("interlock_open", 0.01),
    *(condition(name, 1, LITHIUM) for name in ("undervoltage", "deep_discharge", "charging_forbidden")),
]


@pytest.mark.parametrize(("fault", "what", "bad", "good", "delay_s", "settings"), DELAYED)
def test_a_cause_that_comes_and_goes_adds_up(fault, what, bad, good, delay_s, settings):
    """It is there for half of the time, and never for the whole delay."""
    module = Protected(settings, voltage_v=good if what == "cell" else 2.6)
    if fault == "open_wire":  # its row names only the cells that the front end has marked
        module.parts.protection._report_cells = lambda number, *_: module.faults.report(number, 1, 0)
    half_s = max(0.01, delay_s / 2)
    for value in (bad, good) * 4:
        cause(module, what, value)
        module.run(half_s)
    assert fault in [kind for kind, *_ in module.events()]


def test_a_rare_short_excursion_is_forgotten():
    module = Protected(voltage_v=2.68)
    for module.volts[0], duration_s in ((2.88, 0.15), (2.68, 2.5)) * 4:
        module.run(duration_s)
    assert module.events() == []


def test_a_latched_fault_is_back_after_a_restart_with_its_cell_until_it_is_cleared():
    module = Protected()
    module.volts[1] = 0.0
    module.run(0.1)
    module.volts[1] = 2.0
    module.restart()
    module.run(0.1)
    assert module.active == ["open_wire"] and module.faults.names(FAULT_NAMES.index("open_wire"), 2)
    module.faults.clear()
    assert module.active == []


@pytest.mark.parametrize(("current_a", "clipped"), [(385, False), (400, True), (-400, True)])
def test_a_reading_at_the_end_of_the_sensors_range_counts_as_clipped(current_a, clipped):
    module = Protected()
    module.current_a = current_a
    module.step()
    assert module.fields[at.CLIPPED] == clipped


def test_a_cell_that_leaps_back_ends_the_open_wires_condition_in_that_cycle():
    module = Protected()
    for voltage_v, unwired in ((0.0, True), (2.0, False)):
        module.volts[1] = voltage_v
        module.run(0.02)
        assert bool(module.fields[at.ANY_UNWIRED]) == unwired == any(module.measured.unwired)


def test_a_trip_that_can_name_no_cell_is_logged_all_the_same():
    module = Protected()
    module.conditions = fault_bit("open_wire")
    assert module.seconds_until("open_wire")
    assert [event[:2] for event in module.events()] == [("open_wire", None)]


def test_a_mismatch_that_the_estimates_found_stands_until_they_withdraw_it():
    module, fault = Protected(), FAULT_NAMES.index("mismatch")
    module.faults.report(fault, 1, 30)
    for found in (True, False):
        module.estimates.mismatched = found
        module.run(0.1)
        assert module.faults.stands(fault) == found


def test_a_fault_without_a_delay_follows_its_detector_at_once():
    faults, fault = Protected().faults, FAULT_NAMES.index("saving_delayed")
    for present in (True, False):
        faults.sense(fault, present)
        assert faults.stands(fault) == present


def test_a_debouncer_refuses_more_rows_than_a_small_integer_has_bits():
    debounce = load("common.debounce")
    with pytest.raises(ValueError):
        debounce.Debouncer([0] * 31 * debounce.ROW, [], bytearray())


def test_a_current_that_comes_with_its_offset_taken_out_loses_none():
    current = Protected({"current.zero_a": 2}).parts.sensing.current
    assert current.offset_q18() == pytest.approx(2 / 400 * 2**18, rel=0.2)
    current.drop_offset()
    assert current.offset_q18() == 0
