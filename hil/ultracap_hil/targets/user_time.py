"""Lets user.py take time on the CPython bench, so that a loop without end does what it would on a board."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

from ultracap.flashing.user_file import USER_FILE
from ultracap_hil.wiring.harness import Harness, Reset

_LINE_US = 20  # about a Pico's
_WATCHDOG_US = 500_000


def time_user_code(harness: Harness, background: Any) -> None:
    """Before each step, since new settings build new tasks. Only that task is traced: tracing is slow."""
    tasks = background.step.tasks
    for place, task in enumerate(tasks):
        if type(getattr(task, "__self__", None)).__name__ == "UserCode":
            tasks[place] = _timing(harness, background.core)(task)


@contextmanager
def _timing(harness: Harness, core: Any) -> Iterator[None]:
    """The core's ticks interrupt it, and the watchdog ends it."""
    spent_us = 0

    def trace(frame: FrameType, _event: str, _argument: object) -> Any:
        nonlocal spent_us
        if frame.f_code.co_filename != USER_FILE:
            return None
        spent_us += _LINE_US
        if spent_us >= core.tick_us:
            spent_us = 0
            harness.wait_until(core.due_us)
            core.tick()
            if harness.unfed_us > _WATCHDOG_US:
                harness.watchdog_fired = True
                raise Reset
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        yield
    finally:
        sys.settrace(before)
