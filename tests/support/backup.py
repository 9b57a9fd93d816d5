"""Floating modules with a duty and a test resistor."""

from dataclasses import replace

from ultracap_hil.bench import Bench
from ultracap_hil.plant.hold_up import true_hold_up_s
from ultracap_hil.plant.loads import Supply
from ultracap_hil.plant.spec import PlantSpec
from ultracap_protocol.health import HEAD, TEST_STATES

SMALL = PlantSpec(
    cells=3,
    capacitance_f=100,
    esr_ohm=0.01,
    start_v=2.5,
    leakage_ohm=100_000,
    current_range_a=40,
    current_noise_a=0.05,
    current_offset_a=0.1,
    test_resistor_ohm=1,
)
QUICK = {"scan.period_s": 0.05}


def duty(power_w, duration_s, min_v):
    return {"backup.power_w": power_w, "backup.duration_s": duration_s, "backup.min_v": min_v}


class Backup(Bench):
    """Closed, on a charger that holds the voltage that it began with."""

    def __init__(self, spec=SMALL, settings=None, charger_a=2, seed=1, **changes):
        super().__init__(replace(spec, **changes), settings, seed=seed)
        self.chosen, self.client = settings, self.serial_client()
        self.close_contactor()
        self.plant.set_load(Supply(self.plant.cell_v.sum(), charger_a))
        self.run(2.5)

    def truth_s(self):
        chosen = self.chosen
        return true_hold_up_s(self.plant.cells, chosen["backup.power_w"], chosen["backup.min_v"], 1.35)

    def share(self):
        return self.heard.reported("hold_up_s") / self.truth_s()

    def pulse(self):
        """Runs the test until its pulses are over."""
        self.client.request("run_test", 0, 1)
        self.run(4)
        while TEST_STATES[self.client.request("read_health", 0, HEAD.index("test_state"))] == "resistor":
            self.run(1)
        self.run(1)
