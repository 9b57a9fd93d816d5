"""The stack's frame ends at 1638 A. With a larger sensor, this message carries the current too."""

from ucap.common import wire
from ucap.common.crc import check_value
from ucap.common.pack import pack
from ucap.common.records import Measurements
from ucap.comms.telemetry import Telemetry
from ucap.store.settings import Settings


class WideCurrent:
    def __init__(self, settings: Settings, measured: Measurements, telemetry: Telemetry) -> None:
        self._measured = measured
        self._telemetry = telemetry
        self._identifier = wire.WIDE_CURRENT_ID + settings.identifier_shift()
        self._steps = max(1, 1000 * settings.status_period_ms // settings.step_us)
        self._data = bytearray(8)
        self._wait = 1

    def step(self) -> None:
        self._wait = self._wait - 1 or self._steps
        if self._wait == self._steps and self._measured.valid:
            data = self._data
            pack(data, b"U1U1S4U2.", 0, data[1] + 1 & 255, self._measured.mean_ma, 0xFFFF, 0, 0, 0)
            data[0] = check_value(data, self._identifier)
            self._telemetry.send_own(wire.WIDE_CURRENT_TYPE, wire.WIDE_CURRENT_ID, data)
