"""The link's voltage and the fixed reference, beside a stack of 20 cells at 2 V."""

import pytest

from tests.support.switching import PRECHARGE, Switched


def divided(settings=None):
    return Switched({"fitted.link_divider": True, "scan.period_s": 0.05, **(settings or {})}, cells=20)


def referenced():
    return Switched({"fitted.fixed_reference": True, "scan.period_s": 0.05})


@pytest.mark.parametrize(("link_v", "closes"), [(37.9, False), (38.1, True), (41.9, True), (42.1, False)])
def test_it_closes_within_the_voltage_that_drives_half_the_current_limit(link_v, closes):
    """180 A through 11.2 mOhm is 2.02 V. The current does not count."""
    module = divided()
    module.link_v = link_v
    module.run(0.2)
    module.precharging(-1).run(0.8)
    assert (module.state == "closed") == closes


def test_a_link_that_does_not_rise_is_an_open_resistor():
    module = divided().precharging(0)
    assert module.seconds_until("precharge_failed") == pytest.approx(1, abs=0.1)
    assert module.history == [0, PRECHARGE, 0]
    module.faults.clear()
    assert module.active == []


def test_a_link_that_takes_current_and_does_not_rise_is_a_short():
    module = divided().precharging(-20)
    assert module.seconds_until("precharge_timeout", 6) == pytest.approx(5, abs=0.1)
    assert module.active == ["precharge_timeout"]


@pytest.mark.parametrize(
    ("gain", "current_a", "trips"), [(0.98, 0, False), (0.9, -300, False), (0.9, 0, True), (0, -300, True)]
)
def test_the_link_must_be_the_sum_of_the_cells_but_for_the_cables(gain, current_a, trips):
    module = divided().closed()
    module.divider_gain, module.current_a = gain, current_a
    assert bool(module.seconds_until("link_implausible", 1.3)) == trips


def test_a_divider_with_a_loose_wire_adds_up():
    module = divided().closed()
    for module.divider_gain in (0, 1) * 4:
        module.run(0.4)
    assert module.active == ["link_implausible"]


def opened(settings=None):
    module = divided({"contactor.feedback": False, **(settings or {})}).closed()
    module.contactor.request(False)
    module.run(0.6)
    return module


@pytest.mark.parametrize("follows", [False, True])
def test_a_link_that_follows_the_stack_through_open_contacts_shows_a_weld(follows):
    module = opened()
    for _ in range(30):
        module.volts = [voltage_v - 0.01 for voltage_v in module.volts]
        module.link_v = sum(module.volts) if follows else module.link_v
        module.run(0.1)
    assert module.active == ["contactor_welded"] * follows


def test_a_link_that_should_fall_and_stays_shows_a_weld_until_it_falls():
    module = opened({"link.falls_within_s": 2})
    assert module.seconds_until("contactor_welded") == pytest.approx(2, abs=0.4)
    module.faults.clear()
    assert module.active == ["contactor_welded"]
    module.link_v = 30
    module.run(0.3)
    module.faults.clear()
    assert module.active == []


@pytest.mark.parametrize(("gain", "trips"), [(1.015, False), (0.985, False), (1.025, True), (0.975, True)])
def test_an_adc_that_misreads_the_reference_by_2_percent_trips(gain, trips):
    module = referenced()
    module.reference_v = 2.5 * gain
    assert bool(module.seconds_until("adc_drift", 1.2)) == trips


def test_a_drift_adds_up_outlasts_a_change_of_settings_and_is_cleared_once_it_has_gone():
    module = referenced()
    for module.reference_v in (2.5, 2.4) * 4:
        module.run(0.4)
    module.rebuild()
    module.run(0.1)
    module.faults.clear()
    assert module.active == ["adc_drift"]
    module.reference_v = 2.5
    module.run(0.2)
    module.faults.clear()
    assert module.active == []
