"""A script that makes the board alone on an emulated Pico, without the controller."""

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
