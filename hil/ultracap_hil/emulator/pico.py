"""A Pico on the bench, run in the caller's thread, on its own clock."""

import os
import sys
from collections.abc import Callable
from functools import cache

from rp2040py.device.bootrom import BOOTROM_B1
from rp2040py.utils.logging import ConsoleLogger, LogLevel

from ultracap.errors import DeviceError, InputError
from ultracap_hil.emulator import peripherals
from ultracap_hil.emulator.compiled import library
from ultracap_hil.emulator.compiled.engine import CompiledEngine
from ultracap_hil.emulator.engine import Engine
from ultracap_hil.emulator.image import FLASH_BYTES
from ultracap_hil.emulator.reference.engine import ReferenceEngine
from ultracap_hil.emulator.usb import UsbSerial

ENGINE_VARIABLE = "ULTRACAP_PICO_ENGINE"
ENGINES: dict[str, Callable[[], Engine]] = {"compiled": CompiledEngine, "rp2040py": ReferenceEngine}

_WATCHDOG_CONTROL = 0
_WATCHDOG_REASON = 8
_WATCHDOG_TIMED_OUT = 1
_WATCHDOG_WAS_ARMED = 0x6AB73121


@cache
def _quickest_engine() -> str:
    try:
        library.load()
    except library.NoLibraryError as error:
        print(f"The emulated Pico runs about 40 times slower than it could: {error}.", file=sys.stderr)
        return "rp2040py"
    return "compiled"


def _make_engine(name: str | None) -> Engine:
    name = name or os.environ.get(ENGINE_VARIABLE) or _quickest_engine()
    if name not in ENGINES:
        raise InputError(f"{ENGINE_VARIABLE} must be {' or '.join(ENGINES)}, not {name!r}")
    try:
        return ENGINES[name]()
    except library.NoLibraryError as error:
        raise InputError(f"the emulated Pico's compiled engine cannot be used: {error}") from error


class Pico:
    """Starts from the content of its flash. Nothing happens outside `run`, so runs repeat exactly."""

    def __init__(self, flash: bytes, engine: str | None = None) -> None:
        self.engine = _make_engine(engine)
        self.mcu = mcu = self.engine.mcu
        mcu.logger = ConsoleLogger(LogLevel.ERROR)
        mcu.load_bootrom(BOOTROM_B1)
        mcu.flash[: len(flash)] = flash
        self.pio, self.adc, self.timer = self.engine.pio, self.engine.adc, self.engine.timer
        self.pins = mcu.sio = peripherals.Pins(mcu, self.pio)
        mcu.clocks = mcu.peripherals[0x40008] = peripherals.Clocks(mcu, "CLOCKS")
        self.uart = mcu.uart[0] = mcu.peripherals[0x40034] = peripherals.Uart(mcu, mcu.uart[0])
        self.spi = mcu.spi = [peripherals.Spi(mcu, unit) for unit in mcu.spi]
        mcu.peripherals[0x4003C], mcu.peripherals[0x40040] = self.spi
        self.usb = UsbSerial(mcu)
        self.flash_chip = peripherals.FlashChip(mcu, self.engine.flush_cache)
        self.on_watchdog_fed: Callable[[], None] = lambda: None
        self._load_watchdog, mcu.watchdog.timer.set = mcu.watchdog.timer.set, self._on_watchdog_load
        self.resets = 0
        self.watchdog_timeouts = 0
        self.watchdog_load_s = 0.0

        self._paused = False
        self._reset_due = False
        self._time_is_up = mcu.clock.create_alarm(self.pause)
        mcu.watchdog.on_watchdog_trigger = self._on_watchdog
        mcu.leave_reset()

    @property
    def time_s(self) -> float:
        return float(self.mcu.clock.nanos) / 1e9

    @property
    def flash(self) -> bytes:
        return bytes(self.mcu.flash[:FLASH_BYTES])

    @property
    def watchdog_armed(self) -> bool:
        return bool(self.mcu.watchdog.timer.enable)

    def set_input(self, pin: int, level: bool) -> None:
        self.mcu.gpio[pin].set_input_value(level)

    def pwm_output(self, pin: int) -> tuple[float, float] | None:
        """Its frequency in Hz and the share of the time that it is high; None if no running PWM drives it."""
        return peripherals.pwm_output(self.mcu, pin)

    def attach_i2c(self, bus: int, device: peripherals.I2cDevice) -> None:
        peripherals.attach_i2c(self.mcu, self.mcu.i2c[bus], device)

    def run(self, duration_s: float) -> None:
        """Run for this much of the Pico's time, or until a hook calls `pause`."""
        self._paused = False
        self._time_is_up.schedule(round(duration_s * 1e9))
        while not self._paused:
            self.engine.run()
            if self._reset_due:
                self._restart(from_watchdog=True)

    def run_until(self, condition: Callable[[], bool], limit_s: float, waiting_for: str) -> None:
        end_s = self.time_s + limit_s
        while not condition():
            if self.time_s > end_s:
                raise DeviceError(f"the emulated Pico ran {limit_s:g} s without {waiting_for}")
            self.run(0.002)

    def pause(self) -> None:
        self._paused = True
        self.engine.stop()

    def cut_power(self) -> None:
        """Power goes and comes back. Only the flash keeps its content."""
        self.mcu.sram[:] = bytes(len(self.mcu.sram))
        self.mcu.watchdog.reset()
        self._restart(from_watchdog=False)

    def pretend_watchdog_fired(self) -> None:
        self.mcu.watchdog._reason = _WATCHDOG_TIMED_OUT
        self.mcu.watchdog.scratch_data[4] = _WATCHDOG_WAS_ARMED

    def stall_pio(self) -> None:
        """The state machine stands still until the firmware starts it anew."""
        self.pio.stall()

    def _on_watchdog_load(self, count: int) -> None:
        self._load_watchdog(count)
        self.watchdog_load_s = count / 2e6  # it counts twice in each microsecond
        self.on_watchdog_fed()

    def _on_watchdog(self) -> None:
        self.watchdog_timeouts += self.mcu.watchdog.read_uint32(_WATCHDOG_REASON) == _WATCHDOG_TIMED_OUT
        self._reset_due = True
        self.engine.stop()

    def _restart(self, from_watchdog: bool) -> None:
        mcu = self.mcu
        self._reset_due = False
        self.resets += 1
        self.usb.unplug()
        mcu.watchdog.write_uint32(_WATCHDOG_CONTROL, 0)  # rp2040py would leave it counting
        mcu.enter_reset(from_watchdog=from_watchdog)
        self.engine.flush_cache()
        mcu.leave_reset()
