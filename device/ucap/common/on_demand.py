"""Code that is seldom used takes heap only while it is in use."""

import gc
import sys

from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Iterator

_CYCLES_A_FILE = const(8)
_CAUGHT_UP_CYCLES = const(2)


class HandoverError(Exception):
    """Stops both tiers. The scheduler then calls its argument, for what takes the background's place."""


class OnDemand:
    """The modules first imported inside `with OnDemand():` are freed once nothing refers to their code."""

    frees = False  # set where the heap is small and loading is quick
    tight = False  # see room.py
    reloads = False  # the estimator's code does not stay on the heap
    cycles_behind = 0  # that wait in the queue, after the last step

    def __init__(self, built_once: bool = False) -> None:
        """With `built_once`, their classes also lose their constructors."""
        self._built_once = built_once

    def __enter__(self) -> None:
        self._resident = list(sys.modules) if OnDemand.frees else None

    def __exit__(self, _kind: object, _error: object, _traceback: object) -> None:
        resident = self._resident
        for name in [name for name in sys.modules if name not in resident] if resident else ():
            package, _, own = name.rpartition(".")
            if name.startswith("ucap.") and not hasattr(sys.modules[name], "__path__"):
                module = sys.modules.pop(name)
                for kind in module.__dict__.values() if self._built_once else ():
                    if type(kind) is type and getattr(kind, "__module__", None) == name:
                        forget_constructors(kind)
                if hasattr(sys.modules[package], own):
                    delattr(sys.modules[package], own)


def import_singly(names: str) -> None:
    """Before a module that imports these. Nested imports would leave the core too little of the stack."""
    for name in names.split():
        __import__("ucap." + name)


def forget_constructors(*classes: type) -> None:
    """Of classes of which no more objects will be made."""
    for kind in classes if OnDemand.frees else ():
        if "__init__" in kind.__dict__:
            kind.__init__ = None  # type: ignore[misc]  # `del` would free nothing


def import_gradually(names: str):
    """Inside `with OnDemand():`, for a generator that advances once a cycle. The names follow "ucap.".

    A file takes the Pico 35 ms, and a busy one up to 100 ms. So the background catches up before each.
    Where nothing is reloaded it does not wait, and the results come in the same cycle as on a computer.
    """
    for name in names.split() + [""]:  # the last turn is for the caller's own import
        while OnDemand.reloads and OnDemand.cycles_behind > _CAUGHT_UP_CYCLES:
            yield
        if name:
            __import__("ucap." + name)
        for cycle in range(_CYCLES_A_FILE if name else 0):
            yield
            if OnDemand.tight and cycle == _CYCLES_A_FILE >> 1:
                gc.collect()


def advance(steps: "Iterator") -> bool:
    """Runs a generator to its next pause. False once it has ended."""
    for _ in steps:
        return True
    return False
