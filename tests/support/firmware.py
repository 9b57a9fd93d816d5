"""The firmware's components by themselves, on the CPython port."""

from array import array
from functools import partial

from ultracap.settings_file import parse_table
from ultracap_hil.plant.plant import Plant
from ultracap_hil.port import load
from ultracap_hil.wiring.flash_image import flash_with
from ultracap_hil.wiring.harness import Harness
from ultracap_protocol.faults import FAULT_NAMES, describe_event
from ultracap_protocol.storage import EVENT_ROW

at = load("common.fields")


def board_with(settings=None):
    return Harness(Plant(), flash_with(parse_table(settings or {})))


def level(voltage_v):
    return round(10_000 * (voltage_v + 1))


def fault_bit(name):
    return 1 << FAULT_NAMES.index(name)


class Assessed:
    """The estimation and protection, fed exact readings, in steps of one cycle. The sensor's range is 400 A.

    `conditions` has a bit for each fault whose detector is taken to have found it.
    """

    def __init__(self, settings=None, cells=4, voltage_v=2.0):
        self.storage = load("store.storage").Storage(board_with({"module.cells": cells, **(settings or {})}))
        self.faults = load("common.faults").Faults(self.storage.events)
        self.rebuild()
        self.volts = [voltage_v] * cells
        self.current_a = 0.0
        self.temperature_c = 25.0
        self.conditions = 0
        self.run(0.3)

    def rebuild(self):
        self.storage.settings.take_steps_of(1)
        self.parts = load("monitoring").Monitoring(self.storage.settings, self.storage.learned, self.faults)
        self.measured, self.estimates = self.parts.measured, self.parts.estimates
        self.fields = self.parts.sensing.fields
        for debouncer in self.parts.protection._debouncers:
            debouncer.run = partial(self._debounce, debouncer, debouncer.run)

    def _debounce(self, debouncer, run):
        if not self.conditions:
            return run()
        found = bytes(debouncer.conditions)
        debouncer.conditions[:] = [was or self.conditions >> n & 1 for n, was in enumerate(found)]
        full_rows = run()
        debouncer.conditions[:] = found
        return full_rows

    def protect(self):
        parts, fields = self.parts, self.fields
        share = max(-1, min(1, 1000 * self.current_a / self.storage.settings.current_range_ma))
        self.measured.module_dc = round(10 * self.temperature_c)
        fields[at.READING_Q18], fields[at.FRESH] = round(share * 2**18) + at.CURRENT_BIAS, 1
        parts.sensing.take(array("H", map(level, self.volts)))
        parts.queue.put()
        parts.queue.take(True)
        parts.protection.follow_core()
        parts.protection.gather()
        parts.check()

    def step(self):
        self.protect()
        self.parts.estimator.take(self.fields, self.parts.sensing.voltages.block)
        self.parts.predict()
        self.parts.learn()

    def run(self, duration_s):
        for _ in range(round(duration_s * 100)):
            self.step()

    def seconds_until(self, fault, most_s=5):
        """None if it does not come."""
        for cycle in range(1, round(most_s * 100) + 1):
            self.step()
            if fault in self.active:
                return cycle / 100
        return None

    @property
    def active(self):
        return [name for number, name in enumerate(FAULT_NAMES) if self.faults.stands(number)]

    def events(self, prefix=""):
        rows = [EVENT_ROW.parse(bytes(row)) for row in self.storage.events.rows()]
        described = [describe_event(row["kind"], row["cell"], row["value"]) for row in rows]
        return [(e["kind"], e["cell"], e["value"]) for e in described if e["kind"].startswith(prefix)]
