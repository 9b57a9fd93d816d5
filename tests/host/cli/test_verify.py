"""What `verify` says of an installation."""

import pytest

from ultracap_hil.plant.spec import PlantSpec


def lines(cli, result):
    checks = cli("verify", "--no-files", "--json").json["checks"]
    return {check["name"]: check["detail"] for check in checks if check["result"] == result}


def test_it_says_what_is_lost_with_each_absent_part(cli, plug_in):
    parts = ("contactor", "current_sensor", "thermistor", "interlock", "balancer")
    plug_in(PlantSpec(cells=2, **{f"has_{part}": False for part in parts}))
    warned = lines(cli, "warning")
    assert list(warned) == [f"no {part.replace('_', ' ')}" for part in parts]
    assert "no overcurrent trip" in warned["no current sensor"]


@pytest.mark.parametrize("has_contactor", [False, True])
def test_a_coordinated_module_is_judged_with_its_strings_sensor_contactor_and_voltage(
    cli, plug_in, has_contactor
):
    module = PlantSpec(cells=4, precharge_ohm=22, has_contactor=has_contactor, has_current_sensor=False)
    plug_in(module, {"pack.coordinated": True, "pack.series": 8, "can.node": 7})
    assert lines(cli, "warning") == {}


def test_it_names_the_true_trip_level_of_a_doubtful_calibration(cli, plug_in):
    plug_in(PlantSpec(cells=2), {"calibration.cell_1_gain": 2.021 / 2.201})
    assert "cell 1" in (detail := lines(cli, "warning")["calibration"]) and "a true 3.10 V" in detail


@pytest.mark.parametrize(
    ("module", "settings", "name", "advice"),
    [
        ({"capacitance_f": 100, "esr_ohm": 0.012}, {}, "current range", "does not suit cells that bear 27 A"),
        ({}, {"can.inverter": "victron"}, "current range", "protection.overcurrent_a=192"),
        ({"precharge_ohm": 100}, {}, "precharge", "fit the link's divider"),
        ({"precharge_ohm": 3}, {"contactor.precharged_a": 1}, "precharge", "a surge of up to 1340 A"),
    ],
)
def test_it_warns_of_parts_that_do_not_suit_each_other(cli, plug_in, module, settings, name, advice):
    plug_in(PlantSpec(cells=4, **module), settings)
    assert advice in lines(cli, "warning")[name]


def test_it_shows_the_link_and_warns_of_a_reference_that_is_halfway_to_a_trip(cli, plug_in):
    bench = plug_in(PlantSpec(cells=4, link_v=5, has_link_divider=True, has_fixed_reference=True))
    passed = lines(cli, "passed")
    assert float(passed["link"].split()[0]) == pytest.approx(5, abs=0.1) and "fixed reference" in passed
    bench.plant.adc.gain = 1.015
    assert "adc.reference_v=2.53" in lines(cli, "warning")["fixed reference"]
