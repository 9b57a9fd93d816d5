"""The least capacitance and the most ESR that each cell may have, for a backup duty. Loaded on demand."""

from micropython import const

from ucap.common import wire
from ucap.common.fixed import mul_div
from ucap.common.records import Estimates
from ucap.common.statistics import hypot, root
from ucap.estimate.cold import WARM_Q10
from ucap.estimate.esr_scale import moved_bp, scaled_esr
from ucap.estimate.sags import Sags
from ucap.store.learned import CAPACITANCE, ESR, UNIT_WEIGHT, Learned
from ucap.store.settings import Settings

_MEASURED_BP = const(1000)  # an estimate that is less certain than 10 % counts as unmeasured
_FLOOR_BP = const(50)  # the errors of the model and of a channel's gain
_SIGMAS = const(3)
_WORN_PERCENT = const(79)  # the end of life is 80 %; 1 % less allows for the voltage at which that holds


def bound_cell(settings: Settings, learned: Learned, estimates: Estimates, sags: Sags, cell: int) -> None:
    """Move each estimate three sigma to the bad side.

    Without a recent measurement the cell counts as at its end of life, unless it is known to be worse.
    """
    least_mf, most_100nohm, unmeasured = estimates.bounds
    stamp = learned.record[learned.at(wire.COLUMN_MARKS, cell)] >> wire.MEASURED_SHIFT
    age_h = (learned.record[wire.AT_RUNNING_S] - (stamp - 1 << wire.MEASURED_SHIFT)) // 3600
    old = not stamp or age_h >= settings.max_age_h
    unmeasured[cell] = old

    # Both capacitances are moved to 0 V, and the verdict applies the rise with voltage.
    sigma_bp = _sigma_bp(settings, learned, CAPACITANCE, cell)
    size_mf = mul_div(learned.capacitance_mf[cell], 1, sags.shape(learned.capacitance_at[cell]), 13)
    worn_mf = mul_div(settings.capacitance_mf, _WORN_PERCENT, 100 * sags.standard_shape, 13)
    if sigma_bp > _MEASURED_BP:
        least_mf[cell], unmeasured[cell] = min(size_mf or worn_mf, worn_mf), 1
    else:
        size_mf = max(1, mul_div(size_mf, 10000 - _SIGMAS * sigma_bp, 10000, 0))
        least_mf[cell] = min(size_mf, worn_mf) if old else size_mf

    # Without a temperature, the cells may be at their coldest.
    cold_q10 = estimates.cold_q10 or WARM_Q10 * settings.cold_esr_percent // 100
    sigma_bp = _sigma_bp(settings, learned, ESR, cell)
    esr = scaled_esr(learned, cell, learned.esr_100nohm[cell], cold_q10, WARM_Q10)
    if sigma_bp > _MEASURED_BP:
        esr, unmeasured[cell] = esr + (esr >> 2), 1
    else:
        sigma_bp = hypot(sigma_bp, moved_bp(learned, estimates.cold_q10))
        esr = mul_div(esr, 10000 + _SIGMAS * sigma_bp, 10000, 0)
    worn = mul_div(2 * settings.esr_100nohm, cold_q10, 1, -10) if old or sigma_bp > _MEASURED_BP else 0
    most_100nohm[cell] = min(max(esr, worn), 30000000)  # 31 of them stay under 2**30


def _sigma_bp(settings: Settings, learned: Learned, quantity: int, cell: int) -> int:
    noise_bp = root(UNIT_WEIGHT // max(1, learned.weights[quantity][cell]))
    return hypot(hypot(noise_bp, learned.bias_bp(quantity, cell)), hypot(_FLOOR_BP, settings.sensor_error_bp))
