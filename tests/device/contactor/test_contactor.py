"""Each transition of the contactor's sequence, and those that must not happen."""

import pytest

from tests.support.firmware import at, fault_bit
from tests.support.switching import BOTH, CHARGE, CONTACTOR, DISCHARGE, PRECHARGE, Switched
from ultracap_protocol.faults import FAULT_NAMES

HEARTBEAT_LOST = FAULT_NAMES.index("heartbeat_lost")


def test_open_stays_open_without_a_request():
    module = Switched()
    module.run(3)
    assert (module.state, module.history) == ("open", [0])


def test_open_to_closed_goes_through_precharge_and_overlaps_it():
    module = Switched().precharging()
    module.run(2)
    assert module.state == "precharging"
    module.current_a = -1
    module.run(1)
    assert module.history == [0, PRECHARGE, PRECHARGE | CONTACTOR, CONTACTOR]
    assert module.events() == [("contactor_closed", None, 0)]


def test_precharge_does_not_end_on_a_short_dip_of_the_current():
    module = Switched().precharging()
    for module.current_a in (0, -20) * 5:
        module.run(0.1)
    assert module.state == "precharging"


def test_precharge_into_a_short_times_out_and_latches():
    module = Switched().precharging()
    assert module.seconds_until("precharge_timeout", 6) == pytest.approx(5, abs=0.02)
    module.current_a = 0
    module.run(3)
    assert (module.state, module.history) == ("tripped", [0, PRECHARGE, 0])
    module.faults.clear()
    module.run(3)
    assert module.state == "open"


def test_precharge_of_an_empty_module_may_last_while_it_fills():
    module = Switched(voltage_v=0.0).precharging(20)
    for _ in range(150):
        module.volts = [voltage_v + 0.001 for voltage_v in module.volts]
        module.run(0.1)
    assert (module.state, module.active) == ("precharging", [])


@pytest.mark.parametrize("start", [Switched.precharging, Switched.closed])
def test_a_trip_opens_in_its_own_cycle_and_a_recovery_does_not_close(start):
    module = start(Switched())
    module.conditions = fault_bit("interlock_open")
    assert module.seconds_until("interlock_open")
    assert (module.state, module.contactor.outputs) == ("tripped", 0)
    module.conditions = module.current_a = 0
    module.run(4)
    assert (module.state, module.contactor.outputs) == ("open", 0)


def test_with_auto_close_a_recovery_closes_but_not_at_once():
    module = Switched({"contactor.auto_close": True}).closed()
    module.conditions = fault_bit("interlock_open")
    module.run(0.1)
    module.conditions = 0
    module.run(1.7)
    assert module.contactor.outputs == 0
    module.run(1.5)
    assert module.state == "closed"


def test_with_auto_close_a_standing_trip_drives_nothing():
    module = Switched({"contactor.auto_close": True})
    module.conditions = fault_bit("interlock_open")
    module.storage.intent.wanted = True
    module.run(4)
    assert module.history == [0]


def test_closed_to_open_on_request():
    module = Switched().closed()
    module.storage.intent.wanted = False
    module.step()
    assert (module.state, module.contactor.outputs) == ("open", 0)
    assert module.events("contactor_opened")


def test_contacts_that_stay_closed_are_welded_until_they_part_and_it_is_cleared():
    module = Switched().closed()
    module.storage.intent.wanted, module.seen_closed = False, True
    assert module.seconds_until("contactor_welded") <= 0.5
    module.faults.clear()
    assert module.active == ["contactor_welded"]
    module.seen_closed = None
    module.run(0.1)
    module.faults.clear()
    assert module.active == []


@pytest.mark.parametrize(("feedback", "fault"), [(False, "contactor_welded"), (True, "current_implausible")])
def test_a_current_through_the_open_contactor_trips(feedback, fault):
    module = Switched({"contactor.feedback": feedback})
    module.current_a, module.storage.intent.wanted = 30, True
    assert module.seconds_until(fault) <= 1
    assert module.history == [0]


def test_contacts_that_do_not_follow_the_coil_trip():
    module = Switched().closed()
    module.seen_closed = False
    assert 0.1 < module.seconds_until("contactor_stuck_open") <= 0.25


def test_without_an_auxiliary_contact_its_pin_is_ignored():
    module = Switched({"contactor.feedback": False})
    module.seen_closed = False
    module.closed().run(2)
    assert module.active == []


def test_time_in_one_state_stays_a_small_integer():
    module = Switched({"scan.period_s": 0.05}).closed()
    for _ in range(22_000):
        module.contactor.step()
    assert module.state == "closed"
    assert max(value for value in vars(module.contactor).values() if isinstance(value, int)) < 2**30


def test_a_trip_refuses_a_request_to_close_but_not_one_to_open():
    module = Switched()
    module.conditions = fault_bit("interlock_open")
    module.run(0.1)
    assert (module.contactor.request(True), module.contactor.request(False)) == (False, True)
    module.conditions = 0
    module.run(3)
    assert module.history == [0]


def reviving(current_a):
    """A cell is reversed, and the contactor is asked to close."""
    module = Switched(voltage_v=0.02)
    module.volts[1] = -0.15
    module.run(0.5)
    assert module.active == ["reverse_voltage"]
    assert module.contactor.request(True)
    return module.precharging(current_a)


def test_a_reversed_cell_is_charged_through_the_resistor_and_closes_only_once_it_is_back():
    module = reviving(20)
    module.run(2)
    assert module.history == [0, PRECHARGE]
    module.volts[1] = 0.0
    module.run(0.3)
    module.current_a = 0
    module.run(1)
    assert (module.state, module.active) == ("closed", [])


@pytest.mark.parametrize("current_a", [0, -20])
def test_a_reversed_cell_that_nothing_charges_opens_again(current_a):
    module = reviving(current_a)
    module.run(0.25)
    assert module.state == "tripped"
    module.current_a = 0
    module.run(3)
    assert module.history == [0, PRECHARGE, 0]


def test_another_trip_ends_the_charging_of_a_reversed_cell():
    module = reviving(20)
    module.conditions = fault_bit("interlock_open")
    assert module.seconds_until("interlock_open")
    assert module.contactor.outputs == 0


def test_a_contact_that_chatters_adds_up_and_a_bounce_does_not():
    module = Switched().closed()
    for module.seen_closed, duration_s in ((False, 0.1), (True, 1)) * 2:
        module.run(duration_s)
    assert module.active == []
    for module.seen_closed in (False, True) * 8:
        module.run(0.05)
    assert "contactor_stuck_open" in module.active


def test_nothing_is_permitted_until_the_contacts_have_closed():
    module = Switched().precharging()
    module.run(0.5)
    assert module.contactor.permits == 0
    module.current_a = 0
    module.seconds_to("closed")
    module.run(0.05)
    assert module.contactor.permits == 0
    module.run(0.1)
    assert module.contactor.permits == BOTH


def test_a_request_to_open_ends_a_precharge():
    module = Switched().precharging()
    module.contactor.request(False)
    module.step()
    assert (module.state, module.history) == ("open", [0, PRECHARGE, 0])


def asked_to_open(settings=None):
    module = Switched(settings).closed()
    module.current_a = -280
    module.run(0.1)
    module.contactor.request(False)
    module.step()
    assert (module.state, module.contactor.permits) == ("closed", 0)
    return module


@pytest.mark.parametrize(("falls_after_s", "opens_after_s"), [(0.02, 0.1), (0.3, 0.3)])
def test_a_request_to_open_lowers_the_limits_and_waits_for_the_current(falls_after_s, opens_after_s):
    module = asked_to_open()
    module.run(falls_after_s)
    module.current_a = 0
    assert falls_after_s + module.seconds_to("open") == pytest.approx(opens_after_s, abs=0.015)


@pytest.mark.parametrize("settings", [None, {"fitted.current_sensor": False}])
def test_it_waits_no_longer_than_is_set_and_without_a_sensor_no_shorter(settings):
    assert asked_to_open(settings).seconds_to("open") == pytest.approx(0.5, abs=0.015)


def test_a_trip_does_not_wait_for_the_current():
    module = asked_to_open()
    module.conditions = fault_bit("interlock_open")
    assert module.seconds_to("tripped") <= 0.02


def test_a_request_to_close_during_the_wait_gives_the_limits_back():
    module = asked_to_open()
    module.contactor.request(True)
    module.run(1)
    assert (module.state, module.contactor.permits) == ("closed", BOTH)


def test_outputs_that_the_core_has_dropped_stay_off():
    module = Switched().closed()
    module.fields[at.CUT] = 1
    module.step()
    module.fields[at.CUT] = 0
    module.run(3)
    assert module.history[-2:] == [CONTACTOR, 0]


def test_nothing_closes_while_the_vehicle_is_silent():
    module = Switched()
    module.faults.report(HEARTBEAT_LOST, 0, 0)
    assert not module.contactor.request(True)
    module.storage.intent.wanted = True
    module.run(1)
    assert module.history == [0]


def overcharged(settings=None, voltage_v=2.9):
    module = Switched(settings, voltage_v=2.65)
    module.volts[2] = voltage_v
    module.run(0.6)
    assert (module.state, module.contactor.request(True)) == ("tripped", True)
    return module


def test_an_overvoltage_closes_for_discharge_alone_until_the_cell_is_back():
    module = overcharged().closed()
    module.current_a = -50
    module.run(0.5)
    assert (module.contactor.permits, "overvoltage" in module.active) == (DISCHARGE, True)
    module.volts[2] = 2.79
    module.run(0.5)
    assert (module.state, module.contactor.permits) == ("closed", BOTH)


@pytest.mark.parametrize(("current_a", "voltage_v", "within_s"), [(6, 2.9, 0.01), (0, 2.92, 0.15)])
def test_a_charge_that_the_sensor_or_the_cell_shows_opens_it_again(current_a, voltage_v, within_s):
    module = overcharged().closed()
    module.current_a, module.volts[2] = current_a, voltage_v
    assert module.seconds_to("tripped") <= within_s


def test_a_charger_on_the_link_is_found_before_the_contactor_closes():
    module = overcharged().precharging(2)
    assert module.seconds_to("tripped") <= 0.11
    assert module.history == [0, PRECHARGE, 0]


def test_tries_that_each_let_charge_in_end_but_a_load_is_still_served():
    module = overcharged().closed()
    module.volts[2] = 2.925
    module.seconds_to("tripped")
    module.run(0.5)
    module.contactor.request(True)
    module.precharging(0).seconds_to("tripped")
    assert module.history[-2:] == [PRECHARGE, 0] and module.history.count(CONTACTOR) == 1
    module.contactor.request(True)
    module.precharging(-5).run(0.2)
    module.current_a = 0
    assert module.seconds_to("closed") < 2


def test_with_auto_close_a_discharge_is_tried_every_10_s():
    module = Switched({"contactor.auto_close": True, "scan.period_s": 0.05}).closed()
    module.volts[2] = 2.3
    module.run(0.2)
    module.volts[2] = 2.7
    module.run(0.2)
    module.volts[2] = 2.9
    module.seconds_to("tripped")
    assert module.seconds_to("precharging", 12) == pytest.approx(10, abs=0.2)


def test_without_a_contactor_the_state_and_the_limits_tell_of_each_trip():
    module = Switched({"fitted.contactor": False}, voltage_v=0.2)
    seen = []
    for module.volts[0], module.conditions in (
        (0.2, 0),
        (-0.2, 0),
        (0.2, fault_bit("interlock_open")),
        (0.2, 0),
    ):
        module.run(0.3)
        seen.append((module.state, module.contactor.permits))
    assert seen == [("closed", BOTH), ("closed", CHARGE), ("tripped", 0), ("closed", BOTH)]
    module.volts[0] = 2.9
    module.run(0.5)
    assert (module.contactor.permits, module.history) == (DISCHARGE, [0])


def test_without_a_contactor_a_request_or_a_silent_vehicle_takes_the_limits_away():
    module = Switched({"fitted.contactor": False})
    module.contactor.request(False)
    module.step()
    assert (module.state, module.contactor.permits) == ("open", 0)
    module.contactor.request(True)
    module.faults.report(HEARTBEAT_LOST, 0, 0)
    module.step()
    assert module.contactor.permits == 0
    module.faults.release(HEARTBEAT_LOST)
    module.step()
    assert module.contactor.permits == BOTH


@pytest.mark.parametrize("closed", [False, True])
def test_the_test_resistors_current_is_no_fault(closed):
    module = Switched()
    module.contactor.request(closed)
    module.run(3)
    module.current_a = -10
    module.parts.switches.bits = 0x40
    for _ in range(50):
        module.contactor.expect_current()
        module.step()
    assert (module.active, module.contactor.asked_to_close()) == ([], closed)
