"""The structures that chip.h shares."""

import ctypes
from ctypes import c_double, c_int32, c_uint8, c_uint32, c_uint64
from typing import Any

from ultracap_hil.emulator.compiled.library import load
from ultracap_hil.emulator.engine import ASLEEP

MOST_ALARMS = 256
HOOKS = 13
BLOCK_BYTES = 16  # of MicroPython's heap
_MOST_STEPS = 4096
_RAM_BYTES = 264 * 1024
_THREAD_PRIORITY = 4


def _fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class Core(ctypes.Structure):
    _fields_ = (
        ("registers", c_uint32 * 16),
        ("interrupt_priorities", c_uint32 * 4),
        *_fields(c_uint32, "sign nonzero carry overflow"),
        *_fields(c_uint32, "banked_sp sp_sel n_priv pm ipsr waiting event_registered"),
        *_fields(c_uint32, "pending_interrupts enabled_interrupts interrupts_updated interrupt_nmi_mask"),
        *_fields(c_uint32, "pending_nmi pending_pend_sv pending_svcall pending_systick vtor shpr2 shpr3"),
    )

    @property
    def vect_pending(self) -> int:
        return int(load().pending_exception(ctypes.byref(self), _THREAD_PRIORITY))

    @property
    def apsr(self) -> int:
        return int(load().status_word(ctypes.byref(self))) & 0xF000_0000

    @apsr.setter
    def apsr(self, word: int) -> None:
        load().set_flags(ctypes.byref(self), c_uint32(word))


class Block(ctypes.Structure):
    _fields_ = _fields(c_uint32, "pin_values pin_directions enabled_machines")


class State(ctypes.Structure):
    _fields_ = (
        *_fields(c_double, "nanos timer_epoch_ns spun_ns charged_ns"),
        ("spent_ns", c_double * (ASLEEP + 1)),
        ("misses", c_uint64),
        *_fields(c_uint32, "miss_cycles context stopped reporting recording spoil_next lose_next"),
        *_fields(c_uint32, "call_floor steps tickets"),
        ("blocks", Block * 2),
        ("step_ns", c_double * _MOST_STEPS),
        ("step_levels", c_uint32 * _MOST_STEPS),
        ("step_channel", c_int32 * _MOST_STEPS),
        ("watched_blocks", c_uint8 * (_RAM_BYTES // BLOCK_BYTES)),
    )


class Shared(ctypes.Structure):
    """The beginning of a `Chip`."""

    _fields_ = (("core", Core), ("state", State))


class Shares:
    """An attribute that stands for a field of its owner's `state`."""

    def __init__(self, field: str) -> None:
        self._field = field

    def __get__(self, owner: Any, kind: Any = None) -> Any:
        return getattr(owner.state, self._field)

    def __set__(self, owner: Any, value: Any) -> None:
        setattr(owner.state, self._field, value)
