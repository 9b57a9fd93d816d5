"""Joins the compiled library to rp2040py's memory and peripherals."""

import ctypes
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ultracap_hil.emulator.compiled import stand_ins
from ultracap_hil.emulator.compiled.structures import BLOCK_BYTES, HOOKS, Shares
from ultracap_hil.emulator.engine import RAM, Steps

_PYTHON_FUNCTIONS = ("PyObject_CallFunction", "PyLong_AsUnsignedLongMask", "Py_DecRef")
_DMA_CHANNELS = range(0x5000_0000, 0x5000_0300, 0x40)
_TARGET, _LEFT, _RELOAD = 4, 8, 0x804
_NO_FLOOR = 0xFFFF_FFFF


def _address(memory: Any) -> ctypes.c_void_p:
    return ctypes.c_void_p(np.frombuffer(memory, np.uint8).ctypes.data)


class CompiledEngine:
    reporting: Any = Shares("reporting")
    call_floor: Any = Shares("call_floor")
    misses: Any = Shares("misses")
    spun_ns: Any = Shares("spun_ns")

    def __init__(self) -> None:
        native = stand_ins.Native()
        self.state = state = native.state
        mcu: Any = stand_ins.Chip(native)
        self.mcu = mcu
        self.reporting = True
        self._flush_cache, self._run, self._read = map(native.function, ("flush_cache", "run", "read_word"))
        self._on_call: Callable[[bool], None] | None = None
        self._steps = Steps(
            *map(np.ctypeslib.as_array, (state.step_ns, state.step_levels, state.step_channel))
        )
        self._collecting = _DMA_CHANNELS[0]

        requests, mcu.dma = mcu.dma.dreq, stand_ins.Dma(native)
        mcu.pio = [stand_ins.Pio(native, block) for block in range(2)]
        self.pio = pio = mcu.pio[0]
        self.adc = adc = mcu.adc = stand_ins.Converter(native)
        self.timer = mcu.timer = mcu.peripherals[0x40054] = stand_ins.Timer(mcu, native)
        alarms = mcu.clock.callbacks
        self._hooks = [  # in the order of chip.h
            *(getattr(mcu, f"{way}_uint{bits}") for way in ("read", "write") for bits in (8, 16, 32)),
            lambda number: alarms[number](),
            lambda channel: int(adc.sample(channel)),
            lambda: pio.on_change(),
            lambda: pio.on_step(),
            lambda: pio.on_interrupt(),
            lambda: pio.on_start(),
            lambda through_pointer: self._on_call and self._on_call(through_pointer),
        ]
        assert len(self._hooks) == HOOKS
        functions = [ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value for name in _PYTHON_FUNCTIONS]
        python = np.array([*functions, *map(id, self._hooks)], np.uintp)
        native.function("set_up")(*map(_address, (mcu.bootrom, mcu.flash, mcu.sram, mcu.usb_dpram, python)))
        for number in [number for number, level in requests.items() if level]:
            mcu.dma.set_dreq(number)

    def run(self) -> None:
        self.state.stopped = False
        self._run()

    def stop(self) -> None:
        self.state.stopped = True

    def model_cache(self, miss_cycles: int) -> None:
        self.state.miss_cycles = miss_cycles
        self._flush_cache()

    def flush_cache(self) -> None:
        self._flush_cache()

    def spent_ns(self) -> list[float]:
        state = self.state
        spent_ns = state.spent_ns[:]
        spent_ns[state.context] += state.nanos - state.charged_ns
        return list(spent_ns)

    def take_steps(self) -> Steps:
        state = self.state
        count, state.steps, state.tickets, state.recording = state.steps, 0, 0, True
        return Steps(*(column[:count].copy() for column in self._steps))  # type: ignore[arg-type]

    def collected(self, source: int) -> tuple[int, int]:
        read = self._read
        if read(self._collecting) != source:
            [self._collecting] = [channel for channel in _DMA_CHANNELS if read(channel) == source]
        channel = self._collecting
        return read(channel + _TARGET), read(channel + _RELOAD) - read(channel + _LEFT)

    def watch_calls(self, objects: Iterable[int], hook: Callable[[bool], None] | None) -> None:
        self._on_call, self.call_floor = hook, _NO_FLOOR if hook else 0
        watched = np.ctypeslib.as_array(self.state.watched_blocks)
        watched[:] = False
        watched[[(address - RAM) // BLOCK_BYTES for address in objects]] = True
