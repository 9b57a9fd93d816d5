"""When the square-wave front end's lines move and its ADC converts.

The stack's voltage may have moved since a channel was last scanned. So the channel first restores the charge
of its coupling capacitor: the bus is driven hard high, and then hard low.

Then the current source and the sink each drive it for one phase. The bus ramps while the capacitor charges
and discharges. The three samples of each phase lie around its middle, where the two ramps cancel.
"""

from array import array

from micropython import const

from ucap.boards import board as pins
from ucap.boards.board import SINK_LINE, SOURCE_LINE, SPARE_US, TICKS_PER_US
from ucap.drivers.scan_plan import SETTLE_TICKS, SLOW_INPUTS, SPACING_TICKS, Plan

_FASTEST_SCAN_US = const(2000)
_HARD_HIGH_US = const(8)  # each microsecond of it charges the cell
_RESTORING_US = const(40)
_LONGEST_DRIVE_US = const(100)  # or the ramp would take the bus out of the ADC's range
_SLOW_US = const(28)  # for a slow input that finds no channel with its address


def _channel_us(phase_us: int) -> int:
    return max(phase_us, _RESTORING_US) + 2 * phase_us


def _tail_us(channels: int) -> int:
    return _SLOW_US * sum(address >= channels for address, _ in SLOW_INPUTS)


def scans_per_cycle(channels: int, phase_us: int, period_us: int) -> int:
    scan_us = channels * _channel_us(phase_us) + _tail_us(channels) + SPARE_US
    return period_us // max(scan_us, _FASTEST_SCAN_US)


def _order(channels: int, turn: int) -> list:
    """The channels' order in plan 0 or 1: 0, 2, 1, 4, 3, ... or 1, 0, 3, 2, ...

    Any two neighbours swap between the plans, which reveals an open wire. No channel moves by more than two
    places, so each is still sampled at nearly even intervals.
    """
    return sorted(range(channels), key=lambda channel: channel - 1.5 * ((channel + turn + 1) & 1))


def build(channels: int, phase_us: int, scan_us: int, turn: int, driven: bool = True) -> tuple:
    """A plan's steps, and the places of its codes: each channel's first, and then the slow inputs'.

    A channel's codes are three high samples, the current, and three low ones. The high samples see the cell;
    the current follows them by about its sensor's lag. The channels are spread over the whole scan, so that
    the current is too. Unless `driven`, the plan leaves the cells alone.
    """
    plan = Plan()
    places = array("H", bytes(2 * (channels + len(SLOW_INPUTS))))
    drive = min(phase_us, _LONGEST_DRIVE_US) * TICKS_PER_US
    before = drive // 2 - SPACING_TICKS
    hard_low = (max(phase_us, _RESTORING_US) - _HARD_HIGH_US) * TICKS_PER_US
    pitch = (scan_us - SPARE_US - _tail_us(channels)) * TICKS_PER_US // channels
    pause = pitch - max(phase_us, _RESTORING_US) * TICKS_PER_US - 2 * drive
    source, sink = (SOURCE_LINE, SINK_LINE) if driven else (0, 0)
    for channel in _order(channels, turn):
        lines = channel & pins.ADDRESS_LINES | (pins.FIRST_ENABLE_LINE << (channel >> 3) if driven else 0)
        plan.hold(lines | source | sink, _HARD_HIGH_US * TICKS_PER_US)
        low = hard_low
        for number, (address, analog_input) in enumerate(SLOW_INPUTS):
            if address == channel:
                plan.hold(lines, SETTLE_TICKS - _HARD_HIGH_US * TICKS_PER_US)
                low -= SETTLE_TICKS - _HARD_HIGH_US * TICKS_PER_US
                places[channels + number] = plan.convert(lines, analog_input, low)
                low = 0
        plan.hold(lines, low)
        places[channel] = plan.conversions
        for line in (source, sink):
            plan.hold(lines | line, before)
            plan.convert(lines | line, pins.BUS_INPUT)
            plan.convert(lines | line, pins.BUS_INPUT)
            left = drive - before - 2 * SPACING_TICKS
            if plan.conversions - places[channel] == 2:
                plan.convert(lines | line, pins.BUS_INPUT)
                plan.convert(lines | line, pins.CURRENT_INPUT, left - SPACING_TICKS)
            else:
                plan.convert(lines | line, pins.BUS_INPUT, left)
        plan.hold(0, pause)
    for number, (address, analog_input) in enumerate(SLOW_INPUTS):
        if address >= channels:
            places[channels + number] = plan.convert_slow(address, analog_input)
    return plan.end(), places
