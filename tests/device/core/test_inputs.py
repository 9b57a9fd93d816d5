"""What the protection makes of inputs that have failed, on the whole firmware."""

from ultracap.settings_file import parse_table
from ultracap_hil.bench import Bench
from ultracap_hil.plant import loads
from ultracap_hil.plant.spec import PlantSpec


def faults(bench):
    return bench.heard.reported("faults")


def test_a_thermistor_that_heat_has_killed_ends_no_overtemperature():
    bench = Bench(PlantSpec(cells=2, ambient_c=70))
    bench.run(0.7)
    bench.plant.sensors.thermistor = "open"
    bench.run(0.8)
    assert {"overtemperature", "thermistor_failed"} <= set(faults(bench))


def test_a_thermistor_that_fails_in_the_cool_is_forgotten_and_starts_the_fan():
    bench = Bench(PlantSpec(cells=2))
    bench.run(0.1)
    bench.plant.sensors.thermistor = "open"
    assert bench.run(1, lambda: bench.plant.cells.fan_on)
    bench.run(0.1)
    assert (faults(bench), bench.heard.reported("temperature_c")) == (["thermistor_failed"], None)


def test_a_stuck_adc_is_taken_for_no_temperature():
    bench = Bench(PlantSpec(cells=2))
    bench.run(0.1)
    bench.plant.adc.stuck_at = 300  # as a thermistor, 100 degrees
    bench.run(0.7)
    assert faults(bench) == ["adc_stuck"]


def test_voltages_that_have_stopped_coming_trip_and_an_open_interlock_is_still_seen():
    bench = Bench(PlantSpec(cells=2, front_end="ltc6811"))
    bench.run(0.1)
    bench.plant.chips.fail(1, "dead")
    bench.plant.interlock_closed = False
    bench.run(0.4)
    assert faults(bench) == ["front_end_failed", "interlock_open"]


def test_a_cell_past_the_hard_level_can_be_discharged():
    bench = Bench(PlantSpec(cells=6, start_v=2.7, cell_start_v={2: 3.1}, has_link_divider=True))
    bench.plant.set_load(loads.constant_current(-50))
    bench.run(0.1)
    bench.close_contactor()
    bench.run(0.3)
    assert bench.plant.current_a == -50 and "overvoltage" in faults(bench)


def test_a_cell_that_rebounds_over_the_hard_level_between_loads_can_go_on_discharging():
    bench = Bench(PlantSpec(cells=6, start_v=2.7, cell_start_v={2: 3.07}, has_link_divider=True))
    bench.run(0.1)
    bench.close_contactor()
    bench.plant.set_load(loads.steps([(0.2, -150), (0.3, 0), (1, -50)]))
    bench.run(0.8)
    assert bench.plant.current_a == -50


def test_voltages_that_have_stopped_coming_are_no_longer_told():
    bench = Bench(PlantSpec(cells=2, front_end="ltc6811"))
    bench.run(0.3)
    assert all(cell["voltage_v"] for cell in bench.status()["cells"])
    bench.plant.chips.fail(1, "dead")
    bench.run(1.5)
    assert [cell["voltage_v"] for cell in bench.can_client().status()["cells"]] == [None, None]


def test_a_loop_that_is_not_fitted_is_not_watched_and_its_trip_ends():
    bench = Bench(PlantSpec(cells=2))
    bench.plant.interlock_closed = False
    bench.run(0.1)
    for change, standing in (({"fan.on_c": 30}, ["interlock_open"]), ({"fitted.interlock": False}, [])):
        bench.serial_client().change_settings(parse_table(change))
        bench.run(0.1)
        assert faults(bench) == standing
