import math

import pytest

from ultracap_hil.port import load


def settled(thermistor_share, chip_v=0.706):
    temperatures = load("measure.temperature").Temperatures()
    temperatures.update(round(32768 * thermistor_share), round(32768 * chip_v / 3.3))
    return temperatures


@pytest.mark.parametrize("temperature_c", range(-40, 126, 11))
def test_the_thermistor_follows_its_b_equation(temperature_c):
    ratio = math.exp(3435 * (1 / (temperature_c + 273.15) - 1 / 298.15))
    assert settled(ratio / (1 + ratio)).module_dc / 10 == pytest.approx(temperature_c, abs=0.3)


@pytest.mark.parametrize("share", [0, 0.01, 0.99, 1])
def test_an_open_or_shorted_thermistor_is_no_temperature(share):
    temperatures = settled(share)
    assert (temperatures.thermistor_bad, temperatures.module_dc) == (True, -32768)


@pytest.mark.parametrize("temperature_c", [-40, 27, 100])
def test_the_processors_sensor_follows_its_data_sheet(temperature_c):
    chip_v = 0.706 - 0.001721 * (temperature_c - 27)
    assert settled(0.5, chip_v).board_dc / 10 == pytest.approx(temperature_c, abs=0.3)


def test_the_cycle_in_which_the_wire_breaks_cools_nothing():
    temperatures = settled(0.19)
    hot_dc = temperatures.module_dc
    for share in (0.19 * 0.6 + 0.4, 1):  # two of five scans, then all
        temperatures.update(round(32768 * share), 7000)
    assert (temperatures.thermistor_bad, temperatures.module_dc) == (True, hot_dc)
