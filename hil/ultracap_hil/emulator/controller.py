"""Joins an emulated Pico to a harness: pins and ADC to the plant, USB and the CAN chip to the links."""

import re

from ultracap.errors import DeviceError
from ultracap.flashing.package import BOARD_FILE, MAIN, UPDATE_FILES, in_source_terms
from ultracap_hil.emulator.front_end import ScannedPlant
from ultracap_hil.emulator.monitor_buses import MonitorPins
from ultracap_hil.emulator.pico import Pico
from ultracap_hil.emulator.storage import stored_files, with_stored_files
from ultracap_hil.emulator.wiring import Wiring, board_file_for, stored_pins
from ultracap_hil.port import load
from ultracap_hil.targets import TargetUnavailableError
from ultracap_hil.wiring.harness import TICKS_MASK, Harness, PowerCut

pins = load("boards.board")

_BOOT_S = 10.0
_LONGEST_STEP_S = 0.05  # without a cycle's end, as at the REPL
_SHORTEST_STEP_US = 500
_PAGE_BYTES = 256
_SLOW_WATCHDOG_S = 1.0
_TRACEBACK = re.compile(rb"[ -~\r\n]*[A-Za-z]Error[ -~]*\r\n")


def _start(pico: Pico) -> None:
    """Run until the scans begin."""
    started = False

    def on_start() -> None:
        nonlocal started
        started = pico.pio.running
        if started:
            pico.pause()

    pico.pio.on_start = on_start
    end_s = pico.time_s + _BOOT_S
    while not started:
        pico.run(0.05)
        if pico.resets or pico.time_s > end_s:
            said = " ".join(pico.usb.read().decode(errors="replace").split()[-30:])
            raise DeviceError(f"the firmware did not start on the emulated Pico: {said}")


class EmulatedController:
    """The plant's time begins with the first scan or chip start. A step ends where the watchdog is fed."""

    def __init__(self, firmware: bytes, harness: Harness) -> None:
        self._harness = harness
        board_file = harness.flash.get(BOARD_FILE) or board_file_for(harness.plant.spec)
        flash = with_stored_files(
            firmware, dict(harness.flash) | ({BOARD_FILE: board_file} if board_file else {})
        )
        pin_map = stored_pins(board_file)
        timer_us = 0
        if harness.ticks_us:  # a trial start tells how to set the clock so that it arrives there
            trial = Pico(flash)
            Wiring(trial, pin_map)
            _start(trial)
            timer_us = (harness.now_us() - trial.timer.count_us) & TICKS_MASK
        self.pico = Pico(flash)
        self.pico.timer.count_us = timer_us
        self.wiring = Wiring(self.pico, pin_map)
        self.wiring.set_inputs(harness.read_inputs())
        if harness.watchdog_fired:
            self.pico.pretend_watchdog_fired()
        self._offset_us: int | None = None
        if harness.plant.chips:
            self.wiring.on_levels = MonitorPins(
                self.pico, pin_map, harness.plant.chips, self._now_us
            ).set_levels
        _start(self.pico)
        self._now_us()
        self.front_end = ScannedPlant(
            self.pico, self.wiring, harness.plant, lambda pico_s: self._plant_us(pico_s) * 1e-6
        )
        self._step_began_us = 0
        self._written = self._power_failed = False
        self._can_blocked = self._serial_blocked = False
        self.wiring.on_outputs = self._on_outputs
        self.wiring.on_signals = lambda signals: setattr(harness.plant, "signals", signals)
        self.pico.on_watchdog_fed = self._on_watchdog_fed
        self.pico.flash_chip.on_write = self._on_flash_write
        harness.can_accepted = tuple(range(0x800))  # the chip has its own filters

    def step(self) -> None:
        harness, pico, can = self._harness, self.pico, self.wiring.can
        self._inject_faults()
        pico.usb.write(bytes(harness.serial_in))
        harness.serial_in.clear()
        pico.uart.write(bytes(harness.uart.waiting))
        harness.uart.waiting.clear()
        can.bus_bitrate = harness.can_bitrate = round(can.bitrate) if can.running else can.bus_bitrate
        if harness.can_in:
            can.deliver(*harness.can_in.popleft())
        self.wiring.set_inputs(harness.read_inputs())
        self._step_began_us = self._now_us()
        scanning = pico.pio.running
        pico.run(_LONGEST_STEP_S)
        if not (scanning and pico.pio.running):
            harness.reloading_us += self._now_us() - self._step_began_us
        harness.plant.advance_to(self._now_us() * 1e-6)
        if self._power_failed:
            raise PowerCut
        for frame in can.take_sent():
            harness.time_us = self._plant_us(frame.time_s)
            harness.on_can(frame.identifier, frame.data)
        self._now_us()
        if data := pico.usb.read():
            if crash := _TRACEBACK.search(data):
                harness.report_crash(in_source_terms(crash[0].decode()))
            harness.on_serial(data)
        if data := pico.uart.read():
            harness.uart.write(data, len(data))
        self._save_files()

    def close(self) -> None:
        self._save_files()

    def _now_us(self) -> int:
        self._harness.time_us = self._plant_us(self.pico.time_s)
        return self._harness.time_us

    def _plant_us(self, pico_s: float) -> int:
        if self._offset_us is None:
            self._offset_us = self._harness.time_us - round(pico_s * 1e6)
        return round(pico_s * 1e6) + self._offset_us

    def _inject_faults(self) -> None:
        harness = self._harness
        if harness.flash_broken:
            raise TargetUnavailableError("the emulated Pico's flash cannot be made to fail")
        if harness.crash_next_scan:
            raise TargetUnavailableError(
                "the emulated Pico cannot be made to raise an exception at a given time"
            )
        if harness.serial_blocked != self._serial_blocked:
            self._serial_blocked = harness.serial_blocked
            self.pico.usb.set_reading(not harness.serial_blocked)
        if harness.can_blocked != self._can_blocked:
            self._can_blocked = harness.can_blocked
            self.wiring.can.set_fault("no_acknowledge" if harness.can_blocked else None)
        self.pico.flash_chip.erase_s = harness.flash_stall_us * 1e-6

    def _on_outputs(self, outputs: int, balanced_cell: int) -> None:
        self._now_us()
        self._harness.set_outputs(outputs, balanced_cell)

    def _on_watchdog_fed(self) -> None:
        if self._now_us() > self._step_began_us + _SHORTEST_STEP_US:  # arming it loads it too
            self.pico.pause()
        if self.pico.watchdog_load_s > _SLOW_WATCHDOG_S:
            self._harness.slow_watchdog()
        else:
            self._harness.feed_watchdog()

    def _on_flash_write(self) -> None:
        harness = self._harness
        self._written = True
        live = self.wiring.outputs & ~pins.FAN_OUTPUT
        harness.unsafe_flash_writes += self.pico.flash_chip.erasing and bool(
            live or self.wiring.balanced_cell or harness.plant.bleeding.any()
        )
        if harness.flash_bytes_to_cut is not None:
            harness.flash_bytes_to_cut -= _PAGE_BYTES
            if harness.flash_bytes_to_cut < 0:
                harness.flash_bytes_to_cut = None
                self._power_failed = True
                self.pico.pause()

    def _save_files(self) -> None:
        if self._written:
            self._written = False
            files = stored_files(self.pico.flash)
            for name in (self._harness.flash.keys() - files.keys()) & {MAIN, *UPDATE_FILES}:
                del self._harness.flash[name]
            for name, content in files.items():
                if self._harness.flash.get(name) != content:
                    self._harness.flash[name] = content
                    self._harness.flash_writes += bool(content)
