"""Scans by PIO and DMA, watched at the emulated Pico's pins."""

from itertools import pairwise

import pytest

from tests.support.pico import as_built, execute
from ultracap_hil.emulator.wiring import Wiring
from ultracap_hil.port import load

# Microseconds to hold, the lines, and the input to convert.
UP = [(10, 0x10B, None), (2.5, 0x08B, 0), (2.5, 0x08B, 1), (7.5, 0x1FF, 2), (800, 0x001, 3), (2, 0, None)]
DOWN = [(20, 0x0F0, 3), (3, 0x00F, 2), (3, 0x00F, 1), (3, 0x100, 0), (2, 0, None)]
TAKE = """
taken, asked = bytearray(400), bytearray(2)
def take(codes, index):
    at = 5 * asked[0]
    taken[at] = index
    for n in range(4):
        taken[at + 1 + n] = codes[n]
    asked[0] += 1
    return asked[1]
"""


def plan(steps):
    words = [round(2 * us) << 16 | lines | (0 if n is None else 0x8000 | n << 12) for us, lines, n in steps]
    return f"array('I', {words})"


class Scans:
    def __init__(self, pico, lines=0x1FF, first=""):
        self.pico, self.wiring = pico, Wiring(pico)
        self.played, self._steps = [], []
        pico.pio.on_step = lambda: self._steps.append([pico.time_s * 1e6, self.wiring.played_lines, None])
        pico.pio.on_interrupt = self._end
        self.wiring.convert = self._convert
        plans = f"({plan(UP)}, {plan(DOWN)}, {plan(DOWN)})"
        execute(pico, f"{TAKE}{first}\nboard.start_scans({plans}, 1000, {lines}, take)")

    def _convert(self, number):
        self._steps[-1][2] = number
        return 100 + number

    def _end(self):
        times_us = [step[0] for step in self._steps] + [self.pico.time_s * 1e6]
        holds_us = [round(later - earlier, 2) for earlier, later in pairwise(times_us)]
        self.played.append((times_us[0], [(us, *s[1:]) for us, s in zip(holds_us, self._steps, strict=True)]))
        self._steps = []

    def run(self, script, duration_s):
        """Sooner than `execute`, whose greeting takes 50 ms."""
        self.pico.usb.write(as_built(script).encode() + b"\x04")
        self.pico.run(duration_s)

    def stop(self):
        """The plan's index and the codes of each scan that was taken."""
        self.run("board.stop_scans()", 0.01)
        taken = eval(execute(self.pico, "print(list(taken[: 5 * asked[0]]))"))
        return [taken[at : at + 5] for at in range(0, len(taken), 5)]

    def off_grid_us(self):
        """Of each scan's start, against the nearest time that the contract allows."""
        starts_us = [start_us - self.played[0][0] for start_us, _ in self.played]
        return [start_us - (k := int(start_us + 5) // 1000) * 1000 - 61 * k % 100 for start_us in starts_us]


def test_plans_play_in_turn_to_the_tick_on_the_dithered_grid_and_across_the_timers_wrap(pico):
    scans = Scans(pico)
    pico.run(0.012)
    taken = scans.stop()
    assert len(taken) > 12
    assert [steps for _, steps in scans.played[:12]] == [UP, DOWN] * 6
    assert taken[:12] == [[0, 100, 101, 102, 103], [1, 103, 102, 101, 100]] * 6
    assert scans.off_grid_us()[:12] == pytest.approx([0] * 12, abs=2)
    assert scans.played[11][0] - scans.played[0][0] < 11_200
    assert pico.pins.levels == 1 << 17  # only the CAN chip's select

    pico.timer.count_us = 2**32 - 80_000
    scans = Scans(pico)
    assert pico.timer.count_us < 2**32
    pico.run(0.02)
    assert pico.timer.count_us > 2**32
    assert scans.off_grid_us() == pytest.approx([0] * len(scans.played), abs=2)
    assert len(scans.played) >= 20


def test_only_the_named_lines_are_driven_and_the_order_can_be_chosen(pico):
    scans = Scans(pico, lines=0b110, first="board.enable_monitors(True); order = b'\\2\\2\\0'")
    seen = set()
    scans.wiring.on_levels = lambda levels: seen.add(levels >> 3 & 0x1FF)
    scans.run("board.choose_plans(order)", 0.012)
    indices = [scan[0] for scan in scans.stop()]
    assert seen == {0b001, 0b011, 0b111}  # the monitors' enable is line 0
    assert indices[-6:] == [(2, 2, 0)[k % 3] for k in range(len(indices))][-6:]


def test_scans_that_were_missed_or_spoilt_are_left_out_and_the_directions_still_alternate(pico):
    scans = Scans(pico, first="import machine")
    stall = "for _ in range(4): time.sleep_us(900)"
    scans.run(f"state = machine.disable_irq()\n{stall}\nmachine.enable_irq(state)", 0.015)
    assert max(later[0] - earlier[0] for earlier, later in pairwise(scans.played)) > 2900
    pico.adc.spoil_next = True
    pico.run(0.003)
    pico.adc.lose_next = True
    pico.run(0.003)
    taken = scans.stop()
    assert len(taken) == len(scans.played) - 2
    assert taken == ([[0, 100, 101, 102, 103], [1, 103, 102, 101, 100]] * 40)[: len(taken)]
    assert max(scans.off_grid_us()) < 200


def test_a_trip_in_the_scan_keeps_all_but_the_fan_off_until_the_cycle_agrees(pico):
    scans, seen = Scans(pico, first="board.set_outputs(15, 3)"), []
    wiring = scans.wiring
    wiring.on_outputs = lambda *state: seen.append(pico.time_s * 1e6)
    scans.run("asked[1] = 1", 0.005)
    assert (wiring.outputs, wiring.balanced_cell) == (4, 0)
    ends_us = [start_us + sum(step[0] for step in steps) for start_us, steps in scans.played]
    assert seen[-1] - max(end_us for end_us in ends_us if end_us < seen[0]) < 300
    scans.run("asked[1] = 0; time.sleep_ms(2); board.set_outputs(15, 3); board.set_outputs(1, 0)", 0.01)
    assert (wiring.outputs, wiring.balanced_cell) == (0, 0)
    scans.run("board.set_outputs(4, 0); board.set_outputs(15, 3)", 0.005)
    assert (wiring.outputs, wiring.balanced_cell) == (15, 3)


def test_scans_start_afresh_after_a_stall_in_the_middle_of_one(pico):
    scans = Scans(pico)
    while scans.wiring.played_lines != 0x10B:
        pico.run(5e-6)
    pico.stall_pio()
    pico.run(0.003)
    scans = Scans(pico)
    pico.run(0.003)
    assert [steps for _, steps in scans.played[:2]] == [UP, DOWN]
    assert scans.stop()[:2] == [[0, 100, 101, 102, 103], [1, 103, 102, 101, 100]]


def test_the_programs_words_are_what_its_comments_say(pico):
    """By MicroPython's own assembler."""
    source = """
import rp2
@rp2.asm_pio()
def program():
    label("step"); out(pins, 9); out(x, 4); jmp(x_dec, "convert"); jmp("hold")[1]
    label("convert"); in_(x, 4); in_(y, 12)
    label("hold"); out(x, 18)[8]
    label("loop"); jmp(x_dec, "loop")[15]; out(x, 1); jmp(not_x, "step"); irq(0)
    mov(osr, invert(null)); out(pindirs, 9); set(y, 7); jmp("step")
print(tuple(program[0]) == WORDS)
"""
    setup = load("boards.scan_setup")
    assert execute(pico, source.replace("WORDS", str(setup._PROGRAM + setup._BEGINNING))) == "True\n"
