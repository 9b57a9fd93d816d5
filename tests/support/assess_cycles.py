"""Feeds cycles to the firmware's estimates. It runs on the CPython port and on MicroPython.

A cycle is 16-bit words: the Q18 current plus 2**19 (low, high), the temperature in 0.1 °C plus 32768, and a
level for each cell.
"""

import json
import sys
from array import array

from ucap.common import fields as at
from ucap.common.events import EventLog
from ucap.common.faults import Faults
from ucap.common.heap import ALLOCATING
from ucap.monitoring import Monitoring
from ucap.store.learned import Learned
from ucap.store.settings import Settings


def assess(chosen, source, cycles):
    """What is shown at the end of each review, and at the end."""
    settings, learned = Settings(chosen), Learned()
    settings.take_steps_of(1)
    parts = Monitoring(settings, learned, Faults(EventLog()))
    estimator, fields = parts.estimator, parts.sensing.fields
    head, levels = array("H", bytes(6)), array("H", bytes(2 * settings.cells))
    fields[at.FRESH] = 1
    shown = []
    for cycle in range(cycles):
        source.readinto(head)
        source.readinto(levels)
        ALLOCATING.lock()
        parts.measured.module_dc = head[2] - 32768
        fields[at.READING_Q18] = (head[0] | head[1] << 16) - 0x80000 + at.CURRENT_BIAS
        parts.sensing.take(levels)
        parts.queue.put()
        parts.queue.take(True)
        estimator.take(fields, parts.sensing.voltages.block)
        estimator.count()
        parts.predict()
        working = parts.learn()
        ALLOCATING.unlock()
        if working and not (estimator._job or estimator.review_due):
            shown.append(_shown(parts.estimates, learned, cycle))
    estimator.cut()
    while parts.learn():
        pass
    shown.append(_shown(parts.estimates, learned, cycles))
    return shown


def _shown(estimates, learned, cycle):
    return {
        "cycle": cycle,
        "windows": estimates.windows_solved,
        "esr": list(estimates.esr_100nohm),
        "esr_doubt": list(estimates.esr_sigmas_bp),
        "capacitance": list(estimates.capacitance_mf),
        "capacitance_doubt": list(estimates.capacitance_sigmas_bp),
        "at": list(learned.capacitance_at)[: estimates.count],
        "flags": list(estimates.flags),
        "health": list(estimates.health_percents),
    }


if __name__ == "__main__":
    print(json.dumps(assess(dict(json.loads(sys.argv[1])), sys.stdin.buffer, int(sys.argv[2]))))
