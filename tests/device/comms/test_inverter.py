"""The inverter's frames, against those captured between a BYD battery and a Victron system.

The captures and the alarms' places are from the README of github.com/dfch/BydCanProtocol. Pylontech's bits
are those of github.com/juamiso/PYLON_EMU.
"""

import struct
from types import SimpleNamespace

import pytest

from tests.support.firmware import Assessed, level
from ultracap_hil.bench import Bench
from ultracap_hil.plant import loads
from ultracap_hil.plant.spec import PlantSpec
from ultracap_hil.port import load
from ultracap_protocol.faults import FAULT_NAMES, FAULTS, TRIP

records = load("common.records")


def frames_of(module):
    sent = {}
    can = SimpleNamespace(send=lambda identifier, data: sent.update({identifier: bytes(data)}))
    inverter = load("comms.inverter").Inverter(
        module.storage.settings, can, module.faults, module.measured, module.estimates, module.parts.limits
    )
    while not inverter.send_next():
        pass
    return sent


def assessed(maker, **settings):
    return Assessed({"can.inverter": maker, **settings})


def test_the_captured_batterys_values_give_its_bytes():
    module = Assessed({"can.inverter": "victron"}, cells=24, voltage_v=2.0)
    limits, voltages = module.parts.limits, module.measured
    limits.charge_mv, limits.discharge_mv = 58_400, 43_000
    limits.charge_ma = limits.discharge_ma = 128_000
    module.estimates.figures[records.USABLE], module.estimates.figures[records.RESTORABLE] = (
        2_000_000,
        1_030_000,
    )
    voltages.stack_levels = 531_000
    module.measured.mean_ma, module.measured.module_dc = -700, 140
    frames = frames_of(module)
    voltages.lowest, voltages.highest = level(3.306), level(3.329)
    frames[0x373] = frames_of(module)[0x373]
    assert {identifier: data.hex(" ").upper() for identifier, data in frames.items()} == {
        0x351: "48 02 00 05 00 05 AE 01",
        0x355: "43 00 64 00 00 00 00 00",
        0x356: "BE 14 F9 FF 8C 00 00 00",
        0x35A: "AA AA AA AA AA AA AA AA",
        0x360: "00 00 00 00 00 00 00 00",
        0x373: "EA 0C 01 0D 1F 01 1F 01",  # the battery had a second thermometer, at 22 01
        0x35E: b"ULTRACAP".hex(" ").upper(),
    }


@pytest.mark.parametrize(
    ("fault", "current_ma", "victron", "pylontech"),
    [
        ("overvoltage", 0, "05 00 00 00 00 00 00 00", "02 00 00 00"),
        ("reverse_voltage", 0, "11 00 00 00 00 00 00 00", "04 00 00 00"),
        ("overtemperature", 0, "41 00 00 00 00 00 00 00", "08 00 00 00"),
        ("overcurrent", -400_000, "01 40 00 00 00 00 00 00", "80 00 00 00"),
        ("overcurrent", 400_000, "01 00 01 00 00 00 00 00", "00 01 00 00"),
        ("contactor_welded", 0, "01 00 44 00 00 00 00 00", "00 08 00 00"),
        ("adc_drift", 0, "01 00 40 00 00 00 00 00", "00 08 00 00"),
        ("overvoltage_warning", 0, "00 00 00 00 04 00 00 00", "00 00 02 00"),
        ("temperature_warning", 0, "00 00 00 00 40 00 00 00", "00 00 08 00"),
        ("too_cold_to_charge", 0, "00 00 00 00 00 10 00 00", "00 00 10 00"),
        ("mismatch", 0, "00 00 00 00 00 00 00 01", "00 00 00 00"),
    ],
)
def test_each_fault_sets_its_alarm(fault, current_ma, victron, pylontech):
    frames = {}
    for maker in ("victron", "pylontech"):
        module = assessed(maker)
        module.faults.report(FAULT_NAMES.index(fault), 0, current_ma)
        frames |= frames_of(module)
    assert frames[0x35A] == bytes(0xAA ^ 3 * active for active in bytes.fromhex(victron))
    assert frames[0x359] == bytes.fromhex(pylontech) + b"\x01PN\0"


def test_a_victron_system_may_charge_0_4_v_higher_and_leave_a_small_cell_under_its_rating():
    module = Assessed({"can.inverter": "victron", "protection.charge_limit_v": 2.7}, cells=24, voltage_v=2.66)
    module.parts.limits.charge_mv = 24 * 2700
    limit_v = struct.unpack_from("<H", frames_of(module)[0x351])[0] / 10
    rise_v = (limit_v + 0.4) / 24 - 2.66
    assert 2.66 < 2.66 + rise_v / 0.75 <= 2.7  # a cell of three quarters of the mean capacitance


def test_every_trip_is_an_alarm():
    module = assessed("pylontech")
    for number in (number for number, fault in enumerate(FAULTS) if fault.reaction == TRIP):
        module.faults.report_once(number, 0, 0)
        module.faults.report(number, 0, 0)
        assert any(frames_of(module)[0x359][:2]), FAULT_NAMES[number]
        module.faults.release(number)
        module.faults.clear()


@pytest.mark.parametrize("delay_s", [2, 10])
@pytest.mark.parametrize("direction", [1, -1])
def test_a_limit_that_is_obeyed_late_takes_the_first_cell_to_its_end_and_no_further(delay_s, direction):
    """Ideal cells, of which one has 80 % of the data sheet's 2000 F and starts 0.2 V nearer to the end."""
    module = Assessed({"can.inverter": "pylontech", "can.inverter_delay_s": delay_s})
    volts, capacitances_f = [2.0 + 0.2 * direction, 2.0, 2.0, 2.0], [1600, 2000, 2000, 2000]
    waiting_a = [0.0] * delay_s
    module.parts.limits.charge_ma = module.parts.limits.discharge_ma = 360_000
    for _ in range(12 * (delay_s + 1)):
        module.volts = volts
        module.run(0.25)
        _, charge, discharge, _ = struct.unpack("<4h", frames_of(module)[0x351])
        waiting_a.append((charge if direction > 0 else -discharge) / 10)
        current_a = 1.1 * waiting_a.pop(0)
        volts = [cell_v + current_a / farad for cell_v, farad in zip(volts, capacitances_f, strict=True)]
        assert 1.35 <= volts[0] <= 2.7
    # The charge limit, or the minimum; with 4 cells, 0.2 V of the stack are 50 mV.
    assert volts[0] == pytest.approx(2.673 if direction > 0 else 1.35, abs=0.051)
    assert frames_of(module)[0x355][0] == (100 if direction > 0 else 0)


def test_the_limits_leave_room_for_a_tenth_of_overshoot():
    module = Assessed({"can.inverter": "victron", "protection.overcurrent_a": 20})
    module.parts.limits.charge_ma = module.parts.limits.discharge_ma = 19_400
    _, charge, discharge, _ = struct.unpack("<4h", frames_of(module)[0x351])
    assert 170 <= charge == discharge <= 200 / 1.1


@pytest.mark.parametrize(
    ("maker", "identifier", "asked"), [("victron", 0x360, 0xFF), ("pylontech", 0x35C, 0xB0)]
)
def test_a_cell_well_under_its_minimum_asks_for_a_charge_if_one_is_allowed(maker, identifier, asked):
    module = Assessed({"can.inverter": maker}, voltage_v=1.25)
    assert frames_of(module)[identifier][0] == 0
    module.parts.limits.charge_ma = 100_000
    assert frames_of(module)[identifier][0] == asked


def test_the_charge_for_a_reversed_cell_is_small_and_no_alarm_stops_it():
    module = Assessed({"can.inverter": "victron"}, voltage_v=-0.15)
    frames = frames_of(module)
    assert module.active == ["reverse_voltage"]
    assert (struct.unpack("<4h", frames[0x351])[1:3], frames[0x360][0]) == ((80, 0), 0xFF)
    assert frames[0x35A].hex(" ") == "aa aa aa aa 9a aa aa aa"
    module.faults.report(FAULT_NAMES.index("interlock_open"), 0, 0)
    assert frames_of(module)[0x351][2:6] == bytes(4)


@pytest.mark.parametrize("telemetry", [True, False])
def test_no_frame_tells_of_a_charge_before_it_is_known(telemetry):
    """18 cells at 2.6 V hold (2.6**2 - 1.35**2) / (2.7**2 - 1.35**2) = 90 % of their window."""
    settings = {"can.inverter": "victron", "can.telemetry": telemetry}
    bench, percents = Bench(PlantSpec(cells=18, start_v=2.6), settings), []
    bench.can_taps.append(lambda identifier, data: identifier == 0x355 and percents.append(data[0]))
    bench.cycle_hooks.append(lambda: percents.append(bench.heard.reported("usable_percent")))
    bench.run(0.4)
    bench.serial_client().change_settings({"fan.on_c": 300})
    bench.run(0.4)
    assert {85 < percent < 100 for percent in percents if percent is not None} == {True}


def test_the_firmware_sends_each_frame_every_second_and_a_trip_at_once():
    settings = {"can.inverter": "pylontech", "can.telemetry": False}
    bench, frames = Bench(PlantSpec(cells=6), settings), []
    bench.can_taps.append(lambda identifier, data: frames.append((identifier, data)))
    bench.run(0.5)
    top, charge, discharge, _ = struct.unpack("<4h", dict(frames)[0x351])
    assert (charge, discharge, dict(frames)[0x35C][0]) == (0, 0, 0)
    assert 150 < top <= 162  # while open too: told 0 V, an inverter may try to empty the module
    bench.close_contactor()
    bench.run(0.3)
    frames.clear()
    bench.run(2)
    assert sorted(identifier for identifier, _ in frames) == sorted(
        [0x351, 0x355, 0x356, 0x359, 0x35C, 0x35E] * 2
    )
    assert (dict(frames)[0x35C][0], dict(frames)[0x35E]) == (0xC0, b"PYLON   ")
    bench.plant.set_load(loads.constant_current(-500))
    bench.run(1, lambda: not bench.plant.outputs)
    bench.run(0.1)
    assert (dict(frames)[0x351][2:6], dict(frames)[0x359][0]) == (bytes(4), 0x80)
