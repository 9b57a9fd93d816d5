"""What was asked and what was tried, through new settings and resets."""

import gc
import weakref

import pytest

from tests.support.firmware import fault_bit
from tests.support.switching import BOTH, CONTACTOR, PRECHARGE, Switched
from ultracap.settings_file import parse_table
from ultracap_hil.bench import Bench
from ultracap_hil.plant.spec import PlantSpec
from ultracap_hil.port import load

OHM, STACK_V, TIMEOUT_S = 0.5, 8, 5
SHORT_A = STACK_V / OHM
TIME_OUT_J = STACK_V * SHORT_A * TIMEOUT_S
AUTO = {"contactor.auto_close": True}
SENSED = {"current.range_a": 40, "contactor.precharged_a": 0.2}
STATED = {**SENSED, "contactor.precharge_ohm": OHM}


class Site(Switched):
    """It saves as the firmware does. `link_a` flows through the precharge resistor, whose heat is counted."""

    link_a = heat_j = 0.0
    _relay_s = 0.0

    def __init__(self, settings=None, **module):
        self.begun_s = []
        super().__init__({"scan.period_s": 0.05, **(settings or {})}, **module)

    def rebuild(self):
        super().rebuild()
        self.saving = load("store.saving").Saving(self.storage, self.faults, lambda work: work())
        self.saving.configure(self.measured, self.parts.switches)

    def reset(self):
        self.storage = load("store.storage").Storage(self.storage._board)
        self.restart()

    def step(self):
        if self.contactor.outputs == PRECHARGE:
            self.begun_s += [self.storage.events.uptime_s] * (not self._relay_s)
            self._relay_s += self.period_s
            self.current_a = -self.link_a
            self.heat_j += self.link_a**2 * OHM * self.period_s
        else:
            self.current_a = self._relay_s = 0
        self.storage.events.advance(self.storage.settings.period_us)
        super().step()
        self.saving.step()

    def reset_in_precharge(self, after_s):
        """False if none begins."""
        if not self.seconds_while(lambda: self.contactor.outputs != PRECHARGE, 4):
            return False
        self.seconds_while(lambda: self.contactor.outputs, after_s)
        self.reset()
        return True


@pytest.mark.parametrize("settings", [AUTO, {"fitted.contactor": False}])
def test_a_request_to_open_outlasts_resets_until_one_to_close(settings):
    site = Site(settings)
    site.contactor.request(False)
    for _ in range(2):
        site.step()
        site.reset()
        assert not site.seconds_while(lambda: site.state == "open", 4)
    site.contactor.request(True)
    site.step()
    site.reset()
    site.run(4)
    assert site.contactor.permits == BOTH


def test_without_remember_open_each_start_closes():
    site = Site({**AUTO, "contactor.remember_open": False})
    site.contactor.request(False)
    site.run(1)
    site.reset()
    assert site.seconds_to("closed")


def test_a_request_to_close_outlasts_new_settings_but_no_reset():
    site = Site()
    site.contactor.request(True)
    site.rebuild()
    site.seconds_to("closed")
    site.reset()
    site.run(4)
    assert site.state == "open"


def test_a_recovery_does_not_undo_a_request_to_open():
    site = Site(AUTO)
    site.contactor.request(False)
    for site.conditions in (fault_bit("interlock_open"), 0):
        site.run(4)
    assert site.history == [0]


def test_a_hold_opens_and_leaves_the_request_standing():
    site = Site().closed()
    site.contactor.hold(2, True)
    site.run(4)
    assert site.state == "open"
    site.contactor.hold(2, False)
    assert site.seconds_to("closed")


def test_a_try_that_is_called_off_before_it_begins_costs_nothing():
    site = Site(AUTO)
    site.seconds_while(lambda: not site.storage.intent.booked_heat, 4)
    site.contactor.request(False)
    site.run(0.2)
    site.reset()
    assert (site.history, site.storage.intent.heat) == ([0], 0)


@pytest.mark.parametrize("lasts_s", [0.05, 0.7, 3])
@pytest.mark.parametrize("settings", [STATED, SENSED, {**STATED, "fitted.link_divider": True}])
def test_tries_into_a_short_that_resets_cut_off_share_one_time_out(settings, lasts_s):
    site = Site(AUTO | settings)
    site.link_a = SHORT_A
    assert not all(site.reset_in_precharge(lasts_s) for _ in range(12))
    assert site.active == ["precharge_timeout"]
    assert site.heat_j <= 1.1 * TIME_OUT_J  # the sensor's uncertainty, and one look
    assert not site.seconds_while(lambda: not site.contactor.outputs, 20)


def test_a_vehicle_that_asks_after_each_reset_gets_no_more_tries():
    site = Site(STATED)
    site.link_a = SHORT_A
    for _ in range(5):
        site.contactor.request(True)
        site.reset_in_precharge(3)
    assert site.heat_j <= 1.1 * TIME_OUT_J


def test_a_coil_that_resets_the_controller_is_given_up_too():
    site = Site(AUTO)
    for _ in range(10):
        site.seconds_while(lambda: not site.contactor.outputs & CONTACTOR, 4)
        site.reset()
    site.run(1)
    assert site.active == ["precharge_timeout"]


def test_key_offs_while_closed_add_up_to_nothing():
    site = Site(AUTO)
    for _ in range(10):
        site.seconds_to("closed")
        site.run(0.3)
        site.reset()
    assert site.active == []


def test_the_resistor_cools_in_ten_minutes():
    site = Site(STATED)
    site.link_a = SHORT_A
    for _ in range(2):
        site.contactor.request(True)
        site.seconds_to("precharging")
        site.run(4)
        site.contactor.request(False)
        site.run(1)
        site.storage.events.uptime_s += 600
    assert site.active == []


def loaded_link(share=0.1):
    site = Site(AUTO | STATED)
    site.link_a = share * SHORT_A
    assert site.seconds_until("precharge_timeout", 10)
    return site


def test_a_load_on_the_link_is_named_and_a_later_try_closes():
    site = loaded_link()
    assert site.events("load_on_link") == [
        ("load_on_link", None, pytest.approx(0.1 * SHORT_A * STACK_V, abs=1))
    ]
    site.link_a = 0
    site.reset()
    assert site.seconds_to("closed", 20) > 15


def test_it_tries_four_more_times_at_growing_pauses_and_then_waits_for_a_clear():
    site = loaded_link()
    for pause_s in (15, 60, 240, 960):
        site.run(1)
        site.contactor._in_state_us = (pause_s - 1) * 10**6
        assert site.seconds_to("precharging", 2) == pytest.approx(1, abs=0.2)
        assert site.seconds_until("precharge_timeout", 6)
        site.reset()
    site.contactor._in_state_us = 10**9
    assert not site.seconds_while(lambda: site.active, 2)


@pytest.mark.parametrize(("share", "tries"), [(0.6, 2), (1, 1)])
def test_a_heavy_load_gets_only_the_tries_that_one_time_outs_energy_allows(share, tries):
    site = loaded_link(share)
    for _ in range(3):
        site.contactor._in_state_us = 10**9
        site.storage.events.uptime_s += 1000
        site.run(7)
    assert len(site.begun_s) == tries
    assert site.heat_j <= 1.02 * TIME_OUT_J


def raised_by_a_try(rise_v):
    site = Site(AUTO, voltage_v=2.65)
    site.volts[2] = 2.88
    site.seconds_to("tripped")
    site.seconds_to("closed", 15)
    site.run(0.3)
    site.volts[2] += rise_v
    site.seconds_to("tripped")
    site.run(0.5)
    return site


def test_once_a_try_has_raised_a_high_cell_the_next_waits_40_s():
    assert raised_by_a_try(0.012).seconds_to("precharging", 45) == pytest.approx(39.5, abs=0.3)


def test_no_reset_lets_tries_raise_it_further_and_one_comes_once_it_has_sunk():
    site = raised_by_a_try(0.025)
    site.reset()
    site.run(1)
    for site.volts[2], closings in ((2.905, 1), (2.895, 2)):
        site.run(0.5)
        site.contactor.request(True)
        site.run(5)
        assert site.history.count(CONTACTOR) == closings


def test_an_earlier_closing_does_not_count_against_the_cure():
    site = Site(voltage_v=2.6).closed()
    site.volts[2] = 2.88
    site.seconds_to("tripped")
    site.contactor.request(True)
    assert site.seconds_to("closed")


def test_a_request_for_a_cure_outlasts_new_settings():
    site = Site(voltage_v=2.65)
    site.volts[2] = 2.88
    site.seconds_to("tripped")
    site.contactor.request(True)
    site.rebuild()
    assert site.seconds_to("closed")


def test_requests_that_cannot_be_read_leave_it_open():
    site = Site(AUTO)
    site.storage._board.flash |= {"intent.a": b"noise", "intent.b": b"noise"}
    site.reset()
    assert not site.seconds_while(lambda: site.state == "open", 4)


# The whole firmware.


def small_bench(settings):
    return Bench(PlantSpec(cells=3), {"scan.period_s": 0.05, **settings})


def test_a_clear_gives_the_resistor_a_whole_time_out_again():
    bench = Bench(PlantSpec(cells=3, link_f=1e6), {"scan.period_s": 0.05, **AUTO})
    assert bench.run(10, lambda: bench.heard.reported("faults"))
    bench.serial_client().clear_faults()
    assert bench.run(3, lambda: bench.plant.path.precharging)
    assert not bench.run(4, lambda: not bench.plant.path.precharging)


def test_turning_auto_close_off_during_a_trip_or_a_hold_leaves_it_open():
    bench = small_bench({**AUTO, "can.heartbeat_s": 5})
    bench.serial_client().change_settings(parse_table({"contactor.auto_close": False, "can.heartbeat_s": 0}))
    assert not bench.run(4, lambda: bench.plant.path.precharging)


def test_a_stale_pointer_to_the_old_components_keeps_little_alive():
    bench = small_bench({})
    old = bench.target.firmware.background.step
    windows = weakref.ref(old.monitoring.estimator.windows)
    bench.serial_client().change_settings(parse_table({"fan.on_c": 35}))
    gc.collect()
    assert (windows(), old is bench.target.firmware.background.step) == (None, False)


def test_a_restart_for_want_of_heap_keeps_a_request_to_open(monkeypatch):
    bench = small_bench({**AUTO, "contactor.remember_open": False})
    client = bench.serial_client()
    client.set_contactor(False)

    def no_room():
        raise MemoryError

    monkeypatch.setattr(bench.target.firmware.background, "_build", no_room)
    with pytest.raises(SystemExit):
        client.change_settings(parse_table({"fan.on_c": 35}))
    bench.power_cycle()
    assert not bench.run(4, lambda: bench.plant.path.precharging)
    bench.power_cycle()
    assert bench.run(4, lambda: bench.plant.path.precharging)


@pytest.mark.parametrize("failing", ["can_start", "find_sectors"])
def test_an_exception_that_escapes_the_scheduler_is_latched_once(failing, monkeypatch):
    bench = small_bench(AUTO)
    bench.crashes_expected, harness = 2, bench.harness
    for _ in range(2):
        writes = harness.flash_writes + harness.pages_programmed

        def fail_once(*_arguments):
            monkeypatch.undo()
            raise RuntimeError("at the start")

        monkeypatch.setattr(harness, failing, fail_once)
        with pytest.raises(RuntimeError, match="at the start"):
            load("scheduler").run(harness)
    assert harness.flash_writes + harness.pages_programmed == writes
    bench.power_cycle()
    assert not bench.run(3, lambda: bench.plant.outputs)
    assert bench.heard.reported("faults") == ["crash"]
