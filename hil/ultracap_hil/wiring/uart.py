"""The UART while Modbus has it. Bytes take no time here; on the emulated Pico they do."""

from collections.abc import Callable

_BUFFER_BYTES = 512


class BenchUart:
    def __init__(self) -> None:
        self.waiting = bytearray()
        self.taps: list[Callable[[bytes], None]] = []  # hear what the controller sends

    def deliver(self, data: bytes) -> None:
        self.waiting += data[: _BUFFER_BYTES - len(self.waiting)]

    # What the firmware calls.

    def any(self) -> int:
        return len(self.waiting)

    def readinto(self, buffer: bytearray, most: int) -> int:
        count = min(most, len(self.waiting))
        buffer[:count] = self.waiting[:count]
        del self.waiting[:count]
        return count

    def write(self, buffer: bytes | bytearray, length: int) -> None:
        for tap in self.taps:
            tap(bytes(buffer[:length]))
