"""Node 0 sends the pack's seven frames, one in each step. The inverter's frames use the same figures."""

from micropython import const

from ucap.common import wire
from ucap.common.crc import check_value
from ucap.common.fixed import mul_div, words
from ucap.common.pack import pack
from ucap.common.records import RESTORABLE, UNKNOWN_DC, UNKNOWN_PERCENT, USABLE, Limits, Measurements
from ucap.comms.can_link import CanLink
from ucap.pack import pack_wire as on
from ucap.pack.leader import Leader
from ucap.pack.member import WORD_BIAS
from ucap.pack.reports import COUNTED, HEARD, LEAST_NODE, MOST, MOST_NODE, ROOM_DOWN, ROOM_UP, SUM
from ucap.store.settings import Settings

_FRAMES = const(7)
_JOINING_TURNS = const(8)
_SHARED_Q8 = const(230)  # parallel strings share a current unequally, so 10 % is held back


class _Figures:
    """Those of `Measurements` and `Estimates` that the inverter's frames need, for the whole pack."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.valid = self.any_unwired = self.known = self.percent_by_inverter = False
        self.inner = [wire.ZERO_LEVEL] * 2  # the lowest cell and the highest
        self.highest = self.lowest = wire.ZERO_LEVEL
        self.stack_levels = self.mean_ma = self.usable_percent = 0
        self.module_dc = UNKNOWN_DC
        self.figures = words(6)
        self.health_percents = [UNKNOWN_PERCENT]  # the weakest cell's


class Speaker:
    def __init__(self, settings: Settings, can: CanLink, own: Measurements, leader: Leader) -> None:
        cells = leader.series * settings.cells
        self.measured = self.estimates = _Figures(cells)
        self.limits = Limits()
        self.limits.charge_mv = cells * settings.charge_limit_mv
        self.limits.discharge_mv = cells * settings.minimum_mv
        self._can = can
        self._own = own
        self._leader = leader
        self._reports = leader.reports
        self._first_id = on.PACK_LIMITS_ID + settings.can_base_id - wire.DEFAULT_BASE_ID
        self._data = bytearray(8)
        self._counters = bytearray(_FRAMES)
        self._turn = self._strings = self._waits = 0
        self._told = -1

    def step(self) -> None:
        leader = self._leader
        self._turn = turn = (self._turn + 1) % _FRAMES
        told = max(leader.blames) << 8 | leader.closed << 2 | leader.live << 1 | leader.wanted
        if told != self._told or turn == 0:
            self._send_limits()
        if told != self._told or turn == 1:
            self._send_status()
        self._told = told
        if turn > 1 and leader.counted():
            if turn == 2:
                self._send_stack()
            elif turn == 3:
                self._send_voltage_limits()
            elif turn == 4:
                self._send_energy()
            elif turn == 5:
                self._send_extremes()
            else:
                self._send_health()

    def _least(self, column: int, rank: int = COUNTED) -> int:
        return self._reports.fold(column, 0, self._reports.count, rank)

    def _send_checked(self, frame: int, fields: bytes, a: int, b: int) -> None:
        pack(self._data, fields, 0, 0, a, b, 0, 0, 0)
        self._send(frame)

    def _send(self, frame: int) -> None:
        data = self._data
        self._counters[frame] = data[1] = self._counters[frame] + 1 & 255
        data[0] = check_value(data, self._first_id + frame)
        self._can.send(self._first_id + frame, data)

    def _send_limits(self) -> None:
        limits, strings = self.limits, self._leader.closed * self._leader.wanted
        # A string that has just joined others still reports limits of 0. Keep the old limits for a while.
        if strings != self._strings:
            self._waits = _JOINING_TURNS if strings > self._strings > 0 else 0
        self._strings = strings
        if self._waits:
            self._waits -= 1
        else:
            each_ma = 50 * strings * (256 if strings == 1 else _SHARED_Q8) >> 8
            limits.charge_ma = each_ma * self._least(on.WORD_CHARGE)
            limits.discharge_ma = each_ma * self._least(on.WORD_DISCHARGE)
        self._send_checked(0, on.PACK_LIMITS_FIELDS, limits.charge_ma // 10, limits.discharge_ma // 10)

    def _send_status(self) -> None:
        leader, percent = self._leader, self.estimates.usable_percent
        state = wire.STATE_PRECHARGING if leader.live else max(leader.states)
        if leader.closed:
            state = wire.STATE_CLOSED
        reason = leader.reason()
        node, cause = reason & 255 if reason else on.NO_NODE, (reason >> 8) - 1 if reason else on.NO_CAUSE
        pack(self._data, on.PACK_STATUS_FIELDS, 0, 0, state, leader.closed, node, cause, percent)
        self._send(1)

    def _send_stack(self) -> None:
        leader, measured = self._leader, self.measured
        measured.stack_levels = 10 * leader.voltage_mv()
        measured.mean_ma = self._own.mean_ma
        for string in range(1, len(leader.states)):
            if 0 < leader.states[string] < wire.STATE_TRIPPED:
                measured.mean_ma += 100 * (leader.currents[string] - WORD_BIAS)
        self._send_checked(2, on.PACK_STACK_FIELDS, measured.stack_levels // 10, measured.mean_ma // 10)

    def _limit_mv(self, column: int, room: int, sign: int) -> int:
        """The string's voltage at which its first module reaches its limit.

        That is the sum of the modules' limits, less the headroom that the others still have at that point.
        """
        found, strings = self._reports.found, self._leader.counted()
        unused = -self._least(room) * self._leader.series + found[SUM] // strings
        self._least(column)
        return 2 * (found[SUM] // strings - sign * unused)

    def _send_voltage_limits(self) -> None:
        limits = self.limits
        limits.charge_mv = self._limit_mv(on.WORD_TOP, ROOM_UP, 1)
        limits.discharge_mv = self._limit_mv(on.WORD_BOTTOM, ROOM_DOWN, -1)
        self._send_checked(3, on.PACK_VOLTAGE_LIMITS_FIELDS, limits.charge_mv, limits.discharge_mv)

    def _send_energy(self) -> None:
        figures = self.estimates.figures
        step_j = on.ENERGY_STEP_J * self._leader.series * self._leader.counted()
        figures[USABLE] = usable = step_j * self._least(on.WORD_USABLE)
        figures[RESTORABLE] = restorable = step_j * self._least(on.WORD_RESTORABLE)
        if not self.estimates.percent_by_inverter:
            self.estimates.usable_percent = min(100, mul_div(usable, 100, usable + restorable, 0))
        self._send_checked(4, on.PACK_ENERGY_FIELDS, usable, restorable)

    def _send_extremes(self) -> None:
        reports, measured = self._reports, self.measured
        measured.inner[0] = measured.lowest = self._least(on.WORD_LOWEST, HEARD)
        low = reports.found[LEAST_NODE]
        self._least(on.WORD_HIGHEST, HEARD)
        measured.inner[1] = measured.highest = reports.found[MOST]
        high = reports.found[MOST_NODE]
        high_cell, low_cell = reports.word(on.WORD_CELLS, high) & 255, reports.word(on.WORD_CELLS, low) >> 8
        pack(
            self._data,
            on.PACK_EXTREMES_FIELDS,
            measured.highest,
            high,
            high_cell,
            measured.lowest,
            low,
            low_cell,
            0,
        )
        self._can.send(self._first_id + 5, self._data)

    def _send_health(self) -> None:
        found, measured = self._reports.found, self.measured
        weakest, weak = self._least(on.WORD_WEAKEST, HEARD), found[LEAST_NODE]
        self._least(on.WORD_TEMPERATURE, HEARD)
        self.estimates.health_percents[0] = weakest >> 8
        measured.module_dc = hottest = found[MOST] - WORD_BIAS
        measured.valid = bool(measured.stack_levels and measured.highest != wire.ZERO_LEVEL)
        self.estimates.known = measured.valid and any(self.estimates.figures)
        pack(
            self._data,
            on.PACK_HEALTH_FIELDS,
            weakest >> 8,
            weak,
            weakest & 255,
            hottest,
            found[MOST_NODE],
            0xFFFF,
            0,
        )
        self._can.send(self._first_id + 6, self._data)
