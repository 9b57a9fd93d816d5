"""For how long the cells give a constant power: until the stack, a cell or the current is at its limit.

The stack is taken for its mean cell. Voltages are levels from 0 V. A cell's capacitance rises in a line from
its value at 0 V, so its charge is that value times a parabola of its voltage.
"""

from array import array

from ucap.common.fixed import LARGEST, mul_div, words
from ucap.common.statistics import root
from ucap.store.settings import Settings


class HoldUp:
    def __init__(self, settings: Settings) -> None:
        self.levels = words(settings.cells)  # each cell's starting voltage, without the drop over its ESR
        self.rise_percent = settings.capacitance_rise_percent  # or what has been learned of it
        self.result_ms = 0
        self.cell = 0  # the first to reach its minimum, from 1
        self.by_current = False  # the current's limit ends it
        self._settings = settings
        peaks = settings.peak_ma and settings.duty_ms <= settings.peak_ms
        # Promise 3 % more than protection.peak_s at most. The trip itself allows 6 % more.
        self._most_ms = settings.peak_ms * 33 >> 5 if peaks else LARGEST
        most_ma = (settings.peak_ma if peaks else settings.overcurrent_ma) * 31 >> 5
        self._at_most_current = mul_div(settings.duty_dw, 1000000, most_ma * settings.cells, 0)
        self._floor = max(10 * settings.duty_mv // settings.cells + 1, 10 * settings.minimum_mv)

    def _charge(self, level: int) -> int:
        """A cell's charge at this level, divided by its capacitance at 0 V."""
        sheet = self._settings
        return level + mul_div(level, level * self.rise_percent, 2000 * sheet.rated_mv, 0)

    def _shaped(self, value: int, level: int) -> int:
        """`value` times the factor by which the capacitance has risen from 0 V to this level."""
        sheet = self._settings
        return value + mul_div(value, level * self.rise_percent, 1000 * sheet.rated_mv, 0)

    def steps(self, sizes_mf: array, esrs_100nohm: array, cold_q10: int):
        """Yields where it may pause. The ESRs are divided by `cold_q10`."""
        sheet, levels = self._settings, self.levels
        count = sheet.cells
        start = elastance_q12 = 0
        for cell in range(count):
            start += levels[cell]
            elastance_q12 += min(mul_div(sheet.capacitance_mf, 1, sizes_mf[cell], 12), 0x1000000)
        yield
        start //= count
        mean_mf = mul_div(sheet.capacitance_mf, count, elastance_q12, 12)
        # At constant power P, the mean cell's drop times its terminal voltage is constant: R * P / cells.
        product = mul_div(sum(esrs_100nohm), sheet.duty_dw, count * count * cold_q10, 10)
        self.by_current = self._at_most_current > self._floor
        floor = terminal = max(self._floor, self._at_most_current, root(product) + 1)
        deepest = end = min(floor + product // floor, start)
        # The drops depend on the final current, which depends on the first cell to be empty. So iterate. The
        # first and third rounds take that current too high, so the result errs on the safe side.
        for _ in range(3):
            end_ma = mul_div(sheet.duty_dw, 1000000, count * terminal, 0)
            least_mc = LARGEST
            for cell in range(count):
                drop = min(mul_div(esrs_100nohm[cell], end_ma, 1000 * cold_q10, 0), 30000) * 1024 // 1000
                swing = self._charge(levels[cell]) - self._charge(10 * sheet.minimum_mv + drop + 2)
                charge_mc = mul_div(sizes_mf[cell], swing, 10000, 0) or min(swing, 0)
                if charge_mc < least_mc:
                    least_mc, self.cell = charge_mc, cell + 1
                if cell & 7 == 7:
                    yield
            swing = fall = min(mul_div(least_mc, 10000, mean_mf, 0), 2 * start)
            for _ in range(3):
                fall = mul_div(swing, 1, self._shaped(8192, max(0, start - (fall >> 1))), 13)
            end = max(deepest, start - fall)
            if end == deepest:
                break
            terminal = max(floor, _terminal(end, product))
            yield
        # Simpson's rule, over the voltage without the drop.
        total = 0
        for half in range(3):
            level = start - (half * (start - end) >> 1)
            total += self._shaped(_terminal(level, product), level) << 2 * (half & 1)
        charge_mc = mul_div(mean_mf, start - end, 10000, 0)
        nearest_ms = mul_div(charge_mc, total * count // 6, 125 * sheet.duty_dw, -3)
        self.result_ms = max(0, min(nearest_ms - 1, self._most_ms))


def _terminal(level: int, product: int) -> int:
    return level + root(max(0, level * level - 4 * min(product, 0xFFFFFFF))) >> 1
