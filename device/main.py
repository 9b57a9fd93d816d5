"""Starts the controller under MicroPython. Ctrl-C leaves it for the REPL; an error restarts the board."""

import sys
import time

import machine
import micropython

from ucap.boards import chosen

pins = chosen.chosen_pins(machine.mem32)
from_source = chosen.__file__.endswith(".py")
if from_source:
    from ucap.boards.source_install import refuse_unfit_board

    refuse_unfit_board(pins)

from ucap.boards.rp2 import Rp2Board  # noqa: E402  # the first file with viper in it
from ucap.common.on_demand import OnDemand  # noqa: E402
from ucap.drivers.can_chips import connect_can  # noqa: E402

micropython.alloc_emergency_exception_buf(256)  # for a traceback from the core, where the heap is locked
OnDemand.frees = not from_source
board = Rp2Board(pins)
board.loading_us = 3000000 * from_source  # the background may be compiling a file
if "ON_TRIAL" in globals():  # see ucap/update/installer.py, which has armed the watchdog
    board.on_trial, board.watchdog_fired = True, False
try:
    connect_can(board)
    from ucap.scheduler import run
    from ucap.store.settings import Settings

    Settings.board_defaults = dict(pins.SETTING_DEFAULTS)
    run(board)
except SystemExit:
    machine.soft_reset()  # for an empty heap; USB stays connected
except Exception as error:
    board.release()
    sys.print_exception(error)
    time.sleep_ms(200)  # a board that fails at each start still hears Ctrl-C
    machine.reset()
finally:
    board.release()
