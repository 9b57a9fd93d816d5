"""What rp2040py's peripherals and the bench see of the parts that are in C."""

import ctypes
from collections.abc import Callable
from functools import partial
from typing import Any

from rp2040py.rp2040 import RP2040

from ultracap_hil.emulator import peripherals
from ultracap_hil.emulator.compiled.library import load
from ultracap_hil.emulator.compiled.structures import MOST_ALARMS, Shared, Shares
from ultracap_hil.emulator.engine import PioHooks

_PROGRAM_COUNTER = 15
_FLASH = 0x1000_0000


class Native:
    """The memory of one `Chip`."""

    def __init__(self) -> None:
        self._library = load()
        assert self._library.shared_bytes() == ctypes.sizeof(Shared)
        self._memory = (ctypes.c_uint64 * (self._library.chip_bytes() // 8))()
        shared = Shared.from_buffer(self._memory)
        self.core, self.state = shared.core, shared.state

    def function(self, name: str) -> Callable[..., Any]:
        return partial(getattr(self._library, name), self._memory)


class _Alarm:
    def __init__(self, native: Native, number: int) -> None:
        self.schedule = partial(native.function("set_alarm"), number)
        self.cancel = partial(native.function("cancel_alarm"), number)


class Clock:
    def __init__(self, native: Native) -> None:
        self.tick = native.function("tick")
        self.callbacks: list[Callable[[], None]] = []
        self._native, self._state = native, native.state

    @property
    def nanos(self) -> float:
        return self._state.nanos

    def create_alarm(self, callback: Callable[[], None]) -> _Alarm:
        number = load().own_alarms() + len(self.callbacks)
        if number >= MOST_ALARMS:
            raise OverflowError(f"the compiled engine has {MOST_ALARMS} alarms")
        self.callbacks.append(callback)
        return _Alarm(self._native, number)


class Chip(RP2040):
    """rp2040py's compiled methods keep a core and a clock of their own, which never run."""

    def __init__(self, native: Native) -> None:
        self._native, self._clock = native, Clock(native)
        self.set_interrupt = native.function("set_interrupt")  # type: ignore[method-assign]
        super().__init__()

    core: Any = property(lambda self: self._native.core, lambda self, own: None)
    clock: Any = property(lambda self: self._clock, lambda self, own: None)

    def leave_reset(self) -> None:
        self._native.function("reset_core")()
        self.core.registers[_PROGRAM_COUNTER] = _FLASH


class Dma:
    def __init__(self, native: Native) -> None:
        self.reset = native.function("reset_dma")
        self._set_request = native.function("set_request")

    def set_dreq(self, number: int) -> None:
        self._set_request(number, True)

    def clear_dreq(self, number: int) -> None:
        self._set_request(number, False)


class Pio(PioHooks):
    machines = ()  # which a pin would wake
    pin_values, pin_directions = Shares("pin_values"), Shares("pin_directions")

    def __init__(self, native: Native, block: int) -> None:
        super().__init__()
        self.state = native.state.blocks[block]
        self.reset = partial(native.function("reset_pio"), block)

    @property
    def running(self) -> bool:
        return bool(self.state.enabled_machines & 1)

    @property
    def levels(self) -> int:
        return int(self.state.pin_values & self.state.pin_directions)

    def stall(self) -> None:
        self.state.enabled_machines &= ~1


class Converter:
    spoil_next, lose_next = Shares("spoil_next"), Shares("lose_next")

    def __init__(self, native: Native) -> None:
        self.sample: Callable[[int], int] = lambda channel: 0
        self.state = native.state
        self.reset = native.function("reset_adc")


class Timer(peripherals.Timer):
    """Its alarms. The count is read in C."""

    _epoch_nanos: Any = Shares("timer_epoch_ns")

    def __init__(self, mcu: Any, native: Native) -> None:
        self.state = native.state
        super().__init__(mcu, "TIMER")
