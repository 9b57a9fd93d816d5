"""How a new measurement joins what was learned of a cell. Loaded on demand.

Uncertainties are standard deviations in 0.01 % ("bp"). An estimate has two: noise, which more windows average
out, and bias, which only better windows lessen.
"""

from micropython import const

from ucap.common import wire
from ucap.common.fixed import LARGEST, mul_div
from ucap.common.statistics import hypot, root
from ucap.store.learned import CAPACITANCE, ESR, LEAST_VARIANCE, STEP_VARIANCES, UNIT_WEIGHT, Learned
from ucap.store.rise import shape
from ucap.store.settings import Settings

MOST_SIGMA_BP = const(2500)  # evidence that is worse is dropped

# An ESR is shown once it is known to 1.6 %, and a capacitance to 1 %: a third of the error that each may
# have.
_SHOWN_BP = (160, 100)
# The ESR of a large cell is also shown once it is known to 4.5 µΩ. Below 2000 F, that bound grows as 1 / C.
_SHOWN_100NOHM = const(45)
_SHOWN_MF = const(2000000)
# A measurement's distance from the estimate is counted in eighths of a sigma. From 3 sigma it is an outlier.
_FAR = const(24)
_FADED_VARIANCE = const(810000)  # an estimate that is only known to 9 % is too weak to reject an outlier
# The "surprise" is each distance plus half of the last surprise. At this size the cell has changed. Two
# outliers in a row reach it, and so do more windows that are nearly outliers.
_CONTRADICTED = const(34)


def _counted(noise: int, bias: int) -> int:
    """The uncertainty that decides whether an estimate is shown.

    The bias counts at only 40 %, since the priors behind it are wider than any measured cell has needed.
    """
    return hypot(noise, 2 * bias // 5)


def _moved(value_mf: int, from_shape: int, to_shape: int) -> int:
    """Move a capacitance to another voltage. Only the change is rounded, lest errors add up over windows."""
    change = mul_div(value_mf, abs(to_shape - from_shape), from_shape, 0)
    return value_mf + change if to_shape > from_shape else value_mf - change


def good_enough(quantity: int, noise: int, bias: int) -> bool:
    return _counted(noise, bias) <= _SHOWN_BP[quantity]


class Evidence:
    def __init__(self, learned: Learned) -> None:
        self._learned = learned

    def add_capacitance(
        self, settings: Settings, cell: int, value_mf: int, level: int, noise: int, bias: int, show: bool
    ) -> None:
        """Average a new capacitance with the old one, though they were measured at different voltages.

        The new one is first moved to the old one's voltage. Their weighted mean is then moved to the weighted
        mean of the two voltages.
        """
        learned, level = self._learned, max(0, min(level, 0xFFFF))
        rise = learned.rise_percent(settings.capacitance_rise_percent)
        old_level = learned.capacitance_at[cell]
        old_shape = shape(settings, rise, old_level if learned.capacitance_mf[cell] else level)
        there_mf = _moved(value_mf, shape(settings, rise, level), old_shape)
        share_q12 = self.add(CAPACITANCE, cell, there_mf, noise, bias, 0, show)
        learned.capacitance_at[cell] = level = old_level + ((level - old_level) * share_q12 + 2048 >> 12)
        learned.capacitance_mf[cell] = _moved(
            learned.capacitance_mf[cell], old_shape, shape(settings, rise, level)
        )
        if share_q12:
            self._learned.record[wire.AT_LOADED] = 1

    def add(self, quantity: int, cell: int, value: int, noise: int, bias: int, stale: int, show: bool) -> int:
        """Average a measurement into the cell's estimate. Returns the weight that it got, in Q12.

        `stale` is how far the old estimate may have moved since it was made, in bp.
        """
        old, weight = self._learned.values[quantity][cell], self._learned.weights[quantity][cell]
        if not old or not weight:
            self.replace(quantity, cell, value, noise, bias, show)
            return 4096
        old_variance = min(UNIT_WEIGHT // weight + STEP_VARIANCES[quantity], MOST_SIGMA_BP * MOST_SIGMA_BP)
        old_bias = min(self._learned.bias_bp(quantity, cell) + stale, MOST_SIGMA_BP)
        # Express the new uncertainties as shares of the old value. Otherwise a window's weight would depend
        # on whether it happened to read high or low.
        scale_q12 = min(mul_div(old, 1, value, 12) if quantity else mul_div(value, 1, old, 12), 16384)
        new_noise, new_bias = noise * scale_q12 >> 12, bias * scale_q12 >> 12
        variance = old_variance + new_noise * new_noise

        # The cell has changed if two windows in a row say so. One alone may be a glitch, and is left out.
        # A capacitance also moves with the voltage, by up to 2 % between windows.
        sigma = root(variance + old_bias * old_bias + new_bias * new_bias + (40000 if quantity else 2500))
        far = min(mul_div(abs(value - old), 80000 // sigma, old, 0), _FAR)
        surprise = (self._learned.surprises[2 * cell + quantity] - 128) // 2 + (far if value > old else -far)
        if abs(surprise) >= _CONTRADICTED:
            show = show or (
                self._learned.shown(quantity, cell) and good_enough(quantity, noise // 3, bias // 3)
            )
            self.replace(quantity, cell, value, noise, bias, show)
            return 4096
        self._learned.surprises[2 * cell + quantity] = surprise + 128

        # The weight that gives the least error, if the two noises are independent and the biases add up.
        gap = old_bias - new_bias
        share = min(mul_div(old_variance + old_bias * gap, 1, variance + gap * gap, 12), 4096)
        if far == _FAR and old_variance < _FADED_VARIANCE:
            share = 0
        moved = mul_div(abs(value - old), share, 1, -12)
        noise = hypot(root(old_variance) * (4096 - share) + 2048 >> 12, new_noise * share + 2048 >> 12)
        show = (show and share > 2048) or self._learned.shown(quantity, cell)
        value = old + moved if value > old else old - moved
        self._set(quantity, cell, value, noise, old_bias - (gap * share >> 12), show)
        return share

    def note_time(self, cell: int) -> None:
        """Record the running time at which this cell's ESR was measured, for the backup verdict."""
        record, marks = self._learned.record, self._learned.at(wire.COLUMN_MARKS, cell)
        flags = (1 << wire.MEASURED_SHIFT) - 1
        record[marks] = record[marks] & flags | min((record[wire.AT_RUNNING_S] | flags) + 1, LARGEST - flags)

    def replace(self, quantity: int, cell: int, value: int, noise: int, bias: int, show: bool) -> None:
        self._learned.surprises[2 * cell + quantity] = 128
        self._set(quantity, cell, value, noise, bias, show)

    def _set(self, quantity: int, cell: int, value: int, noise: int, bias: int, show: bool) -> None:
        self._learned.values[quantity][cell] = value
        self._learned.weights[quantity][cell] = max(1, UNIT_WEIGHT // max(noise * noise, LEAST_VARIANCE))
        record, marks = self._learned.record, self._learned.at(wire.COLUMN_MARKS, cell)
        record[self._learned.at(quantity, cell)] = max(1, bias)
        record[marks] &= ~(1 << quantity)
        if quantity == ESR:
            size_mf = min(self._learned.capacitance_mf[cell] or _SHOWN_MF, _SHOWN_MF)
            show |= mul_div(value, _counted(noise, bias), 10000, 0) <= _SHOWN_100NOHM * _SHOWN_MF // size_mf
        if show or good_enough(quantity, noise, bias):
            record[marks] |= 1 << quantity
        self._learned.unsaved = True
