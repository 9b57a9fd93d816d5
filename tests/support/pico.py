"""A script that makes the board alone on an emulated Pico, without the controller."""

START = """
import gc, micropython, time
from array import array
from ucap.boards.pico import Pico
from ucap.boards.rp2 import Rp2Board
from ucap.drivers.can_chips import connect_can
board = Rp2Board(Pico)
connect_can(board)
gc.threshold(-1)  # as while the core runs
def wait(us):
    board.wait_until(board.now_us() + us & 0x3FFFFFFF)
"""
