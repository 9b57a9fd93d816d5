"""A script that makes the board alone on an emulated Pico, without the controller."""

import re

from ultracap.flashing.package import prepared_firmware
from ultracap_hil.emulator import repl


def as_built(script):
    """With the board's methods called as the build calls them."""
    short_names = prepared_firmware().short_names
    return re.sub(r"(?<=\bboard\.)\w+", lambda name: short_names.get(name[0], name[0]), script)


def execute(pico, script, *more, **options):
    return repl.execute(pico, as_built(script), *more, **options)


START = """
import gc, machine, micropython, time
from array import array
from ucap.chosen import chosen_pins
from ucap.rp2 import Rp2Board
from ucap.can_chips import connect_can
board = Rp2Board(chosen_pins(machine.mem32))
connect_can(board)
gc.threshold(-1)  # as while the core runs
def wait(us):
    board.wait_until(board.now_us() + us & 0x3FFFFFFF)
"""
