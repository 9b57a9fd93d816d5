"""The host's end of device/hil/remote.py: carries out a remote firmware's calls on the harness."""

import struct
from array import array
from collections.abc import Callable

from ultracap.errors import DeviceError
from ultracap.flashing.package import in_source_terms
from ultracap_hil.wiring.harness import Harness

_CALL = struct.Struct("<cHH")
_ANSWER = struct.Struct("<IBBHH")


class RemoteCalls:
    def __init__(
        self, harness: Harness, read: Callable[[int], bytes], write: Callable[[bytes], object]
    ) -> None:
        """`read(n)` gives n bytes, or fewer if the firmware has gone."""
        self._harness = harness
        self._read = read
        self._write = write
        self._plans: list[bytes] = []
        self._scans: list[tuple[bytes, int, float]] = []

    def serve_cycle(self) -> None:
        while True:
            letter, number, length = _CALL.unpack(self._take(_CALL.size))
            if letter == b"E":
                return
            payload = self._take(length) if length else b""
            if not self._hear(letter, number, payload):
                self._answer(letter, number, payload)

    def _take(self, length: int) -> bytes:
        data = self._read(length)
        if len(data) < length:
            raise DeviceError("the firmware stopped in the middle of a cycle")
        return data

    def _hear(self, letter: bytes, number: int, payload: bytes) -> bool:
        """Carry out a call that needs no answer. False if it is not one of those."""
        harness = self._harness
        match letter:
            case b"C":
                harness.can_send(number, payload)
            case b"O":
                harness.set_outputs(number & 255, number >> 8)
            case b"N":
                harness.set_signals(number, int.from_bytes(payload, "little"))
            case b"U":
                harness.uart.write(payload, len(payload))
            case b"w":
                harness.serial_write(payload, len(payload))
            case b"D":
                harness.feed_watchdog()
            case b"M":
                harness.enable_monitors(bool(number))
            case b"P":
                self._plans[number:] = [payload]
            case b"S":
                harness.start_scans(self._plans, number, 0, lambda codes, index: 0)
            case b"p":
                harness.choose_plans(payload)
            case b"s":
                harness.stop_scans()
            case b"K":
                harness.cut_outputs(self._scans[number][2])
            case b"B":
                harness.can_start(1000 * number, tuple(array("H", payload)))
            case b"!":
                harness.report_crash(in_source_terms(payload.decode(errors="replace"), hil=True))
            case _:
                return False
        return True

    def _answer(self, letter: bytes, number: int, payload: bytes) -> None:
        harness = self._harness
        try:
            result, data, failed = *self._result(letter, number, payload), False
        except (OSError, RuntimeError):  # the faults that the harness injects
            result, data, failed = 0, b"", True
        bits = (
            bool(harness.serial_in),
            bool(harness.can_in),
            harness.serial_blocked,
            harness.can_blocked,
            failed,
            harness.watchdog_fired,
        )
        status = sum(bit << place for place, bit in enumerate(bits, 2))
        answer = _ANSWER.pack(harness.now_us(), status, harness.read_inputs(), result, len(data)) + data
        if letter == b"W" and result:
            answer += b"".join(bytes([index]) + codes for codes, index, _ in self._scans)
        self._write(answer)

    def _result(self, letter: bytes, number: int, payload: bytes) -> tuple[int, bytes]:
        harness = self._harness
        match letter:
            case b"W":
                harness.pass_time(int.from_bytes(payload, "little"))
                self._scans = harness.finished_scans()
                return len(self._scans), b""
            case b"r":
                buffer = bytearray(number)
                count = harness.serial_read(buffer)
                return count, bytes(buffer[:count])
            case b"a":
                return harness.uart.any(), b""
            case b"u":
                buffer = bytearray(number)
                return harness.uart.readinto(buffer, number), bytes(buffer)
            case b"c":
                buffer = bytearray(8)
                return harness.can_receive(buffer), bytes(buffer)
            case b"I":
                buffer = bytearray(number)
                return harness.i2c_transfer(payload, buffer), bytes(buffer)
            case b"X":
                buffer = bytearray(len(payload))
                harness.spi_transfer(payload, buffer)
                return 0, bytes(buffer)
            case b"f":
                content = harness.read_file(payload.decode())
                return content is not None, content or b""
            case b"F":
                harness.write_file(payload[:number].decode(), payload[number:])
                return 0, b""
            case b"L":
                return harness.find_sectors([payload])[0] + 1, b""
            case b"G":
                harness.program_page(number >> 4, number & 15, payload)
                return 0, b""
            case b"e":
                harness.erase_sector(number)
                return 0, b""
            case b"H":
                return harness.wide_code_steps, harness.wires.to_bytes(2, "little")
        raise DeviceError(f"the firmware made the unknown call {letter!r}; is its build this version's?")
