"""The protection and the contactor's sequence on exact readings, without the cost of the estimates."""

from tests.support.firmware import Assessed, at, board_with
from ultracap_hil.port import load
from ultracap_protocol.faults import FAULT_NAMES
from ultracap_protocol.messages import STATES

CONTACTOR, PRECHARGE = 1, 2  # outputs
CONTACTOR_CLOSED = 2  # an input
CHARGE, DISCHARGE, BOTH = 1, 2, 3  # what is permitted


class Protected(Assessed):
    def step(self):
        self.protect()

    @property
    def period_s(self):
        return self.storage.settings.period_us / 1e6

    def run(self, duration_s):
        for _ in range(round(duration_s / self.period_s)):
            self.step()

    def seconds_while(self, waiting, most_s):
        """None if it does not end."""
        for cycle in range(1, round(most_s / self.period_s) + 1):
            self.step()
            if not waiting():
                return round(cycle * self.period_s, 6)
        return None

    def seconds_until(self, fault, most_s=5):
        return self.seconds_while(lambda: not self.faults.stands(FAULT_NAMES.index(fault)), most_s)

    def change(self, settings):
        board = board_with({"module.cells": len(self.volts), **settings})
        self.storage.settings = load("store.storage").Storage(board).settings
        self.rebuild()

    def restart(self):
        """The log stays, as in the flash."""
        self.faults = load("common.faults").Faults(self.storage.events)
        self.rebuild()


class Switched(Protected):
    """The auxiliary contact follows the coil, and closed contacts tie the link to the stack."""

    seen_closed = None  # in place of the coil
    link_v = 0.0
    divider_gain = 1.0
    reference_v = 2.5

    def __init__(self, settings=None, voltage_v=2.0, cells=4):
        self.history = []  # of the outputs
        super().__init__(settings, cells, voltage_v)

    def rebuild(self):
        super().rebuild()
        components, settings = load("components"), self.storage.settings
        self.link = components._dc_link(settings, self.faults, self.parts)
        self.contactor = components.contactor_for(self.storage, self.faults, self.parts, self.link)

    def step(self):
        contactor, switches, fields = self.contactor, self.parts.switches, self.fields
        self.parts.wishes.disconnected = switches.settled_open = contactor.settled_open
        self.parts.wishes.confirmed = self.state == "precharging"
        switches.settled_closed = contactor.settled_closed
        follows = bool(contactor.outputs & CONTACTOR)
        if follows:
            self.link_v = sum(self.volts)
        fields[at.LINK] = round(2**15 * self.link_v * self.divider_gain / 100)
        fields[at.FIXED_REFERENCE] = round(2**15 * self.reference_v / 3.3)
        fields[at.CONTACTS] = CONTACTOR_CLOSED * (follows if self.seen_closed is None else self.seen_closed)
        super().step()
        if self.link:
            self.link.check()
        contactor.step()
        if self.history[-1:] != [contactor.outputs]:
            self.history.append(contactor.outputs)

    @property
    def state(self):
        return STATES[self.contactor.state]

    def seconds_to(self, state, most_s=8):
        seconds = self.seconds_while(lambda: self.state != state, most_s)
        assert seconds, f"{self.state} with {self.active}"
        return seconds

    def precharging(self, current_a=-20):
        self.storage.intent.wanted = True
        self.seconds_to("precharging")
        self.current_a = current_a
        return self

    def closed(self):
        self.precharging(0).link_v = sum(self.volts)
        self.seconds_to("closed")
        self.run(0.3)
        return self
