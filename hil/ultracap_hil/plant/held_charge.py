"""The front end's capacitors, followed step by step.

A restored channel on sound wires and a steady stack forgets its past. A tap with an open wire remembers each
scan, and so do the coupling capacitors when the stack moves, or under a plan without the restoring phase.
"""

import math
from collections.abc import Sequence

from ultracap_hardware.equivalent import COMPLIANCE_V, HIGH_V, LOW_V, Equivalent, diode

HARD_LOW, SOURCE, SINK, HARD_HIGH = range(4)  # the source and sink lines, as a number

_KNEE_V = 0.5  # of a diode that only has to move stray capacitance
_SWITCHING_S = 0.15e-6  # of each hard phase is lost to break-before-make
_DRIVE_DELAY_S = 0.221e-6  # the same for the source and the sink, fitted to ngspice
_STORED_C = 0.35e-9  # which the source, saturated while it waited, gives at once; fitted
_LADDER_SHARE = 1.19  # of the drop in a wire, where a filter below the lower tap slows its settling; fitted
# The filters spread a hard phase's pulse over several wires. These shares of one tap's resistor stand for
# that, fitted to ngspice: by whether the tap is the upper one, and by the filters that hold it if it is open.
_TAP_SHARES = {(1, 0): 0.685, (1, 1): 0.75, (1, 2): 0.369, (0, 0): 0.658, (0, 1): 0.76, (0, 2): 0.61}

# The drive, for how long, and the cell's lower and upper terminal at the end of that time.
Step = tuple[int, float, float, float]


def _omega(x: float) -> float:
    """The y with y + ln y = x."""
    y = x - math.log(x) if x > 1 else math.exp(x - 1)
    for _ in range(3):
        y *= (1 + x - math.log(y)) / (1 + y)
    return y


def _passed_c(volts: float, ohm: float, farad: float, time_s: float, slope_v: float, leak_a: float) -> float:
    """The charge that `volts` drives through a resistor, a diode and a capacitor: the exact solution."""
    if volts < slope_v or time_s <= 0:
        return 0.0
    knee_v = slope_v * math.log(slope_v / (ohm * leak_a))
    first = _omega((volts - knee_v) / slope_v)  # the current, in units of slope_v / ohm
    last = 1 / _omega(1 / first - math.log(first) + time_s / (ohm * farad))
    return farad * (volts - knee_v - slope_v * (last + math.log(last)))


class HeldCharge:
    def __init__(self, parts: Equivalent) -> None:
        self.floating_v: dict[int, float] = {}  # by open wire: how far its tap is from its cell's terminal
        self.given_c = 0.0  # to its cell, by the last visit
        self._parts = parts
        self._held_v: dict[int, tuple[float, float]] = {}  # by channel: over its two coupling capacitors
        self._bus_v = LOW_V

    def knows(self, channel: int) -> bool:
        return channel in self._held_v

    def forget(self, channel: int) -> None:
        del self._held_v[channel]

    def settle(self, channel: int, steps: Sequence[Step], board_c: float, diode_c: float) -> None:
        """Leaves the channel as scans on sound wires do."""
        floating_v, self.floating_v, lower_v = self.floating_v, {}, steps[0][2]
        self._held_v[channel] = LOW_V - lower_v + _KNEE_V, LOW_V - lower_v
        self.visit(channel, steps, board_c, diode_c)
        self.floating_v = floating_v

    def visit(
        self, channel: int, steps: Sequence[Step], board_c: float, diode_c: float
    ) -> list[tuple[float, float]]:
        """SENSE and COMMON after each step."""
        parts = self._parts
        coupling_f, common_f, bus_f = parts.coupling_f[channel], parts.common_f[channel], parts.bus_f
        slope_v, leak_a = diode(diode_c)
        leak_a *= parts.saturation_factors[channel]
        drive_a = parts.drive_a(board_c)
        hard_ohm = parts.hard_ohm(board_c) + parts.series_ohm[channel]

        # Of the lower tap and the upper one. A tap on its wire yields nothing to a charge.
        wires = (channel - 1, channel) if channel else (-1, -1)
        floats_v = [self.floating_v.get(wire, 0.0) for wire in wires]
        filters_f = [parts.filter_f[max(wire, 1) : wire + 2] * (wire in self.floating_v) for wire in wires]
        taps_f = [sum(farads) or math.inf for farads in filters_f]
        # COMMON sees the drop in the upper wire as far as a filter carries it to the lower tap.
        unseen = 0.0 if taps_f[1] < math.inf else 1 - parts.filter_f[channel] / taps_f[0]
        wire_ohm = parts.tap_ohm[channel] * unseen * (_LADDER_SHARE if channel > 1 else 1)

        held_v, common_v = self._held_v[channel]
        bus_v, common_bus_v, last_drive = self._bus_v, LOW_V, None
        self.given_c = 0.0
        states, last_v = [], list(steps[0][2:])
        for drive, length_s, *terminals_v in steps:
            taps_v = [terminals_v[0] + floats_v[0], terminals_v[1] + floats_v[1]]
            if last_drive is None:  # while it waited, the clamp diodes kept its capacitors within the rails
                held_v = min(max(held_v, -2 * _KNEE_V - taps_v[1]), HIGH_V + 2 * _KNEE_V - taps_v[0])
                common_v = min(max(common_v, -_KNEE_V - taps_v[0]), HIGH_V + _KNEE_V - taps_v[0])
            if drive in (HARD_LOW, HARD_HIGH):
                length_s -= _SWITCHING_S * (drive != last_drive)
                bus_v, common_bus_v = HIGH_V if drive == HARD_HIGH else LOW_V, LOW_V
                upper = int(bus_v - held_v > taps_v[1])
                way = 2 * upper - 1
                # COMMON's capacitor shares its charge with an open lower tap, and then adds to it.
                settled = -math.expm1(-max(length_s, 0) / (hard_ohm * common_f))
                shared_c = settled * (LOW_V - taps_v[0] - common_v) / (1 / common_f + 1 / taps_f[0])
                taps_v[0] += shared_c / taps_f[0]
                common_v += shared_c / common_f
                tap_f = taps_f[upper] + common_f * (not upper)
                ohm = hard_ohm + _TAP_SHARES[upper, len(filters_f[upper])] * parts.tap_ohm[channel]
                farad = 1 / (1 / coupling_f + 1 / tap_f)
                charge_c = _passed_c(
                    way * (bus_v - held_v - taps_v[upper]), ohm, farad, length_s, slope_v, leak_a
                )
                common_v += charge_c / tap_f * (not upper)
            else:
                upper = int(drive == SOURCE)
                way = 2 * upper - 1
                tap_f = taps_f[upper]
                farad = 1 / (1 / coupling_f + 1 / tap_f)
                # The bus's own capacitance takes a part of the drive, the more as the tap moves.
                taken_a = bus_f * way * (terminals_v[upper] - last_v[upper]) / length_s
                diode_a = max(drive_a - taken_a, leak_a) / (1 + bus_f / coupling_f)
                drop_v = slope_v * math.log(diode_a / leak_a) + diode_a * (
                    parts.series_ohm[channel] + upper * wire_ohm
                )
                clamp_v = taps_v[upper] + held_v + way * drop_v
                moved_c = way * drive_a * (length_s - _DRIVE_DELAY_S * (drive != last_drive))
                moved_c += _STORED_C * (upper and drive != last_drive)
                free_v = bus_v + moved_c / bus_f
                clamped_v = clamp_v + (bus_f * (bus_v - clamp_v) + moved_c) / (farad + bus_f)
                bus_v = min(
                    max(way * min(way * free_v, way * clamped_v), COMPLIANCE_V), HIGH_V - COMPLIANCE_V
                )
                charge_c = farad * max(0.0, way * (bus_v - clamp_v))
            held_v += way * charge_c / coupling_f
            taps_v[upper] += way * charge_c / tap_f
            if drive in (SOURCE, SINK):
                lost_v = (taps_v[0] + common_v - common_bus_v) / (1 + common_f / parts.common_bus_f)
                common_v -= lost_v
                common_bus_v = taps_v[0] + common_v
            self.given_c += upper * charge_c
            floats_v = [taps_v[0] - terminals_v[0], taps_v[1] - terminals_v[1]]
            last_drive, last_v = drive, terminals_v
            states.append((bus_v, common_bus_v))

        self._held_v[channel], self._bus_v = (held_v, common_v), bus_v
        for wire, floating_v in zip(wires, floats_v, strict=True):
            if wire in self.floating_v:
                self.floating_v[wire] = floating_v
        return states
