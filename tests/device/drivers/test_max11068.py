from functools import reduce

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.chips import LITHIUM, chip_bench, faults, record_transfers
from ultracap_hil.plant import max11068
from ultracap_hil.port import load


def pec8(data):
    return reduce(lambda remainder, byte: load("drivers.max11068").PEC_TABLE[remainder ^ byte], data, 0)


def test_the_pec_has_the_check_value_of_crc_8_smbus():
    assert pec8(b"123456789") == max11068.pec(b"123456789") == 0xF4


@given(st.binary(max_size=16))
def test_the_table_gives_the_remainder_of_a_long_division(data):
    assert pec8(data) == max11068.pec(data)


def test_the_ladder_is_enumerated_before_anything_else():
    bench = chip_bench("max11068")
    frames = record_transfers(bench, "i2c_transfer")
    bench.power_cycle()
    hello, roll_call, last_address = frames[:3]
    assert (hello.hex(), roll_call.hex(), last_address[:4].hex()) == ("e0", "4001", "40010002")
    assert {frame[0] for frame in frames[3:]} == {0x40, 0xA0, 0x90}  # all; addresses 1 and 2, mirrored


@pytest.mark.parametrize("cells", [12, 31])
def test_a_ladder_with_another_number_of_chips_is_not_used(cells):
    bench = chip_bench("max11068")
    bench.serial_client().set_contactor(False)
    bench.run(0.2)
    bench.serial_client().change_settings({"module.cells": cells})
    assert bench.run(0.5, lambda: "front_end_failed" in faults(bench))


def test_the_chips_own_alarm_follows_the_voltage_limits_with_hysteresis():
    bench = chip_bench("max11068", cells=16, **LITHIUM)
    alarms = []
    for voltage_v in (3.7, 4.28, 4.225, 4.17, 2.77, 2.825, 2.88):
        bench.plant.sense_errors_v[14] = voltage_v - bench.plant.cell_v[14]
        bench.run(0.06)
        alarms.append([chip.alarm for chip in bench.plant.chips.chips])
    assert alarms == [[False, bool(alarm)] for alarm in (0, 1, 1, 0, 1, 1, 0)]
