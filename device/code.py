"""Starts the controller under CircuitPython. Ctrl-C leaves it for the REPL; an error restarts the board."""

import time
import traceback

import microcontroller
import supervisor

from ucap.boards.chosen import chosen_pins
from ucap.boards.circuitpython import PERIOD_US, CircuitPythonBoard, load_all
from ucap.boards.circuitpython_scan import Memory
from ucap.drivers.can_chips import connect_can
from ucap.store.setting_names import PERIOD_KEY

supervisor.runtime.autoreload = False  # else any write by the computer would restart the controller
board = CircuitPythonBoard(chosen_pins(Memory()))
try:
    connect_can(board)
    load_all()
    from ucap.scheduler import run
    from ucap.store.settings import Settings

    Settings.board_defaults = dict(list(board.pins.SETTING_DEFAULTS) + [(PERIOD_KEY, PERIOD_US)])
    run(board)
except SystemExit:
    board.release()
    supervisor.reload()  # for an empty heap
except Exception as error:
    board.release()
    traceback.print_exception(error)
    if isinstance(error, MemoryError):
        print("Ultracap does not fit. Under CircuitPython it needs an RP2350; on an RP2040, use MicroPython.")
    time.sleep(5)  # time to press Ctrl-C, or to copy new files
    microcontroller.reset()
finally:
    board.release()
