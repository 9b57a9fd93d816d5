"""The board's code alone, as Arm machine code on the emulated Pico."""

from itertools import pairwise

import pytest

from tests.support.pico import START, as_built, execute
from ultracap_hil.emulator.wiring import PINS, Wiring

WRITER = """
dropped = longest_us = 0
def write_frames():
    global dropped, longest_us
    for _ in range(20):
        began_us = time.ticks_us()
        dropped += not board.serial_write(b'.' * 120, 120)
        longest_us = max(longest_us, time.ticks_us() - began_us)
        wait(5000)
"""


def test_outputs_reach_their_pins_and_the_balancer_is_off_while_its_selection_moves(pico):
    wiring, seen = Wiring(pico), []
    wiring.on_outputs = lambda *state: seen.append(state)
    execute(pico, "for state in ((1, 0), (1, 7), (1, 31), (5, 31)): board.set_outputs(*state)")
    assert seen == [(1, 0), (1, 7), (1, 0), (1, 31), (5, 31)]
    execute(pico, "board.feed_watchdog(); board.release()")
    assert (wiring.outputs, wiring.balanced_cell, pico.watchdog_armed) == (0, 0, False)


def test_open_contacts_read_as_open(pico):
    assert execute(pico, "print(board.read_inputs())") == "0\n"
    for closed in (1, 2, 3):
        Wiring(pico).set_inputs(closed)
        assert execute(pico, "print(board.read_inputs())") == f"{closed}\n"


def test_a_wait_ends_on_time_across_the_wrap_of_the_timer(pico):
    wiring, seen = Wiring(pico), []
    wiring.on_outputs = lambda *state: seen.append(pico.time_s)
    pico.timer.count_us = 2**32 - 100_000
    loop = "t = board.now_us()\nfor n in range(40):\n t = time.ticks_add(t, 2000)\n board.wait_until(t)\n"
    execute(pico, loop + " board.set_outputs(~n & 1, 0)\nwait(-5000)\nassert board.now_us() < 100000")
    assert [later - earlier for earlier, later in pairwise(seen)] == pytest.approx([0.002] * 39, abs=20e-6)


def test_the_uart_takes_over_once_it_has_spoken_and_never_blocks(pico):
    pico.uart.write(bytes(range(20)))
    printed = execute(
        pico,
        "b = bytearray(200); n = board.serial_read(b); t = time.ticks_us()\n"
        "print(n, board.serial_write(b, 200), board.serial_write(b, 200), time.ticks_us() - t < 1000)",
    )
    pico.run(0.01)
    assert printed == "20 True False True\n"
    assert pico.uart.read() == bytes(range(20)) + bytes(180)


@pytest.mark.parametrize("trouble", ["unread", "suspended"])
def test_usb_that_takes_nothing_is_never_waited_for_and_works_again_afterwards(pico, trouble):
    def set_trouble(on):
        pico.usb.set_reading(not on) if trouble == "unread" else pico.usb.set_suspended(on)

    execute(pico, WRITER)
    pico.usb.write(b"write_frames()\x04")
    pico.run_until(lambda: b"." in pico.usb.read(), 1, "a frame")
    pico.run(0.002)
    set_trouble(True)
    pico.run(0.05)
    set_trouble(False)
    pico.run(0.06)
    assert pico.usb.read().count(b".") > 1000
    dropped, longest_us = map(int, execute(pico, "print(dropped, longest_us)").split())
    assert 8 <= dropped <= 11
    assert longest_us < 500


def test_a_ctrl_c_that_a_read_meets_leaves_the_bytes_behind_it_to_the_repl(pico):
    """The loop is viper and USB is served only inside the read, as may happen in any cycle."""
    execute(pico, "@micropython.viper\ndef listen(b):\n while True: board.serial_read(b)")
    pico.usb.write(b"listen(bytearray(32))\x04")
    pico.run(0.01)
    pico.usb.write(b"\r\x03\r\x01")
    pico.run(0.02)
    assert pico.usb.read().endswith(b"raw REPL; CTRL-B to exit\r\n>")


def test_only_a_timeout_counts_as_the_watchdog_having_fired(pico):
    pico.usb.write(as_built("board.feed_watchdog()\x04").encode())
    pico.run(0.6)
    assert execute(pico, START + "print(board.watchdog_fired)") == "True\n"
    pico.usb.write(as_built("board.feed_watchdog(); import machine; machine.reset()\x04").encode())
    pico.run(0.05)
    assert execute(pico, START + "print(board.watchdog_fired)") == "False\n"
    assert (pico.resets, pico.watchdog_timeouts) == (2, 1)


def test_a_stored_file_survives_a_power_cut(pico):
    execute(pico, "board.feed_watchdog(); board.write_file('x', bytes(range(256)) * 40); board.release()")
    pico.cut_power()
    printed = execute(
        pico, START + "print(board.read_file('x') == bytes(range(256)) * 40, board.read_file('y'))"
    )
    assert printed == "True None\n"


def test_an_i2c_read_follows_its_write_without_a_stop(pico):
    class Chip:
        def start(self, address, reading):
            seen.append((address, reading))
            return address == 0x20

        def write(self, byte):
            return seen.append(byte) or True

        def read(self):
            return 0x5A

        def stop(self):
            seen.append("stop")

    seen = []
    pico.attach_i2c(PINS.MONITOR_I2C[0], Chip())
    printed = execute(
        pico,
        "board.i2c_start(); r = bytearray(2)\n"
        "print(board.i2c_transfer(b'\\x40\\x09', r), r, board.i2c_transfer(b'\\x42\\x01', r))",
    )
    assert printed == "True bytearray(b'ZZ') False\n"
    assert seen[:4] == [(0x20, False), 0x09, (0x20, True), "stop"]


def test_the_boards_share_of_a_cycle_allocates_nothing(pico):
    wiring = Wiring(pico)
    execute(
        pico,
        """
import micropython
def cycles(data):
    micropython.heap_lock()
    for cycle in range(12):
        board.choose_plans(b'\\1\\0')
        board.set_outputs(cycle & 15, cycle)
        board.read_inputs()
        board.serial_read(data)
        board.serial_write(data, 1)
        board.can_receive(data)
        for number in range(5):
            board.can_send(0x200 + number, data)
        board.feed_watchdog()
        wait(3000)
    micropython.heap_unlock()
board.can_start(500000, (0x600,))
board.start_scans([array('I', [0x148000]) for _ in range(2)], 2000, 0x1FF, lambda codes, index: index)
cycles(bytearray(b' ' * 8))
board.release()
""",
    )
    assert [frame.identifier for frame in wiring.can.take_sent()] == [*range(0x200, 0x205)] * 12
