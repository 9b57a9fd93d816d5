"""Compiles user.py, and finds its line in an exception. Loaded on demand."""

import io
import sys

from ucap.boards.board import Board
from ucap.common.faults import Faults
from ucap.common.wire import FAULT_USER_CODE_FAILED

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_PLACE = '"user.py", line '


def compile_user_file(board: Board, faults: Faults) -> "Any":
    """None if that fails, which is then reported."""
    try:
        return compile(board.read_file("user.py") or b"", "user.py", "exec")
    except Exception as error:
        report_failure(faults, error)
        return None


def report_failure(faults: Faults, error: "Any") -> None:
    text = io.StringIO()
    if hasattr(sys, "print_exception"):
        sys.print_exception(error, text)
    else:  # CPython and CircuitPython
        text.write("".join(__import__("traceback").format_exception(error)))
    _, found, rest = text.getvalue().rpartition(_PLACE)
    faults.report(FAULT_USER_CODE_FAILED, 0, int(rest.split()[0].rstrip(",")) if found else 0)
