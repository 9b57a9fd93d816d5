"""Days of a floating module in seconds: the plant's cells under the firmware's balancer and standstill test.

The front end is left out. A reading is the true voltage plus the noise that the RP2040's ADC leaves in a mean
over one second, and is renewed each second and as the balancer moves.
"""

from array import array

import numpy as np

from tests.support.firmware import Assessed, level
from ultracap_hil.bench import matching_settings
from ultracap_hil.plant.cells import CellString
from ultracap_hil.port import load
from ultracap_protocol import health

PERIOD_S = 0.05
SECOND_NOISE_V = 0.17e-3


class Floating(Assessed):
    """On a charger that holds `float_v` and takes nothing back; above that, `standby_a` flows."""

    def __init__(self, spec, settings=None, seed=1, closed=True):
        self.rng = rng = np.random.default_rng(seed)
        self.cells = CellString(spec, rng)
        self.balancer_a = spec.balancer_a * (1 + spec.balancer_spread * rng.uniform(-1, 1))
        self.float_v, self.standby_a = self.cells.inner_v.sum(), 0.0
        self.given_c, self.highest_v = np.zeros(spec.cells), 0.0
        chosen = matching_settings(spec) | {"scan.period_s": PERIOD_S} | (settings or {})
        super().__init__(chosen, spec.cells, spec.start_v)
        self.closed, self.elapsed_s = closed, 0
        self.restart()

    def restart(self):
        self.rebuild()
        parts, settings = self.parts, self.storage.settings
        given = settings, self.storage.learned, self.faults, self.measured, self.estimates
        self.balancer = load("balancing.recharge").RechargeBalancer(*given)
        self.test = load("balancing.standstill").StandstillTest(
            *given, parts.switches, self.balancer, parts.estimator.request_review
        )
        self._leaks = load("protection.leaks").Leaks(
            settings, self.storage.learned, self.faults, self.measured
        )
        self._served = self._pending = 0
        self.measured.trusted = self.measured.valid = True
        self.measured.module_dc = self.measured.board_dc = round(10 * self.cells.ambient_c)
        self._read()

    def wait(self, duration_s, until=lambda: False):
        """Returns whether `until` came true."""
        parts, record = self.parts, self.storage.learned.record
        for _ in range(round(duration_s)):
            parts.switches.permits = load("common.records").BOTH * self.closed
            parts.switches.settled_open = not self.closed
            for _ in range(round(1 / PERIOD_S)):
                self.test.step()
                self.balancer.step(self.closed)
                if self.balancer.cell != self._served:
                    self._flow()
                    self._served = self.balancer.cell
                if self._served:
                    self._leaks.credit(self._served)
                self._pending += 1
                parts.estimator.learn()
            self._flow()
            self.elapsed_s += 1
            self._leaks.rest_s += 1
            self._leaks.step()
            running_s = record[health.HEAD.index("running_s")] = record[health.HEAD.index("running_s")] + 1
            parts.estimator.each_second(running_s)
            cell = running_s % self.measured.count
            parts.estimator.sags.follow_voltage(cell, self.measured.inner[cell])
            if until():
                return True
        return False

    def run_test(self):
        self.test.request(True)
        assert self.wait(30_000, lambda: self.state == "idle")

    @property
    def state(self):
        return self.told["state"]

    @property
    def told(self):
        return health.read_test(self.storage.learned.record.__getitem__)

    def column(self, key):
        read, count = self.storage.learned.record.__getitem__, self.estimates.count
        return np.array([health.read_cell(read, n + 1, count)[key] for n in range(count)], dtype=float)

    @property
    def capacitance_f(self):
        return np.array(self.estimates.capacitance_mf) / 1000

    def accused(self):
        return sorted({(kind, cell) for kind, cell, _ in self.events() if cell})

    def _flow(self):
        duration_s, self._pending, cells = self._pending * PERIOD_S, 0, self.cells
        if duration_s:
            own_a = self.balancer_a * (np.arange(cells.spec.cells) == self._served - 1)
            lacking_c = (self.float_v - cells.inner_v.sum()) / (1 / cells.capacitance_f).sum()
            cells.step(duration_s, self.closed * min(max(lacking_c, -self.standby_a), 1), own_a)
            self.given_c += own_a * duration_s
            self.highest_v = max(self.highest_v, cells.inner_v.max())
        self._read()

    def _read(self):
        voltages, inner_v = self.measured, self.cells.inner_v
        levels = array("H", map(level, (inner_v + self.rng.normal(0, SECOND_NOISE_V, len(inner_v))).tolist()))
        voltages.cleaned[:] = voltages.inner[:] = voltages.filtered[:] = levels
        voltages.inner_levels = sum(levels)
        voltages.highest, voltages.lowest = max(levels), min(levels)
        voltages.stack_levels = sum(levels) - len(levels) * level(0)
