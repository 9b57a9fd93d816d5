"""The board as the bench wires it: the firmware's Board interface, with the plant and a clock behind it."""

import traceback
from array import array
from collections import deque
from collections.abc import Callable, MutableMapping, Sequence

from ultracap.files import device_folder
from ultracap.flashing.package import firmware_build
from ultracap_hil.plant import ltc6811, max11068
from ultracap_hil.plant.plant import Plant
from ultracap_hil.plant.scan_trace import pins
from ultracap_hil.port import load
from ultracap_hil.wiring.scan_player import ScanPlayer
from ultracap_hil.wiring.uart import BenchUart
from ultracap_hil.wiring.update_files import SimulatedFiles
from ultracap_hil.wiring.wires import wires_mask

TICKS_MASK: int = load("common.ticks").TICKS_MASK

CanFrame = tuple[int, bytes]

_LONGEST_WAIT_US = 60_000  # scans from before that were not played: the processor stood still
_BRIEF_STALL_US = 5000  # a scan that was playing is still of use after this
FLASH_STALL_US = 45_000  # a typical erase
PAGE_STALL_US = 3000  # the longest that a page takes
_FILE_US, _FILE_BYTE_US = 3000, 3  # what littlefs takes besides the erase, on the emulated Pico
_INLINE_BYTES = 512
_PAGE_BYTES = 256
_SECTOR_BYTES = 4096
_RESTING_SHARE = 0.02  # of the current sensor's range
_UART_BUFFER_BYTES = 32  # all that is kept of what arrives during a stall


class PowerCut(BaseException):
    """The supply failed in the middle of a write. No firmware catches this."""


class Reset(PowerCut):
    """The firmware has asked for it."""


class Harness:
    """Only transfers and flash writes take time here; the rp2040 target times the computing."""

    def __init__(
        self, plant: Plant, flash: MutableMapping[str, bytes] | None = None, ticks_us: int = 0
    ) -> None:
        self.plant = plant
        self.flash: MutableMapping[str, bytes] = {} if flash is None else flash
        self.wide_code_steps = plant.spec.wide_code_steps
        self.scans_once_a_cycle = False
        self.watchdog_fired = False
        self.has_sectors = True
        self.runs_thumb = False
        self.loading_us = 0
        self.mcp2515_exchange = None
        self.firmware_build = firmware_build()
        self.on_trial = False
        self.serial_number = bytes(8)
        self.wires = wires_mask(plant.spec.wires)
        self._sector_names: list[str] = []
        self._folder_bytes = 0
        self.time_us = 0  # the plant's time
        self.ticks_us = ticks_us  # what the board's clock shows at time 0

        self.serial_in = bytearray()
        self.uart = BenchUart()
        self.can_in: deque[CanFrame] = deque()
        self.on_serial: Callable[[bytes], None] = lambda data: None
        self.on_can: Callable[[int, bytes], None] = lambda identifier, data: None
        self.can_bitrate = 0
        self.can_accepted: tuple[int, ...] = ()

        self.reloading_us = 0  # that a real processor took to load its components, for new settings
        self.crashes: list[str] = []
        self.flash_writes = 0
        self.unsafe_flash_writes = 0  # stalls with an output on, but for the contactor in an erase at rest
        self.pages_programmed = 0
        self.sectors_erased = 0
        self.longest_unfed_us = self.longest_slowed_us = 0
        self._slowed = False
        self._fed_us: int | None = None
        self._player: ScanPlayer | None = None
        self._take: Callable[[array, int], int] = lambda codes, index: 0
        self._cut = False

        # Faults to inject.
        self.serial_blocked = False
        self.can_blocked = False
        self.crash_next_scan = False
        self.flash_stall_us = FLASH_STALL_US
        self.flash_broken = False
        self.unreadable_files: set[str] = set()  # until each is written anew
        self.flash_bytes_to_cut: int | None = None

    def power_off(self, duration_s: float = 0.0) -> None:
        self.plant.advance_to(self.time_us * 1e-6)
        self.plant.rest(duration_s)
        self.time_us = round(self.plant.time_s * 1e6) + 1
        self.serial_in.clear()
        self.can_in.clear()
        self._fed_us = self._player = None
        self._cut = False

    @property
    def unfed_us(self) -> int:
        return 0 if self._fed_us is None or self._slowed else self.time_us - self._fed_us

    def accepts_can(self, identifier: int) -> bool:
        return identifier in self.can_accepted or identifier & ~31 | pins.ALL_NODES in self.can_accepted[:2]

    def deliver_can(self, identifier: int, data: bytes) -> None:
        if self.accepts_can(identifier) and len(data) == 8 and not self.can_blocked:
            self.can_in.append((identifier, data))

    def stall(self, duration_us: int) -> None:
        """With interrupts off, no scan begins."""
        self.time_us += duration_us
        if self._player and duration_us > _BRIEF_STALL_US:
            self._player.skip_to(self.time_us)
        elif self._player:
            self._player.blocked_us = (self.time_us - duration_us, self.time_us)

    def pass_time(self, time_us: int) -> None:
        """Until the board's clock shows this, unless that lies behind."""
        wait_us = (time_us - self.now_us()) & TICKS_MASK
        if wait_us <= TICKS_MASK >> 1:
            self.time_us += wait_us

    def finished_scans(self) -> list[tuple[bytes, int, float]]:
        """Since the last call: each one's codes, its plan's index, and when it ended."""
        if self.crash_next_scan:
            self.crash_next_scan = False
            raise RuntimeError("a crash that the bench injected")
        player = self._player
        if not player:
            return []
        player.skip_to(self.time_us - _LONGEST_WAIT_US)
        played = player.play_until(self.time_us)
        if not played:
            return []
        codes = self.plant.scan([(start_us * 1e-6, player.plans[index]) for start_us, _, index in played])
        return [(row.tobytes(), index, end_us) for row, (_, end_us, index) in zip(codes, played, strict=True)]

    def cut_outputs(self, time_us: float) -> None:
        self._cut = True
        self.plant.set_outputs(self.plant.outputs & pins.FAN_OUTPUT, 0, time_us * 1e-6)

    # The Board interface.

    def now_us(self) -> int:
        return int((self.time_us + self.ticks_us) & TICKS_MASK)

    def wait_until(self, time_us: int) -> None:
        self.pass_time(time_us)
        for codes, index, end_us in self.finished_scans():
            if self._take(array("H", codes), index):
                self.cut_outputs(end_us)

    def spin_until(self, time_us: int) -> None:
        self.wait_until(time_us)

    def start_timer(self, tick_us: int, tick: Callable[[], None]) -> bool:
        """The bench has none: the background runs to its end after each of the core's cycles."""
        return False

    def stop_timer(self) -> None:
        """Nothing runs."""

    def start_scans(
        self, plans: Sequence[array | bytes], scan_us: int, lines: int, take: Callable[[array, int], int]
    ) -> None:
        if len({id(plan) for plan in plans}) < len(plans):
            raise ValueError("a plan is given twice, and a real board would rewrite it twice")
        self._player, self._take = ScanPlayer(plans, scan_us, self.time_us), take

    def choose_plans(self, order: bytes) -> None:
        if self._player:
            self._player.order = order

    def stop_scans(self) -> None:
        self._player = None

    def set_outputs(self, outputs: int, balanced_cell: int) -> None:
        self._cut = self._cut and bool(outputs & ~pins.FAN_OUTPUT or balanced_cell)
        if self._cut:
            outputs, balanced_cell = outputs & pins.FAN_OUTPUT, 0
        if outputs != self.plant.outputs or balanced_cell != self.plant.balanced_cell:
            self.plant.advance_to(self.time_us * 1e-6)
            self.plant.set_outputs(outputs, balanced_cell)

    def set_signals(self, signals: int, which: int) -> None:
        self.plant.signals = (self.plant.signals & ~which | signals & which) & self.wires

    def read_inputs(self) -> int:
        return self.plant.read_inputs()

    def serial_read(self, buffer: bytearray) -> int:
        count = min(len(buffer), len(self.serial_in))
        buffer[:count] = self.serial_in[:count]
        del self.serial_in[:count]
        return count

    def serial_write(self, buffer: bytes | bytearray, length: int) -> bool:
        if not self.serial_blocked:
            self.on_serial(bytes(buffer[:length]))
        return not self.serial_blocked

    def lend_uart(self, baud: int, parity: int) -> BenchUart:
        self.uart.waiting.clear()
        return self.uart

    def can_start(self, bitrate: int, accepted_ids: tuple[int, ...]) -> None:
        self.can_bitrate, self.can_accepted = bitrate, accepted_ids

    def can_send(self, identifier: int, data: bytes | bytearray) -> bool:
        if not self.can_blocked:
            self.on_can(identifier, bytes(data))
        return not self.can_blocked

    def flush_can(self) -> int:
        return 0

    def can_receive(self, data: bytearray) -> int:
        if not self.can_in:
            return -1
        identifier, data[:] = self.can_in.popleft()
        return identifier

    def enable_monitors(self, on: bool) -> None:
        if self.plant.chips:
            self.plant.chips.enable(self.time_us * 1e-6, on)

    def i2c_start(self) -> None:
        """The bench's buses need no start."""

    spi_start = i2c_start

    def i2c_transfer(self, sent: bytes | bytearray, received: bytearray) -> bool:
        chips, answer = self.plant.chips, None
        if isinstance(chips, max11068.Max11068Ladder):
            answer = chips.transfer(self.time_us * 1e-6, bytes(sent), len(received))
        count = 1 if answer is None else len(sent) + bool(received) + len(received)
        self.time_us += round(count * max11068.BYTE_S * 1e6)
        if answer:
            received[:] = answer
        return answer is not None

    def spi_transfer(self, sent: bytes | bytearray, received: bytearray) -> None:
        chips, answer = self.plant.chips, b"\xff" * len(sent)
        if isinstance(chips, ltc6811.Ltc6811Chain):
            answer = chips.transfer(self.time_us * 1e-6, bytes(sent))
        self.time_us += round(len(sent) * ltc6811.BYTE_S * 1e6)
        received[:] = answer

    def read_file(self, name: str) -> bytes | None:
        if name in self.unreadable_files:
            raise OSError("the file cannot be read")
        return self.flash.get(name)

    def write_file(self, name: str, content: bytes | bytearray) -> None:
        self.slow_watchdog()  # as a Pico's does
        self.flash_writes += 1
        self.unsafe_flash_writes += self.plant.moves_charge or bool(self.plant.outputs & ~pins.FAN_OUTPUT)
        self.stall(
            self._file_erases(len(content)) * self.flash_stall_us + _FILE_US + _FILE_BYTE_US * len(content)
        )
        del self.serial_in[_UART_BUFFER_BYTES:]
        if self.flash_broken:
            raise OSError("the flash is worn out")
        if self.flash_bytes_to_cut is not None:
            if self.flash_bytes_to_cut < len(content):
                self.flash[name] = bytes(content[: self.flash_bytes_to_cut])
                self.flash_bytes_to_cut = None
                raise PowerCut
            self.flash_bytes_to_cut -= len(content)
        self.flash[name] = bytes(content)
        self.unreadable_files.discard(name)

    def _file_erases(self, size: int) -> int:
        """littlefs gives a large file a sector. It adds a small one to the folder's, until that is full."""
        inline = size <= _INLINE_BYTES
        self._folder_bytes += _PAGE_BYTES * (1 + inline * size // _PAGE_BYTES)
        full, self._folder_bytes = divmod(self._folder_bytes, _SECTOR_BYTES)
        return full + (not inline)

    def find_sectors(self, heads: list[bytes]) -> list[int]:
        files = {name: content for name, content in self.flash.items() if len(content) == _SECTOR_BYTES}
        self._sector_names = list(files)
        beginnings = [content[: len(heads[0])] for content in files.values()]
        return [beginnings.index(head) if beginnings.count(head) == 1 else -1 for head in map(bytes, heads)]

    def program_page(self, sector: int, page: int, content: bytes | bytearray) -> None:
        self.pages_programmed += 1
        self.stall(PAGE_STALL_US)
        old = self.flash[self._sector_names[sector]][page * _PAGE_BYTES :][:_PAGE_BYTES]
        programmed = int.from_bytes(old) & int.from_bytes(content)  # only an erase sets a bit
        self._overwrite(sector, page * _PAGE_BYTES, programmed.to_bytes(_PAGE_BYTES))

    def erase_sector(self, sector: int) -> None:
        self.sectors_erased += 1
        loaded = abs(self.plant.current_a) > _RESTING_SHARE * self.plant.spec.current_range_a
        self.unsafe_flash_writes += self.plant.moves_charge or bool(
            loaded and self.plant.outputs & ~pins.FAN_OUTPUT
        )
        self.stall(self.flash_stall_us)
        del self.serial_in[_UART_BUFFER_BYTES:]
        self._overwrite(sector, 0, b"\xff" * _SECTOR_BYTES)

    def _overwrite(self, sector: int, at: int, data: bytes) -> None:
        if self.flash_broken:
            raise OSError("the flash is worn out")
        name, left = self._sector_names[sector], self.flash_bytes_to_cut
        old, written = self.flash[name], data[:left]
        self.flash[name] = old[:at] + written + old[at + len(written) :]
        if left is not None:
            self.flash_bytes_to_cut = left - len(data) if written == data else None
            if written != data:
                raise PowerCut

    def update_files(self) -> SimulatedFiles:
        def restart() -> None:
            raise Reset

        return SimulatedFiles(self.flash, self._write_update, restart)

    def _write_update(self, byte_count: int, sectors: int) -> None:
        self.stall(sectors * self.flash_stall_us + -(-byte_count // _PAGE_BYTES) * PAGE_STALL_US)
        if self.flash_broken:
            raise OSError("the flash is worn out")
        if self.flash_bytes_to_cut is not None:
            self.flash_bytes_to_cut -= byte_count
            if self.flash_bytes_to_cut < 0:
                self.flash_bytes_to_cut = None
                raise PowerCut

    def report_crash(self, error: Exception | str) -> str:
        """Returns the firmware's part of the traceback."""
        lines = [error] if isinstance(error, str) else traceback.format_exception(error)
        self.crashes.append("".join(lines))
        return "".join(line for line in lines if str(device_folder()) in line)

    def slow_watchdog(self) -> None:
        """The wait that follows is held to the longer limit, unless an output is on."""
        self.feed_watchdog()
        self._slowed = self.plant.outputs_safe

    def feed_watchdog(self) -> None:
        if self._fed_us is not None and self._slowed:
            self.longest_slowed_us = max(self.longest_slowed_us, self.time_us - self._fed_us)
        elif self._fed_us is not None:
            self.longest_unfed_us = max(self.longest_unfed_us, self.time_us - self._fed_us)
        self._fed_us, self._slowed = self.time_us, False
