"""The flash cache, between rp2040py's core and its memory."""

from collections.abc import Callable
from typing import Any

_SETS = 1024
_FLASH_PAGE, _RAM_PAGE = 0x10, 0x20

_Read = Callable[[int], int]


class _Halfwords(dict[int, int]):
    """Reads that cannot change the cache are answered by this dictionary, without running any Python."""

    def __init__(self, read: _Read, touch: Callable[[int], None]) -> None:
        self._read, self._touch = read, touch

    def __missing__(self, address: int) -> int:
        value = self._read(address)
        if address >> 24 == _FLASH_PAGE:
            self._touch(address >> 3)
            self[address] = value
        return value


class Cache:
    def __init__(self, mcu: Any) -> None:
        self.misses = self.miss_ns = 0
        self._stall = mcu.clock.tick
        self._newer = [0] * _SETS
        self._older = [0] * _SETS
        self._halfwords = _Halfwords(mcu.read_uint16, self._touch)
        mcu.read_uint16 = self._halfwords.__getitem__
        mcu.read_uint8 = self._watched(mcu.read_uint8, mcu.sram, mcu.flash, 0)
        mcu.read_uint32 = self._watched(mcu.read_uint32, mcu.sram.cast("I"), mcu.flash.cast("I"), 2)

    def flush(self) -> None:
        self._newer[:] = self._older[:] = [0] * _SETS
        self._halfwords.clear()

    def _watched(self, read: _Read, ram: memoryview, flash: memoryview, shift: int) -> _Read:
        newer, touch = self._newer, self._touch

        def watched(address: int) -> int:
            page = address >> 24
            if page == _RAM_PAGE:
                return ram[(address & 0xFFFFFF) >> shift]
            if page != _FLASH_PAGE:
                return read(address)
            if newer[address >> 3 & _SETS - 1] != address >> 3:
                touch(address >> 3)
            return flash[(address & 0xFFFFFF) >> shift]

        return watched

    def _touch(self, line: int) -> None:
        place = line & _SETS - 1
        demoted = self._newer[place]
        if demoted != line:
            if self._older[place] != line:
                self.misses += 1
                self._stall(self.miss_ns)
            self._older[place], self._newer[place] = demoted, line
            for address in range(demoted << 3, demoted + 1 << 3, 2):
                self._halfwords.pop(address, None)
