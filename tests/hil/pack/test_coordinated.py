"""A pack that runs itself. Expected values are the plants' truth."""

from dataclasses import replace

import cantools
import numpy as np
import pytest

from tests.support.chips import SMALL_CAPACITORS
from tests.support.modules import scaled
from tests.support.packs import BARE, SMALL_MODULE, coordinated
from ultracap.client import RefusedError
from ultracap_hil.plant import loads
from ultracap_hil.plant.scan_trace import pins
from ultracap_hil.targets import TargetChoice
from ultracap_protocol import messages, pack
from ultracap_protocol.dbc import dbc_text

WITH_CONTACTOR = replace(BARE, has_contactor=True)
WITH_SENSOR = replace(BARE, has_current_sensor=True)


def said(bench):
    return bench.pack.decision.document(bench.time_s)


def opening_delay_s(bench, node, string=1):
    """From the cycle in which this node's core trips, until the string's contacts have parted."""
    began_s = []
    module, start_s = bench.modules[node], bench.starts_us[node] * 1e-6
    alarm_id = pack.identifier(pack.ALARM, node)
    module.can_taps.append(lambda at, _: at == alarm_id and began_s.append(start_s + module.time_s))
    module.plant.interlock_closed = False
    assert bench.run(0.2, lambda: not bench.string_closed(string))
    head = next(n for n in bench.pack.members[string - 1] if not bench.modules[n].plant.path.closed)
    plant = bench.modules[head].plant
    return bench.starts_us[head] * 1e-6 + plant.outputs_changed_s + plant.spec.contactor_delay_s - began_s[0]


def hold_background(module):
    """As a collection of 100 ms does: the core goes on alone."""
    firmware, left = module.target.firmware, [10]
    step = firmware.step

    def stalled():
        left[0] -= 1
        return firmware._run_core(firmware.background.missing_cycles()) if left[0] >= 0 else step()

    firmware.step = stalled


def test_a_trip_opens_the_string_within_50_ms_while_every_background_stands_still():
    with coordinated(1, [WITH_SENSOR, BARE, WITH_CONTACTOR]) as bench:
        bench.close_contactors()
        bench.set_load(loads.constant_current(-100))
        bench.run(0.1)
        for module in bench.modules:
            hold_background(module)
        assert 0.02 < opening_delay_s(bench, 1) <= 0.05
        bench.run(0.3)
        assert (said(bench)["reason"], said(bench)["discharge_limit_a"]) == ("node 1: interlock open", 0)
        client = bench.modules[2].serial_client()
        [event] = [event for event in map(client.event, client.event_numbers()) if "peer" in event]
        assert (event["kind"], event["peer"], event["cause"]) == ("peer_tripped", 1, "interlock_open")


def test_a_trip_opens_one_string_of_two_and_the_loss_of_node_0_the_other():
    with coordinated(2, [SMALL_MODULE] * 2) as bench:
        bench.close_contactors()
        bench.run(1.3)
        both_a = said(bench)["discharge_limit_a"]
        assert opening_delay_s(bench, 0) <= 0.05
        bench.run(0.3)
        assert bench.string_closed(2) and said(bench)["closed_strings"] == 1
        assert said(bench)["discharge_limit_a"] == pytest.approx(both_a / 2 / 0.9, rel=0.1)
        assert bench.summary()["notes"] == ["Held back by node 0: interlock open."]
        assert 0 < bench.summary()["discharge_2s_w"] <= said(bench)["discharge_limit_a"] * 6.7
        bench.ports[0].plugged = False
        assert bench.run(0.55, lambda: not bench.string_closed(2))
        bench.run(0.3)
        assert (said(bench)["state"], bench.summary()["discharge_2s_w"]) == ("silent", 0)


def test_the_frames_tell_the_truth_and_cantools_reads_them():
    latest, database = {}, cantools.database.load_string(dbc_text(nodes=2), "dbc", strict=True)
    other = replace(BARE, cell_start_v={1: 2.3, 3: 2.15}, ambient_c=35)
    with coordinated(1, [SMALL_MODULE, other], {"balancing.enabled": False}) as bench:
        bench.taps.append(lambda frame: latest.update({frame.arbitration_id: frame.data}))
        bench.close_contactors()
        bench.set_load(loads.constant_current(-80))
        bench.run(0.6)
        told, cell_v = said(bench), np.concatenate([module.plant.cell_v for module in bench.modules])
        inner_v = np.concatenate([module.plant.cells.inner_v for module in bench.modules])
    assert (told["voltage_v"], told["current_a"]) == pytest.approx((cell_v.sum(), -80), rel=0.01)
    assert [told[f"{end}_{key}"] for end in ("highest", "lowest") for key in ("node", "cell")] == [1, 1, 1, 3]
    assert (told["hottest_node"], told["temperature_c"]) == (1, pytest.approx(35, abs=1))
    # With like cells, all six move by as much as the first can. The limit leaves an eighth of that.
    assert told["charge_limit_v"] == pytest.approx(cell_v.sum() + 6 * 7 / 8 * (2.673 - cell_v.max()), abs=0.1)
    ends_v = inner_v - (inner_v.min() - 1.35)
    # A module holds back what it is unsure of, until its capacitances are learned.
    assert 0.9 < told["usable_energy_j"] / (2000 / 2 * (inner_v**2 - ends_v**2).sum()) < 1
    assert database.decode_message(0x0F2, latest[0x0F2])["voltage"] == pytest.approx(told["voltage_v"])
    status = database.decode_message(0x0F1, latest[0x0F1])
    assert (status["state"], status["cause"]) == ("closed", "none")
    assert database.decode_message(0x141, latest[0x141])["wanted"] == 1


def test_only_node_0_closes_any_node_opens_and_none_stores_meanwhile():
    with coordinated(1, [SMALL_MODULE, BARE], {"can.allow_writes": True}) as bench:
        bench.close_contactors()
        bench.run(0.1)
        for operation, value in (("set_contactor", 1), ("begin_settings", 0), ("set_contactor", 0)):
            bench.request(operation, value, node=1)
            bench.run(0.15)
        assert bench.answers[1:] == ["not_leader", "unsafe_to_store", "ok"]
        bench.run(0.5)
        assert (bench.string_closed(1), said(bench)["state"], said(bench)["reason"]) == (False, "open", None)


def test_a_twin_opens_the_string():
    with coordinated(1, [SMALL_MODULE, BARE]) as bench:
        bench.close_contactors()
        bench.send(messages.can_identifier(messages.EXTREMES, 1), bytes(8))
        assert bench.run(0.08, lambda: not bench.string_closed(1))
        bench.run(0.2)
        assert (said(bench)["node"], said(bench)["cause"]) == (1, "duplicate_node")


@pytest.mark.parametrize("odd", [{"pack.coordinated": False}, {"pack.series": 3}])
def test_nothing_closes_with_a_module_that_does_not_take_part(odd):
    """One with an older firmware behaves as the first of these, and one with newer messages as the second."""
    with coordinated(1, [SMALL_MODULE, BARE], {"contactor.auto_close": True}, own_settings={1: odd}) as bench:
        assert not bench.run(3.3, lambda: bench.modules[0].plant.outputs)
        assert said(bench)["reason"] == "node 1: not heard"
        with pytest.raises(RefusedError):
            bench.modules[0].serial_client().set_contactor(True)


def test_only_node_0_tells_an_inverter_and_it_tells_of_the_whole_string():
    with coordinated(1, [SMALL_MODULE, BARE], {"can.inverter": "victron"}) as bench:
        frames = [[], []]
        for sent, module in zip(frames, bench.modules, strict=True):
            module.can_taps.append(
                lambda at, data, sent=sent: 0x351 <= at <= 0x373 and sent.append((at, data))
            )
        bench.close_contactors()
        bench.run(1.2)
        true_v = sum(module.plant.cell_v.sum() for module in bench.modules)
    words = {at: np.frombuffer(data, "<i2").tolist() for at, data in frames[0]}
    assert not frames[1]
    assert words[0x356][0] / 100 == pytest.approx(true_v, rel=0.005)
    top, charge, discharge, bottom = (word / 10 for word in words[0x351])
    assert 6 * 2.4 < top < 6 * 2.7 and 6 * 1.35 < bottom < 6 * 1.5 and min(charge, discharge) > 20
    assert all(np.frombuffer(data, "<i2")[0] > 6 * 24 for at, data in frames[0] if at == 0x351)


@pytest.mark.long
def test_with_auto_close_a_string_comes_back_by_itself_but_not_after_a_request_to_open():
    with coordinated(1, [WITH_SENSOR, WITH_CONTACTOR], {"contactor.auto_close": True}) as bench:
        assert bench.run(4, lambda: bench.string_closed(1))
        bench.ports[1].plugged = False
        assert bench.run(0.55, lambda: not bench.string_closed(1))
        bench.ports[1].plugged = True
        assert bench.run(5, lambda: bench.string_closed(1))
        bench.request("set_contactor", 0)
        bench.run(1)
        bench.modules[0].power_cycle()
        assert not bench.run(5, lambda: bench.string_closed(1))


@pytest.mark.long
@pytest.mark.parametrize("node", [0, 1])
def test_a_module_that_restarts_closes_nothing_unasked(node):
    with coordinated(1, [WITH_SENSOR, WITH_CONTACTOR]) as bench:
        bench.close_contactors()
        bench.modules[node].power_cycle(0.6)
        assert bench.run(0.6, lambda: not bench.string_closed(1))
        assert not bench.run(5, lambda: bench.string_closed(1))
        bench.close_contactors()


@pytest.mark.long
def test_the_vehicles_heartbeat_goes_to_node_0_alone():
    with coordinated(1, [WITH_SENSOR, WITH_CONTACTOR], {"can.heartbeat_s": 0.3}) as bench:
        identifier = messages.can_identifier(messages.CHECKED_REQUEST, 0)

        def beat():
            if (step := round(100 * bench.time_s)) % 7 == 0:
                bench.send(identifier, messages.build_request("heartbeat", step % 256, 0, 0, identifier))

        bench.step_hooks.append(beat)
        bench.close_contactors()
        assert not bench.run(1, lambda: not bench.string_closed(1))
        bench.step_hooks.remove(beat)
        assert bench.run(1, lambda: not bench.string_closed(1))


@pytest.mark.long
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_modules_without_a_sensor_learn_their_cells(seed):
    with coordinated(
        1, [BARE, WITH_SENSOR, WITH_CONTACTOR], {"balancing.enabled": False}, seed=seed
    ) as bench:
        bench.close_contactors()
        bench.set_load(loads.steps([(1, 0), (2, -200), (2, 0), (2, 200), (1, 0), (1.5, -150), (1.5, 150)]))
        bench.run(21)
        for module in bench.modules:
            cells, true = module.status()["cells"], module.plant.cells
            esr = [cell["esr_ohm"] for cell in cells] / true.model.fast_ohm - 1
            at_v = np.array([cell["capacitance_at_v"] for cell in cells])
            capacitance = [cell["capacitance_f"] for cell in cells] / true.model.fast_capacitance_f(at_v) - 1
            print(f"errors in percent: ESR {100 * esr.round(4)}, capacitance {100 * capacitance.round(4)}")
            assert abs(esr).max() < 0.05 and abs(capacitance).max() < 0.02


def inner_v(bench):
    return np.concatenate([module.plant.cells.inner_v for module in bench.modules])


@pytest.mark.long
def test_modules_are_recharged_until_they_are_full_together():
    module = replace(
        scaled(SMALL_MODULE, 100), balancer_a=2.0, balancer_lead_ohm=0.01, gain_spread=0, rectifier_spread_v=0
    )
    behind = replace(module, start_v=2.2, has_contactor=False, has_current_sensor=False)
    with coordinated(1, [replace(module, start_v=2.35), behind]) as bench:
        bench.close_contactors()
        bench.set_load(loads.steps([(2, -15), (1.5, 0), (2, 15), (1.5, 0)] * 2))  # to learn the capacitances
        bench.run(65)
        assert bench.modules[0].plant.balancer_given_c.sum() < 0.1 * 3 * 15  # of what the other lacks
        bench.set_load(loads.constant_current(5))
        assert bench.run(10, lambda: inner_v(bench).max() >= 2.5)
        assert np.ptp(inner_v(bench)) < 0.015  # 0.15 V at the start


@pytest.mark.long
def test_modules_with_monitor_chips_bleed_down_to_the_lowest_of_their_string():
    module = replace(SMALL_MODULE, front_end="ltc6811", **SMALL_CAPACITORS)
    with coordinated(1, [replace(module, start_v=v) for v in (2.45, 2.4)], target="micropython") as bench:
        bench.close_contactors()
        lowest_v = inner_v(bench).min()
        bench.run(10)
        assert np.ptp(inner_v(bench)) < 0.012 and inner_v(bench).min() > lowest_v - 0.002


@pytest.mark.long
def test_thirty_two_modules_stay_closed_though_node_0_loses_reports():
    with coordinated(1, [BARE] * 30 + [WITH_SENSOR, WITH_CONTACTOR]) as bench:
        bench.close_contactors()
        bench.set_load(loads.constant_current(-50))
        assert not bench.run(3, lambda: not bench.string_closed(1))
        assert bench.receivers[0].overruns and bench.summary()["bus_load_percent"] < 70
        assert opening_delay_s(bench, 17) <= 0.05


@pytest.mark.long
@pytest.mark.parametrize("node", [0, 2])
def test_an_emulated_pico_takes_its_part(node, pico_image):
    on_pico = {node: TargetChoice("rp2040", image=pico_image)}
    with coordinated(1, [WITH_SENSOR, BARE, WITH_CONTACTOR], own_targets=on_pico) as bench:
        bench.close_contactors()
        bench.set_load(loads.constant_current(-100))
        assert not bench.run(1, lambda: not bench.string_closed(1))
        assert bench.modules[2].status()["current_a"] == pytest.approx(-100, abs=2)
        assert said(bench)["discharge_limit_a"] > 100
        assert opening_delay_s(bench, 1) <= 0.05


@pytest.mark.long
def test_the_wired_loop_opens_the_string_without_a_bus_and_closes_again():
    with coordinated(1, [SMALL_MODULE, replace(BARE, wires=["ok"])]) as bench:
        head, other = (module.plant for module in bench.modules)
        bench.step_hooks.append(
            lambda: setattr(head, "interlock_closed", bool(other.signals & pins.OK_SIGNAL))
        )
        bench.run(1.5)
        bench.close_contactors()
        bench.ports[1].plugged = other.interlock_closed = False
        assert bench.run(0.1, lambda: not bench.string_closed(1))
        bench.ports[1].plugged = other.interlock_closed = True
        bench.run(2)
        bench.close_contactors()
