"""Runs rp2040py's own core."""

import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from rp2040py.execute_batch import execute_batch
from rp2040py.rp2040 import RP2040

from ultracap_hil.emulator.engine import ASLEEP, Steps
from ultracap_hil.emulator.peripherals import Timer
from ultracap_hil.emulator.reference.adc import Converter
from ultracap_hil.emulator.reference.cache import Cache
from ultracap_hil.emulator.reference.pio import Pio

_CYCLE_NS = 8
_MEMORY_ACCESSES = [f"{way}_uint{bits}" for way in ("read", "write") for bits in (8, 16, 32)]


class _Chip(RP2040):
    """Hides its PIO blocks from the instruction loop, which asks once for each batch: `Pio` runs them."""

    starting_batch = False

    @property
    def pio(self) -> Any:
        hidden, self.starting_batch = self.starting_batch, False
        return () if hidden else self._blocks

    @pio.setter
    def pio(self, blocks: Any) -> None:
        self._blocks = blocks


class _Batch:
    """What rp2040py's instruction loop wants of its owner."""

    __slots__ = ("clock", "rp2040", "stopped")

    def __init__(self, mcu: RP2040) -> None:
        self.rp2040, self.clock, self.stopped = mcu, mcu.clock, False


class ReferenceEngine:
    reporting = True
    call_floor = 0

    def __init__(self) -> None:
        mcu: Any = _Chip()
        self.mcu = mcu
        for access in _MEMORY_ACCESSES:  # else the core binds the method anew for each instruction
            setattr(mcu, access, getattr(mcu, access))
        self.pio = mcu.peripherals[0x50200] = Pio(mcu, 0, self._note_step)
        mcu.peripherals[0x50300] = Pio(mcu, 1)
        self.adc = mcu.adc = mcu.peripherals[0x4004C] = Converter(mcu, self._note_conversion)
        self.timer = mcu.timer = mcu.peripherals[0x40054] = Timer(mcu, "TIMER")
        self._batch: Any = _Batch(mcu)
        self._cache: Cache | None = None
        self._steps: list[list[float]] | None = None
        self._conversions = 0
        self._spent_ns: list[float] = []
        self._context, self._charged_ns = 0, 0.0
        self.watch_calls((), None)

    @property
    def misses(self) -> int:
        return self._cache.misses if self._cache else 0

    @property
    def spun_ns(self) -> float:
        return self.timer.spun_ns

    def run(self) -> None:
        self._batch.stopped = False
        if self._spent_ns:
            self._run_metered()
        while not self._batch.stopped:
            self.mcu.starting_batch = True
            execute_batch(self._batch, 1)

    def stop(self) -> None:
        self._batch.stopped = True

    def model_cache(self, miss_cycles: int) -> None:
        self._cache = self._cache or Cache(self.mcu)
        self._cache.miss_ns = miss_cycles * _CYCLE_NS
        self._cache.flush()

    def flush_cache(self) -> None:
        if self._cache:
            self._cache.flush()

    def spent_ns(self) -> list[float]:
        self._spent_ns = self._spent_ns or [0.0] * (ASLEEP + 1)
        self._charge()
        return list(self._spent_ns)

    def take_steps(self) -> Steps:
        times_ns, levels, channels = np.array(self._steps or []).reshape(-1, 3).T
        self._steps, self._conversions = [], 0
        return Steps(times_ns, levels.astype(np.uint32), channels.astype(np.int32))

    def collected(self, source: int) -> tuple[int, int]:
        [channel] = [channel for channel in self.mcu.dma.channels if channel._read_addr == source]
        return channel._write_addr, channel._trans_count_reload - channel._trans_count

    def watch_calls(self, objects: Iterable[int], hook: Callable[[bool], None] | None) -> None:
        # The core calls something at every call, and `is_` is the cheapest stand-in.
        self.mcu.core.bl_taken = (
            (lambda core, through_pointer: hook(through_pointer)) if hook else operator.is_
        )

    def _run_metered(self) -> None:
        """rp2040py's loop, which cannot tell who had the processor."""
        core, clock, batch = self.mcu.core, self.mcu.clock, self._batch
        while not batch.stopped:
            if core.interrupts_updated and not core.waiting:
                core.check_for_interrupts()
            context = ASLEEP if core.waiting else core.ipsr
            if context != self._context:
                self._charge()
                self._context = context
            clock.tick(clock.nanos_to_next_alarm if core.waiting else core.execute_instruction() * _CYCLE_NS)

    def _charge(self) -> None:
        self._spent_ns[self._context] += self.mcu.clock.nanos - self._charged_ns
        self._charged_ns = self.mcu.clock.nanos

    def _note_step(self) -> None:
        if self._steps is not None:
            self._steps.append([self.mcu.clock.nanos, self.pio.levels, -1])

    def _note_conversion(self, channel: int, code: int) -> int:
        if self._steps is None:
            return code
        if self._steps:
            self._steps[-1][2] = channel
            self._conversions += 1
        return max(0, self._conversions - 1)
