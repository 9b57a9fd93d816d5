"""On programs of a few instructions, whose times follow from the Cortex-M0+'s manual."""

import struct

import pytest

from ultracap_hil.emulator.cache import FlashCache
from ultracap_hil.emulator.engine import RAM
from ultracap_hil.emulator.pico import ENGINES, Pico
from ultracap_hil.emulator.stopwatch import Stopwatch

FLASH = 0x1000_0000
NOP, WFI, RETURN = 0xBF00, 0xBF30, 0x4770
CYCLE_S = 8e-9


@pytest.fixture(params=ENGINES)
def engine(request):
    if request.param == "compiled":
        request.getfixturevalue("compiler")
    return request.param


def words(*instructions):
    return struct.pack(f"<{len(instructions)}H", *instructions)


def test_nested_handlers_thread_mode_and_sleep_each_get_their_own_time(engine):
    outer, inner = 26, 27  # lines that only software raises
    thread = words(WFI, *[NOP] * 10, 0xE7F3)  # and back to the start
    pico = Pico(
        thread.ljust(0x100) + words(*[NOP] * 98, RETURN).ljust(0x100) + words(*[NOP] * 48, RETURN), engine
    )
    core = pico.mcu.core
    struct.pack_into("<2I", pico.mcu.sram, 4 * (16 + outer), FLASH + 0x101, FLASH + 0x201)
    core.vtor, core.enabled_interrupts, core.registers[13] = RAM, 1 << outer | 1 << inner, RAM + 0x1000
    core.interrupt_priorities[0], core.interrupt_priorities[3] = 1 << inner, 1 << outer
    for line, at_ns in ((outer, 4000), (inner, 4200)):
        pico.mcu.clock.create_alarm(lambda line=line: pico.mcu.set_interrupt(line, True)).schedule(at_ns)
    watch = Stopwatch(pico)
    watch.end_cycles_every(10e-6)
    pico.run(21e-6)
    busy, idle = watch.cycles
    assert busy.handlers_s == pytest.approx({16 + outer: 100 * CYCLE_S, 16 + inner: 50 * CYCLE_S})
    assert busy.thread_s == pytest.approx((2 + 10 + 2 + 2) * CYCLE_S)
    assert (idle.asleep_s, idle.awake_s) == pytest.approx((10e-6, 0))
    result = watch.stop()
    assert (result["core_worst_s"], result["load_percent"]) == (1e-6, 6.6)


@pytest.mark.parametrize(("board", "miss_s"), [("pico", 28 / 62.5e6), ("feather-can", 96 / 31.25e6)])
def test_a_loop_misses_each_of_its_lines_once_at_the_boards_cost(engine, board, miss_s):
    pico = Pico(words(*[NOP] * 39, 0xE7D7), engine)
    watch = Stopwatch(pico, FlashCache(pico, board))
    pico.run(10 * miss_s + 3 * 41 * CYCLE_S)
    watch.end_cycle()
    assert (watch.cycles[0].misses, pico.mcu.core.registers[15]) == (10, FLASH)
    assert watch.stop()["cache_misses_s"] == pytest.approx(10 * miss_s, abs=0.5e-6)
