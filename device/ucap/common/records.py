"""The records that the components exchange. Each has one writer, and any number of readers.

Voltages are levels: 0.1 mV steps from -1 V. A Q18 current is a share of the sensor's range.
"""

from array import array

from micropython import const

from ucap.common.fixed import halfwords, words
from ucap.common.ledger import Ledger
from ucap.common.wire import REASON_STARTING, STATE_OPEN, ZERO_LEVEL

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

UNKNOWN_DC = const(-32768)
UNKNOWN_PERCENT = const(255)

# What the contactor permits.
CHARGE = const(1)
DISCHARGE = const(2)
BOTH = const(3)

# Which cells are being bled. The current sensor does not see that.
BLEEDS_HIGHER = const(1)  # some, but not the lowest
BLEEDS_ANY = const(2)

# Places in `Estimates.figures`: discharge on the even ones, charge on the odd. Watts, then joules.
DISCHARGE_2S = const(0)
CHARGE_2S = const(1)
DISCHARGE_10S = const(2)
CHARGE_10S = const(3)
USABLE = const(4)
RESTORABLE = const(5)


class CellLevels:
    """Five arrays in one block, which is copied at once."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.block = array("H", [ZERO_LEVEL] * (2 * count) + [0] * (3 * count))
        view = memoryview(self.block)
        self.cleaned = view[:count]  # the samples, with a lone spike replaced
        self.samples = view[count : 2 * count]  # this cycle's, calibrated
        self.filtered = view[2 * count : 3 * count]
        self.inner = view[3 * count : 4 * count]  # filtered, without the drop over the ESR
        self.unwired = view[4 * count :]  # 1 while the front end finds the wire open, 2 after a leap


class Measurements(CellLevels):
    """What the core measured in a step's last cycle. Written by core/cycle_queue.py.

    `cleaned` and the current are means over the step, and the flags speak for all its cycles.
    """

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self.any_unwired = False
        self.valid = False
        self.stack_levels = 0  # the sum of the filtered voltages, from 0 V
        self.inner_levels = 0  # the sum of `inner`
        self.highest = self.lowest = ZERO_LEVEL
        self.highest_cell = self.lowest_cell = 1
        self.held = 0  # the highest level that one cell has held for longer than a disturbance
        self.held_cell = 1
        self.fresh = False  # the front end gave readings
        self.trusted = False  # and they are true readings of every cell
        self.share_q18 = self.milliamperes = 0
        self.mean_ma = 0  # over 50 ms
        self.at_rest = True
        self.zero_cycles = 0  # that the sensor's offset rests on
        self.noise_q22 = 0  # the current's mean change from cycle to cycle, while none flows
        self.module_dc = self.board_dc = UNKNOWN_DC  # 0.1 °C
        self.thermistor_bad = False
        self.link = self.fixed_reference = 0  # linear readings: 32768 is the ADC's full scale
        self.contacts = 0  # see `Board.read_inputs`
        self.balanced_cell = 0  # that the balancer's current flowed into
        self.cut = False  # the core has dropped the outputs by itself
        self.past_rows = self.full_rows = 0  # of the core's debouncer
        self.restarts = 0  # of the monitor chips


class Estimates:
    """What is known of each cell. Written by estimate/. Until then, the data sheet stands in."""

    ledger: Ledger

    def __init__(self, count: int) -> None:
        self.count = count
        # Shown once there is enough evidence; 0 until then. Sigmas are standard deviations in 0.01 %.
        self.esr_100nohm = words(count)  # at the present temperature
        self.capacitance_mf = words(count)
        self.esr_sigmas_bp = halfwords(count)
        self.capacitance_sigmas_bp = halfwords(count)
        self.flags = halfwords(count)
        self.health_percents = bytearray([UNKNOWN_PERCENT] * count)
        self.mismatched = False
        # At the sensor's full range: the levels over the ESR, and the levels a second on the way down or up.
        self.esr_drops = words(count)
        self.outliers = halfwords(count)  # 1 if the voltage filter is to take the next outlier for a step
        self.sags_down = words(count)
        self.sags_up = words(count)
        # Capacitances over the data sheet's: at 70 % of the rated voltage, and on the way to the target.
        self.ratios_q12 = words(count, 4096)
        self.target_ratios_q12 = words(count)
        self.cold_q10 = 0  # the ESR over that at 25 °C; 0 without a temperature
        # What the pores' size and slowness go by: a drop as above, and its resistance times the capacitance.
        self.pore_drop = self.pore_time_ms = 0
        self.timing_us = 0  # how far a replayed log's steps of current may lie from where they seem to
        self.windows_solved = 0
        self.bounds: "Any" = None  # with a backup duty: see estimate/bounds.py
        # The state of power and of energy, which the cell that limits first sets.
        self.figures = words(6)
        self.unsure_q8 = bytearray(count)  # the share of each capacitance that is held back from the energies
        self.known = False  # the energies have been worked out
        self.usable_percent = 0  # of the energy between empty and full
        self.percent_by_inverter = False  # comms/inverter.py has taken it over, since it sets those two ends
        self.bearable_ma = [0, 0]  # out and in: the currents that take that cell to its limit in 10 s


class Limits:
    """What the vehicle may take and give. Written by protection/operating_limits.py."""

    def __init__(self) -> None:
        self.connected = False
        self.charge_q8 = self.discharge_q8 = 0  # shares of the current limit
        self.charge_ma = self.discharge_ma = 0
        # The stack's voltage when its first cell is at the limit. Valid while open too, for an inverter.
        self.charge_mv = self.discharge_mv = 0
        self.floor = 0  # the level at which a cell's discharge ends


class Backup:
    """Whether the module would hold its duty. Written by backup/verdict.py."""

    def __init__(self) -> None:
        self.hold_up_ms = 0
        self.ready = False
        self.reason = REASON_STARTING  # REASON_NONE while it is ready
        self.cell = 0  # the first to reach its minimum, from 1
        self.age_s = -1  # running time since the oldest ESR was measured; -1 if one never was


class Switches:
    """What the contactor and the balancer do. Written by outputs.py and its balancer."""

    def __init__(self, count: int) -> None:
        self.state = STATE_OPEN
        self.permits = 0
        self.settled_open = self.settled_closed = False  # the contacts have had the time to move
        self.bits = 0  # of the outputs
        self.balancer_cell = 0
        self.bleeding = 0  # one of the BLEEDS
        self.bleeding_shows = False  # so much that it would spoil an estimate
        self.bled = bytearray(count)  # 1 for each cell whose bleed switch is closed
        self.to_target_half_c = 0  # the charge that takes the first cell to the balancer's target
        self.may_stall = True  # nothing is on but what `Background` may switch off for a stall
        self.timing_a_burst = False  # of the standstill test


class Wishes:
    """All that the background asks of the core, which may refuse. Each attribute has one writer."""

    def __init__(self) -> None:
        self.outputs = 0
        self.signals = 0
        self.balancer_cell = 0
        self.balanced_cell = 0  # the same, once the balancer's current flows
        self.bleed_masks = halfwords(3)  # one bit for each input of a monitor chip
        self.relieving = False  # those are only the cells that an overvoltage needs bled
        self.curing = 0  # the bit of an overvoltage or a reversal that a current is to cure
        self.hard_level = 0  # above its usual one, while an overvoltage is cured
        self.disconnected = False  # no current can flow
        # Bit 0: a small current is real, and not the sensor's offset. The rest: from when, in µs.
        self.confirmed = 0
        self.status = bytearray(8)  # the last status frame, which the core amends at a trip
        self.stack_temperature = 255  # as the stack's frame gives it
