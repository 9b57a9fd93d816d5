"""The firmware's store and its saving by themselves, so that days pass in a moment."""

from types import SimpleNamespace

from tests.support.firmware import board_with, level
from ultracap_hil.port import load
from ultracap_protocol.faults import FAULT_NAMES
from ultracap_protocol.messages import STATES
from ultracap_protocol.storage import EVENT_ROW


class Saver:
    """It begins closed and under load. `stalls_us` has the length of each step that wrote to flash."""

    def __init__(self, cells=4, settings=None, journal=True):
        self.board = board_with({"module.cells": cells, **(settings or {})})
        self.board.has_sectors = journal
        self.measured = SimpleNamespace(
            at_rest=False, valid=True, contacts=0, stack_levels=0, lowest=level(2.2), highest=level(2.3)
        )
        self.switches = load("common.records").Switches(cells)
        self.switch("closed", False)
        self.stalls_us = []
        self.restart()

    def restart(self):
        self.storage = load("store.storage").Storage(self.board)
        self.learned, self.events = self.storage.learned, self.storage.events
        self.faults = load("common.faults").Faults(self.events)
        self.settings = self.storage.settings
        self._saving = load("store.saving").Saving(self.storage, self.faults, lambda work: work())
        self._saving.configure(self.measured, self.switches)

    def switch(self, state, at_rest):
        self.switches.state = STATES.index(state)
        self.switches.settled_open = self.switches.may_stall = state == "open"
        self.measured.at_rest = at_rest

    def cycle(self):
        before_us = self.board.time_us
        self._saving.step()
        if self.board.time_us > before_us:
            self.stalls_us.append(self.board.time_us - before_us)

    def run(self, duration_s, each_step=None, step_s=10):
        """One look in each step, and all the cycles of the work that it starts."""
        for _ in range(duration_s // step_s):
            self.events.advance(step_s * 1_000_000)
            if each_step:
                each_step()
            self._saving._wait = 1
            self.cycle()
            while self._saving._wait <= 0:
                self.cycle()

    def grow_older(self):
        """Each cell's age becomes the time since the start."""
        for cell in range(self.settings.cells):
            self.learned.aged_s[cell] = self.events.uptime_s

    def trip(self, name="overcurrent"):
        self.faults.report_once(FAULT_NAMES.index(name), 0, self.events.next)
        self.cycle()

    def stands(self, name):
        return self.faults.stands(FAULT_NAMES.index(name))

    def logged(self):
        return [EVENT_ROW.parse(bytes(row)) for row in self.events.rows()]

    def stored(self):
        """What a start would find now, which leaves this one running."""
        board = board_with()
        board.flash, board.has_sectors = dict(self.board.flash), self.board.has_sectors
        return load("store.storage").Storage(board)
