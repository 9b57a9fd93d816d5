"""Moves an ESR between 25 °C and another temperature. Loaded on demand."""

from ucap.common.fixed import mul_div
from ucap.common.wire import AT_COLD_Q10, COLUMN_LINK_ESR
from ucap.estimate.cold import WARM_Q10
from ucap.store.learned import Learned


def scaled_esr(learned: Learned, cell: int, esr_100nohm: int, times_q10: int, over_q10: int) -> int:
    """Scale an ESR by times_q10 / over_q10. An accepted busbar or fuse is metal, and is not scaled."""
    if times_q10 == over_q10:
        return esr_100nohm
    link = min(learned.record[learned.at(COLUMN_LINK_ESR, cell)], esr_100nohm)
    return link + mul_div(esr_100nohm - link, times_q10, over_q10, 0)


def moved_bp(learned: Learned, cold_q10: int) -> int:
    """The error that a change of temperature may add: half of the correction since the last measurement."""
    now, then = cold_q10 or WARM_Q10, learned.record[AT_COLD_Q10] or WARM_Q10
    return 5000 * abs(now - then) // max(now, then)
