"""The verdict and the test resistor's pulses, on the bench and against the plant's truth."""

import pytest

from tests.support.backup import QUICK, SMALL, Backup, duty
from ultracap_hil.bench import Bench
from ultracap_hil.plant import loads
from ultracap_hil.rig.words.backup import wear_and_count
from ultracap_protocol.health import read_test

DUTY = duty(20, 12, 4.5) | QUICK


def test_without_a_whole_duty_there_is_no_verdict():
    bench = Bench(SMALL, {"backup.power_w": 20, "backup.duration_s": 12} | QUICK)
    status = bench.serial_client().status()
    assert (status["hold_up_s"], status["backup_ready"]) == (None, None)


def test_cells_that_were_never_measured_count_as_at_their_end_of_life():
    sheet = {"cell.capacitance_f": 100, "cell.esr_ohm": 0.01}
    bench = Backup(settings=DUTY | sheet, capacitance_f=80, esr_ohm=0.02, capacitance_spread=0, esr_spread=0)
    assert 0.9 < bench.share() <= 1
    assert bench.status()["backup_age_s"] is None


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        (duty(20, 27, 4.5), "unmeasured"),
        (duty(20, 40, 4.5), "low_charge"),
        (duty(60, 6, 4.5) | {"protection.overcurrent_a": 9}, "current_limit"),
    ],
)
def test_it_says_why_it_is_not_ready(settings, reason):
    status = Backup(settings=settings | QUICK).status()
    assert (status["backup_ready"], status["backup_reason"]) == (False, reason)


def test_an_opening_and_a_trip_end_it_at_once():
    bench = Backup(settings=DUTY)
    assert bench.status()["backup_ready"] is True
    bench.client.set_contactor(False)
    assert bench.run(0.1, lambda: bench.heard.reported("backup_reason") == "open")
    bench.plant.interlock_closed = False
    assert bench.run(0.2, lambda: bench.heard.reported("backup_reason") == "tripped")


def test_without_a_thermistor_the_cells_count_as_cold():
    assert Backup(settings=DUTY, has_thermistor=False, ambient_c=-40, esr_at_c=25).share() < 0.8


@pytest.mark.long
def test_it_stays_under_the_truth_through_an_outage_and_the_recharge():
    bench = Backup(settings=DUTY)
    bench.pulse()
    assert 0.9 < bench.share() <= 1
    for load, seconds in (loads.constant_power(-20), 20), (loads.Supply(7.5, 8), 16):
        bench.plant.set_load(load)
        for _ in range(seconds // 4):
            bench.run(3.9)
            assert bench.share() <= 1


def test_the_measurement_outlasts_a_restart_and_then_grows_too_old():
    bench = Backup(settings=duty(20, 23, 4.5) | QUICK | {"backup.max_age_h": 1, "standstill.interval_h": 0})
    bench.pulse()
    bench.power_cycle()
    bench.close_contactor()
    bench.run(2)
    assert (bench.status()["backup_ready"], bench.status()["backup_age_s"]) == (True, 0)
    wear_and_count(bench, 2.1 / 8766, bench.power_cycle)
    bench.close_contactor()
    bench.run(2)
    assert (bench.status()["backup_reason"], bench.status()["backup_age_s"]) == ("unmeasured", 7200)


def test_pulses_without_a_charger_stop_short_of_the_duty():
    bench = Backup(settings=duty(20, 17, 4.5) | QUICK, charger_a=0)
    unready = []
    bench.cycle_hooks.append(lambda: bench.heard.reported("backup_ready") or unready.append(bench.time_s))
    bench.pulse()
    assert bench.plant.path.resistor.taken_j > 0
    assert bench.truth_s() > 17
    assert not unready


def test_a_module_with_nothing_to_spare_gets_no_pulse_and_says_so():
    quick_watch = {"standstill.leakage_s": 10}
    bench = Backup(settings=duty(20, 20.5, 4.5) | QUICK | quick_watch)
    bench.pulse()
    bench.run(27)
    assert bench.status()["backup_ready"]
    assert bench.plant.path.resistor.taken_j == 0
    assert read_test(lambda word: bench.client.request("read_health", 0, word))["outcome"] == "no_reserve"


def test_neither_requests_nor_resets_overheat_the_resistor():
    bench = Backup(settings=QUICK | {"backup.resistor_j": 100}, test_resistor_w=8)
    for _ in range(3):
        bench.client.request("run_test", 0, 1)
        assert bench.run(20, lambda: bench.plant.path.resistor.siemens)
        bench.run(3)
        bench.power_cycle()
    assert 50 < bench.plant.path.resistor.most_excess_j <= 100
    assert bench.client.status()["faults"] == []  # though the contactor was open for the later pulses
