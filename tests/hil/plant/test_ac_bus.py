"""What the plant's front end remembers. `ultracap hil circuit` holds its figures to ngspice."""

import numpy as np
import pytest

from tests.support.modules import of_cells
from ultracap.links.serial_port import PacketDecoder
from ultracap_hil.bench import Bench
from ultracap_hil.plant import loads
from ultracap_hil.plant.spec import PlantSpec
from ultracap_hil.port import load
from ultracap_protocol.messages import SAMPLE

EXACT = {"gain_spread": 0, "rectifier_spread_v": 0, "esr_spread": 0, "pore_share": 0}
HARD_HIGH, SINK = 0x180, 0x100


def without_restoring(build):
    """The same plan, with the sink in place of the hard states."""

    def built(*arguments):
        steps, places = build(*arguments)
        for at, step in enumerate(steps):
            if step & 0x078 and step & HARD_HIGH in (0, HARD_HIGH):
                steps[at] = step & ~HARD_HIGH | SINK
        return steps, places

    return built


def worst_error_after_a_step_v(step_a):
    bench = Bench(PlantSpec(start_v=2.5, capacitance_spread=0, **EXACT))
    bench.close_contactor()
    decoder, packets = PacketDecoder(), []
    bench.serial_taps.append(lambda data: packets.extend(decoder.feed(data, 0)))
    bench.plant.set_load(loads.profile([0, 0.0231, 0.04], [0, step_a, step_a]))
    bench.run(0.06)
    samples = [packet.decode() for packet in packets if packet.message is SAMPLE]
    assert max(abs(sample["current_a"]) for sample in samples) == pytest.approx(abs(step_a), rel=0.02)
    return max(np.abs(np.subtract(s["voltages_v"], 2.5 + 560e-6 * s["current_a"])).max() for s in samples)


@pytest.mark.parametrize("step_a", [-270, 270])
def test_a_3_v_step_is_read_with_the_restoring_phase_and_nothing_without_it(step_a, monkeypatch):
    assert worst_error_after_a_step_v(step_a) < 0.01
    plans = load("drivers.square_wave_plan")
    monkeypatch.setattr(plans, "build", without_restoring(plans.build))
    # The coupling capacitors never reach their cells' level, so not even the 0 V channel can be read.
    bench = Bench(PlantSpec(start_v=2.5, **EXACT))
    assert bench.run(0.2, lambda: "reference_failed" in (bench.status()["faults"] or ()))


def test_warmer_diodes_read_low_by_4_7_mv_a_kelvin():
    bench = Bench(PlantSpec(cells=2, diode_gradient_k=10, **EXACT))
    bench.run(1)
    errors_v = np.subtract(of_cells(bench.status(), "voltage_v"), bench.plant.cell_v)
    assert errors_v == pytest.approx([-0.0235, -0.047], abs=0.003)
