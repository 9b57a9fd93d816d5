"""A precharge ends, closed or in a fault, and no closing draws more than the current limit."""

import pytest

from tests.support.switching import PRECHARGE, Switched
from ultracap_hil.bench import Bench
from ultracap_hil.plant.spec import PlantSpec

LIMIT_A = 360
SLOW = {"scan.period_s": 0.05}


def outcome(ohm, link_f, known, timeout_s, seed=1):
    """`known` is the "link" by its divider, the "resistor", or "nothing"."""
    spec = PlantSpec(precharge_ohm=ohm, link_f=link_f, start_v=2.6, has_link_divider=known == "link")
    stated_ohm = 0 if known == "nothing" else ohm
    settings = {"contactor.precharge_ohm": stated_ohm, "contactor.precharge_timeout_s": timeout_s}
    bench = Bench(spec, settings, seed=seed)
    bench.serial_client().set_contactor(True)
    assert bench.run(timeout_s + 6, lambda: bench.plant.path.closed or bench.heard.reported("faults"))
    assert bench.plant.path.inrush_a < LIMIT_A
    return bench


@pytest.mark.parametrize(("ohm", "link_f", "known"), [(22, 0.03, "nothing"), (100, 0.001, "resistor")])
def test_a_large_resistor_closes_without_a_surge(ohm, link_f, known):
    assert outcome(ohm, link_f, known, 5).plant.path.closed


@pytest.mark.long
@pytest.mark.parametrize("known", ["link", "resistor", "nothing"])
def test_from_1_to_100_ohm_into_1_to_200_mf(known, figure):
    """Each closes if its time-out is 8 time constants. With the default, a slower one ends in a fault."""
    inrushes_a, refused = [], 0
    for ohm in (1, 4.7, 22, 100):
        for link_f in (0.001, 0.006, 0.03, 0.2):
            needs_s = 3 + 8 * ohm * link_f
            for timeout_s in {5, max(5, round(needs_s))}:
                bench = outcome(ohm, link_f, known, timeout_s, len(inrushes_a))
                inrushes_a.append(bench.plant.path.inrush_a)
                if not bench.plant.path.closed:
                    # The allowed 2 V drive 20 mA through 100 ohm, which the sensor cannot tell from a load.
                    unresolved = known == "resistor" and ohm == 100
                    assert unresolved or timeout_s < needs_s - 1, (ohm, link_f)
                    assert bench.heard.reported("faults") == ["precharge_timeout"]
                    refused += 1
    figure(
        f"{len(inrushes_a)} runs, {refused} timed out; inrush at most {max(inrushes_a):.0f} A of {LIMIT_A} A"
    )


def test_an_unknown_resistor_is_trusted_only_once_its_current_has_halved_often_enough():
    """0.8 A is under the default end. 8 V take five halvings to come within 0.4 V, and each takes 0.5 s."""
    module = Switched(SLOW).precharging(-0.8)
    waited_s = 0
    while module.state == "precharging":
        module.current_a *= 0.5**0.1
        module.step()
        waited_s += 0.05
    assert module.state == "closed" and 2.2 < waited_s < 5


def test_a_small_current_that_never_falls_is_a_load_on_the_link():
    assert Switched(SLOW).precharging(-0.5).seconds_to("closed") == pytest.approx(5, abs=0.2)
    assert Switched(SLOW).precharging(-2).seconds_until("precharge_timeout", 6)


def test_a_stated_resistor_waits_for_a_zero_that_is_good_enough():
    waits_s = []
    for ohm in (0.1, 100):
        module = Switched({"contactor.precharge_ohm": ohm})
        module.contactor.request(True)
        cycles = 0
        while module.state != "precharging":
            module.current_a = 0.05 * (-1) ** cycles  # noise
            module.step()
            cycles += 1
        waits_s.append(cycles / 100)
    assert waits_s[0] < 0.3 and 1.1 < waits_s[1] < 1.4


def test_the_tail_of_a_charge_does_not_time_out_and_pauses_to_zero_the_sensor():
    module = Switched(SLOW).precharging(2)
    module.run(60.1)
    module.current_a = 0
    assert (module.history, module.active, module.state) == ([0, PRECHARGE, 0], [], "precharging")
    assert module.seconds_to("closed") == pytest.approx(2, abs=0.3)


def test_a_charge_that_raises_no_cell_times_out():
    assert Switched(SLOW).precharging(20).seconds_until("precharge_timeout", 10)


def test_without_a_sensor_or_a_divider_it_closes_after_the_time_out():
    module = Switched({**SLOW, "fitted.current_sensor": False}).precharging()
    assert module.seconds_to("closed") == pytest.approx(5, abs=0.1)


def test_a_precharge_that_a_large_sensor_barely_sees_still_ends():
    spec = PlantSpec(cells=6, start_v=2.4, current_range_a=2000, current_noise_a=2.5, current_offset_a=5)
    bench = Bench(spec)
    bench.close_contactor()
    assert bench.plant.path.inrush_a < 1
