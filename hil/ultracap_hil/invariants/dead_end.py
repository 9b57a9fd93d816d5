"""What must come back by itself, once its cause has gone. rig/way_back.py takes the steps of a user."""

from collections import defaultdict

from ultracap_hil.invariants.conditions import DEFECTS, READING_V, VOLTAGES, causes_of
from ultracap_hil.invariants.observer import LATCHING_TRIPS, Observer, Timer

BEGINS_WITHIN_S = 7.0  # a pause of 2 s after opening, and the sensor's zero at the longest cycle
_ENDS_WITHIN_S = 3.0
_SERVED_WITHIN_S = 5.0


class DeadEnd:
    def __init__(self, seen: Observer) -> None:
        self._seen = seen
        self._timers: dict[str, Timer] = defaultdict(lambda: Timer(seen))

    def breach(self) -> str | None:
        return next(filter(None, (self._stands(), self._stays_open(), self._not_bled())), None)

    def _lasts(self, name: str, holds: object, most_s: float) -> bool:
        return self._timers[name].held_s(holds and not self._seen.just_rebuilt) > most_s

    def _stands(self) -> str | None:
        seen = self._seen
        stale = [f for f in seen.trips - LATCHING_TRIPS if not seen.conditions & causes_of(f)]
        stale = [fault for fault in stale if fault != "settings_damaged"]
        if self._lasts("stands", stale, _ENDS_WITHIN_S):
            return f"{min(stale)} stands although its cause has gone"
        return None

    def _stays_open(self) -> str | None:
        seen = self._seen
        idle = seen.state == "open" and "heartbeat_lost" not in (seen.faults or ())
        if self._lasts("open", idle and seen.closes_alone and not seen.conditions & DEFECTS, BEGINS_WITHIN_S):
            return "it stays open with contactor.auto_close and no trip"
        return None

    def _not_bled(self) -> str | None:
        """Without a contactor, nothing else is sure to lower a high cell."""
        seen, plant = self._seen, self._seen.plant
        can = (
            seen.wish_is_known
            and plant.chips
            and plant.spec.has_balancer
            and seen.settings["balancing.enabled"]
        )
        must = seen.trips == {"overvoltage"} and not plant.spec.has_contactor and seen.wish is not False
        apart = max(seen.inner_v) - min(seen.inner_v) > 2 * READING_V
        idle = not plant.bleeding.any() and not seen.conditions & VOLTAGES
        if self._lasts("bleed", can and must and apart and idle, _SERVED_WITHIN_S):
            return f"a cell at {max(seen.inner_v):.3f} V is not bled"
        return None
