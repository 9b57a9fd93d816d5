"""What the firmware asks of a board. A real board and each bench target subclass `Board`.

Methods marked "core" may be called from the core's hard interrupt: they allocate nothing and never wait on a
link. Times are those of common/ticks.py.
"""

from micropython import const

from ucap.common.wire import FIRMWARE_BUILD

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

# The parts of a scan plan's step: see `Board.start_scans`.
ADDRESS_LINES = const(0x007)  # a channel's number modulo 8
FIRST_ENABLE_LINE = const(0x008)  # four lines, one for each bank of 8 channels
SOURCE_LINE = const(0x080)
SINK_LINE = const(0x100)
CONVERT = const(0x8000)
INPUT_SHIFT = const(12)
HOLD_SHIFT = const(16)
TICKS_PER_US = const(2)
# Scan k starts late by 61 k modulo 100 us. On a strict grid, charger ripple would alias to a constant error.
DITHER_US = const(100)
DITHER_STEP_US = const(61)
SPARE_US = const(105)  # of each scan's time: its dither, and a pause

BUS_INPUT = const(0)
CURRENT_INPUT = const(1)
THERMISTOR_INPUT = const(2)
CHIP_TEMPERATURE_INPUT = const(3)

CONTACTOR_OUTPUT = const(1)
PRECHARGE_OUTPUT = const(2)
FAN_OUTPUT = const(4)
CHARGER_OUTPUT = const(8)
TEST_RESISTOR_OUTPUT = const(0x40)

# Signals: outputs that only tell. Their order is that of the pins' SIGNALS.
OK_SIGNAL = const(1)
WARNING_SIGNAL = const(2)
NO_WARNING_SIGNAL = const(4)
READY_SIGNAL = const(8)
CHARGE_ALLOWED_SIGNAL = const(0x10)
DISCHARGE_ALLOWED_SIGNAL = const(0x20)
HEARTBEAT_SIGNAL = const(0x40)
SPARE_1_SIGNAL = const(0x80)  # four in a row
SPARE_SIGNALS = const(0x780)
ALL_SIGNALS = const(0x7FF)

INTERLOCK_CLOSED = const(1)
CONTACTOR_CLOSED = const(2)  # the contactor's auxiliary contact
ENABLE_CLOSED = const(4)  # the three switches, in the order of the pins' SWITCHES
CLEAR_CLOSED = const(8)
TEST_CLOSED = const(0x10)
SWITCHES_SHIFT = const(9)  # puts them above the signals, in `Board.wires`

ALL_NODES = const(0x800)  # see `Board.can_start`


class Board:
    wide_code_steps = 0  # extra width of the ADC's codes 512, 1536, 2560 and 3584 (erratum RP2040-E11)
    scans_once_a_cycle = False  # it can take no more
    watchdog_fired = False  # this start follows a watchdog reset that nobody asked for
    has_sectors = False  # it can program and erase the flash under a file
    runs_thumb = False  # its interpreter assembles Thumb code
    loading_us = 0  # for so long the background may fall behind, where it must compile what it loads
    on_trial = False  # this firmware came over CAN, and the next restart brings the old one back
    firmware_build = FIRMWARE_BUILD
    serial_number = bytes(8)  # of the chip
    wires = 0  # the signals and switches that have a pin
    mcp2515_exchange: "Callable | None" = None  # where that is its CAN chip: see `WiredBoard.can_exchange`

    def now_us(self) -> int:
        """Core."""
        raise NotImplementedError

    def wait_until(self, time_us: int) -> None:
        """The background rests, and the board serves its links. Return at once if that time has passed."""
        raise NotImplementedError

    def spin_until(self, time_us: int) -> None:
        """Core. The same, doing nothing else."""
        self.wait_until(time_us)

    def start_timer(self, tick_us: int, tick: "Callable") -> bool:
        """From now on call `tick` every `tick_us`, in a hard interrupt that the scans' can interrupt.

        False if the board has no such timer. The scheduler then calls the core between two steps.
        """
        return False

    def stop_timer(self) -> None:
        """Call `tick` no more."""

    def start_scans(self, plans: tuple, scan_us: int, lines: int, take: "Callable") -> None:
        """From now on play a plan every `scan_us`, in place of any earlier ones, on the mask `lines`.

        A plan is an array("I") of steps of its own, which the board may rewrite. A step holds the levels of
        the nine lines; perhaps CONVERT, with an analogue input at INPUT_SHIFT; and at HOLD_SHIFT the ticks to
        the next step, at least 2 us. All plans convert equally often, and are 5 us shorter than
        scan_us - DITHER_US. Scans play the first two plans in turn, until `choose_plans` gives another order.

        After each scan, in an interrupt, the board calls `take(codes, plan_index)`. If that returns other
        than 0, it at once switches off the balancer and each output but the fan, and keeps them off until
        `set_outputs` has asked for that too.
        """
        raise NotImplementedError

    def choose_plans(self, order: bytes) -> None:
        """Core. From the next scan on, scan k plays the plan numbered `order[k % len(order)]`."""
        raise NotImplementedError

    def stop_scans(self) -> None:
        """Leave the lines low, and call `take` no more."""
        raise NotImplementedError

    def set_outputs(self, outputs: int, balanced_cell: int) -> None:
        """Core. Drive the *_OUTPUT bits, and connect the balancer to a cell (from 1; 0 is off)."""
        raise NotImplementedError

    def set_signals(self, signals: int, which: int) -> None:
        """Core. Drive those of the *_SIGNAL bits that `which` names."""

    def read_inputs(self) -> int:
        """Core. The *_CLOSED bits."""
        raise NotImplementedError

    def serial_read(self, buffer: bytearray) -> int:
        """Take bytes that have arrived, as many as fit, and return their count."""
        raise NotImplementedError

    def serial_write(self, buffer: bytearray, length: int) -> bool:
        """At most 256. False if there is no room for them now."""
        raise NotImplementedError

    def lend_uart(self, baud: int, parity: int) -> "Any":
        """Take the UART from the serial link, or give it back with a `baud` of 0. `parity` is the setting's.

        Returns None if there is none to lend, or else an object like rp2_uart.py's.
        """

    def can_start(self, bitrate: int, accepted_ids: tuple) -> None:
        """Receive these 11-bit identifiers, at most six. A missing controller chip is no error.

        The first two may both carry ALL_NODES. Each then stands for the block of 32 that it begins.
        """
        raise NotImplementedError

    def can_send(self, identifier: int, data: bytearray) -> bool:
        """Core. Queue a copy of 8 bytes; False if they were dropped."""
        raise NotImplementedError

    def flush_can(self) -> int:
        """Core. Hand on queued frames. Returns the microseconds until more can go, or 0 if none waits."""
        return 0

    def can_receive(self, data: bytearray) -> int:
        """Once each cycle. Copy out an 8-byte frame and return its identifier, or -1 if there is none."""
        raise NotImplementedError

    def enable_monitors(self, on: bool) -> None:
        """Core. Switch the monitor chips on or off. A board that stops or resets leaves them off."""
        raise NotImplementedError

    def i2c_start(self) -> None:
        """Before the first transfer, and not from the core: the ladder takes over pins of the scan."""

    def spi_start(self) -> None:
        """The same for the monitor chips' SPI bus."""

    def i2c_transfer(self, sent: bytearray, received: bytearray) -> bool:
        """Core. One transfer on the monitor chips' ladder; False if it is not acknowledged.

        sent[0] is the address byte. Unless `received` is empty, one more is sent, and a read follows.
        """
        raise NotImplementedError

    def spi_transfer(self, sent: bytearray, received: bytearray) -> None:
        """Core. Exchange equally long buffers with the monitor chips, under one chip select."""
        raise NotImplementedError

    def read_file(self, name: str) -> "bytes | None":
        """None if there is no such file. Raises OSError if there is one that cannot be read."""
        raise NotImplementedError

    def write_file(self, name: str, content: bytearray) -> None:
        """May stall for 400 ms, may raise OSError, and need not be atomic."""
        raise NotImplementedError

    def find_sectors(self, heads: list) -> list:
        """For each of these equally long beginnings of a file of 4096 bytes, the sector of flash that holds
        it; -1 unless exactly one begins so. This and the next two need `has_sectors`."""
        raise NotImplementedError

    def program_page(self, sector: int, page: int, content: bytearray) -> None:
        """Fill 256 erased bytes. Stalls for at most 3 ms, and may raise OSError."""
        raise NotImplementedError

    def erase_sector(self, sector: int) -> None:
        """Stalls for at most 400 ms, and may raise OSError."""
        raise NotImplementedError

    def update_files(self) -> "Any":
        """What rp2_files.py offers, if the board takes updates over CAN."""
        return None

    def report_crash(self, error: Exception) -> str:
        """The outputs are off, and the controller is about to restart. Returns the traceback."""
        return ""

    def slow_watchdog(self) -> None:
        """With the outputs off: allow seconds, until it is next fed."""

    def feed_watchdog(self) -> None:
        """Core."""
        raise NotImplementedError
