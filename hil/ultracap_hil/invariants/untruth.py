"""Nothing trips without a cause, and no figure that is sent is untrue."""

import math
import struct
from collections import deque
from collections.abc import Iterator

from ultracap_hil.invariants.conditions import CURRENT, DEFECTS, FLASH, READING_V, VOLTAGES, causes_of
from ultracap_hil.invariants.observer import INVERTER_LIMITS_ID, TRIPS, Observer, Timer
from ultracap_hil.plant.loads import Rippled
from ultracap_hil.plant.scan_trace import pins
from ultracap_protocol import messages

_CHARGE_ID, _MEASURED_ID = 0x355, 0x356
_CAUSE_S = 2.5  # the slowest check looks once a second, at the second before
_LAG_S = 1.0  # a figure may be this old
_RECOVERED_S = 2.5
_EVERY_S = 0.25  # decoding a frame takes as long as a cycle
_VERDICTS = {
    "weak_cell",
    "self_discharge",
    "balancer_failed",
    "balancer_astray",
    "cell_implausible",
}  # warnings that accuse a part
_CURRENT_SHARE = 0.05  # of the sensor's range: its offset may be 4 %
_CHARGE_POINTS = 15  # until they are learned, the cells' capacitances are known to some 10 %
_CAPACITANCE_SHARE, _ESR_SHARE = 0.1, 0.25

Figure = tuple[str, float, float]  # its name, what was sent, and how far that may be off


def _voltages(cell_v: list[float]) -> dict[str, float]:
    return {"the stack": sum(cell_v), "the highest cell": max(cell_v), "the lowest cell": min(cell_v)}


class Untruth:
    def __init__(self, seen: Observer) -> None:
        self._seen = seen
        self._known: frozenset[str] = frozenset()
        self._heard_s = 0.0
        self._truths: deque[tuple[float, dict[str, float]]] = deque()
        self._judged_s: dict[int, float] = {}
        self._percent: int | None = None
        self._ended, self._offered, self._closed = Timer(seen), Timer(seen), Timer(seen)

    def breach(self) -> str | None:
        found = (self.without_cause(), self._wrong_figure(), self._wrong_state(), self._wrong_end())
        return next(filter(None, found), None)

    def without_cause(self) -> str | None:
        seen = self._seen
        if seen.faults is None:
            return None
        new, self._known = seen.faults - self._known, seen.faults
        unheard_s, self._heard_s = seen.now_s - self._heard_s, seen.now_s
        for fault in sorted(new & TRIPS):
            # A clear that never reached the flash leaves the latch for the next start.
            restored = unheard_s > seen.step_s * 1.5 and seen.gone_s(FLASH) < math.inf
            if seen.gone_s(causes_of(fault)) > _CAUSE_S + unheard_s and not restored:
                return f"{fault} trips without a cause"
        for fault in sorted(new & _VERDICTS):
            if seen.gone_s(DEFECTS - {"held link", "open resistor"}) == math.inf and self._cells_are_alike():
                return f"{fault} is said of sound parts"
        return None

    def _cells_are_alike(self) -> bool:
        spec = self._seen.plant.spec
        return not (spec.cell_capacitance_f or spec.cell_extra_esr_ohm or spec.cell_ambient_c)

    def _usable_percent(self) -> float:
        """By docs/health.md, with the true capacitances."""
        seen = self._seen
        cells = list(zip(seen.inner_v, seen.plant.cells.capacitance_f.tolist(), strict=True))
        stack_v, per_f = sum(seen.inner_v), sum(1 / farads for _, farads in cells)
        down_c = max(0, min(farads * (v - seen.settings["cell.minimum_v"]) for v, farads in cells))
        up_c = max(0, min(farads * (seen.settings["cell.rated_v"] - v) for v, farads in cells))
        usable_j, room_j = down_c * (stack_v - down_c * per_f / 2), up_c * (stack_v + up_c * per_f / 2)
        return float(100 * usable_j / (usable_j + room_j)) if usable_j else 0.0

    def _due(self, identifier: int) -> bool:
        """The first frame after a start is always judged."""
        seen = self._seen
        judged_s = self._judged_s.get(identifier, -math.inf)
        if identifier not in seen.frames or seen.rebuilt_s < judged_s > seen.now_s - _EVERY_S:
            return False
        self._judged_s[identifier] = seen.now_s
        return True

    def _figures(self) -> Iterator[Figure]:
        seen, heard, spec = self._seen, self._seen.bench.heard, self._seen.plant.spec
        if seen.gone_s(VOLTAGES | CURRENT) < _RECOVERED_S or "lithium" in seen.conditions:
            return
        # Monitor chips read nothing under 0 V. A cell that is flagged for its wire keeps its last reading.
        if (seen.plant.chips and min(seen.cell_v) < 0) or "open_wire" in seen.trips:
            return
        cell_v = READING_V + spec.balancer_a * spec.balancer_lead_ohm * spec.balancer_spread
        # After a step the current's mean starts anew, and so holds some ripple, or a precharge's first peak.
        currents_a = [then["the current"] for _, then in self._truths] + [seen.plant.current_a]
        step_a = (max(currents_a) - min(currents_a)) / 2
        # A monitor chip reads at one instant of the cycle.
        ripple_a = max(then["the ripple"] for _, then in self._truths)
        ripple_v = spec.esr_ohm * (ripple_a + step_a) if seen.plant.chips else 0
        cell_v += ripple_v
        stack_v, amperes = spec.cells * (READING_V + ripple_v), _CURRENT_SHARE * spec.current_range_a
        if self._due(seen.identifier(messages.STACK)):
            yield "the stack", heard.reported("stack_voltage_v"), stack_v
            if spec.has_current_sensor:
                yield "the current", heard.reported("current_a"), amperes + step_a
        if self._due(seen.identifier(messages.EXTREMES)):
            yield "the highest cell", heard.reported("highest_v"), cell_v
            yield "the lowest cell", heard.reported("lowest_v"), cell_v
        if self._due(_MEASURED_ID):
            yield "the stack", struct.unpack_from("<h", seen.frames[_MEASURED_ID])[0] / 100, stack_v
        if _CHARGE_ID in seen.frames and max(seen.inner_v) - min(seen.inner_v) < 0.5:
            yield "the state of charge", seen.frames[_CHARGE_ID][0], _CHARGE_POINTS

    def _wrong_figure(self) -> str | None:
        seen, truths = self._seen, self._truths
        truth = _voltages(seen.cell_v) | {
            "the current": seen.current_a,
            "the ripple": abs(seen.current_a) * isinstance(seen.plant.path.load, Rippled),
            "the state of charge": self._usable_percent() if seen.settings["can.inverter"] != "none" else 0,
        }
        if seen.just_rebuilt:  # the first reading may be from before the load came on
            truths.append((seen.now_s, truth | _voltages(seen.inner_v)))
        if seen.plant.bleeding.any():  # the chips measure with their bleed switches open
            muted_v = seen.plant.cells.terminal_v(seen.current_a).tolist()
            truths.append((seen.now_s, truth | _voltages(muted_v)))
        truths.append((seen.now_s, truth))
        while truths[0][0] < seen.now_s - _LAG_S:
            truths.popleft()
        for name, sent, off in self._figures():
            recent = [then[name] for _, then in truths]
            if not min(recent) - off <= sent <= max(recent) + off:
                return f"{name} is sent as {sent:.4g}, and is {truth[name]:.4g}"
        if INVERTER_LIMITS_ID in seen.frames and not seen.offers[-1].charge_v:
            return "an inverter is told to charge to 0 V"
        return self._wrong_estimate() if self._due(seen.identifier(messages.CELL_ESTIMATE)) else None

    def _wrong_estimate(self) -> str | None:
        """What was learned from a failed sensor is not judged. What a corrected setting leaves of it is."""
        seen, model = self._seen, self._seen.plant.cells.model
        if seen.gone_s((VOLTAGES | CURRENT) - {"wrong range"}) < math.inf or seen.gone_s(CURRENT) < _LAG_S:
            return None
        sent = messages.CELL_ESTIMATE.decode(seen.frames[seen.identifier(messages.CELL_ESTIMATE)])
        n = sent["cell"] - 1
        if farads := sent["capacitance_f"]:
            true_f = model.fast_capacitance_f([sent["capacitance_at_v"]] * len(seen.cell_v))[n]
            if abs(farads / true_f - 1) > _CAPACITANCE_SHARE:
                return f"cell {n + 1} is sent as {farads:.4g} F, and has {true_f:.4g} F"
        ohm = sent["esr_ohm"]
        if ohm and abs(ohm / model.fast_ohm[n] - 1) > _ESR_SHARE and seen.gone_s({"heat"}) == math.inf:
            return f"cell {n + 1} is sent as {ohm:.3g} ohm, and has {model.fast_ohm[n]:.3g} ohm"
        return None

    def _wrong_state(self) -> str | None:
        seen, plant = self._seen, self._seen.plant
        if not plant.spec.has_contactor or seen.state is None:
            return None
        driven = bool(plant.outputs & pins.CONTACTOR_OUTPUT)
        if self._closed.held_s((seen.state == "closed") != driven) > _LAG_S:
            return f"the state is sent as {seen.state}, and the coil is {'on' if driven else 'off'}"
        offered = any(seen.bench.heard.reported(f"{way}_limit_a") for way in ("charge", "discharge"))
        if self._offered.held_s(offered and not plant.outputs & ~pins.FAN_OUTPUT) > _LAG_S:
            return "a current is offered while the contactor is open"
        return None

    def _wrong_end(self) -> str | None:
        """An inverter sees 100 % where charging ends, and 0 % where discharging does."""
        seen = self._seen
        if _CHARGE_ID in seen.frames:
            self._percent = seen.frames[_CHARGE_ID][0]
        end = None
        if (
            seen.offers
            and seen.state == "closed"
            and not seen.trips
            and "cell_implausible" not in (seen.faults or ())  # which forbids a charge, full or not
            and seen.now_s - seen.offers[-1].time_s < 2
        ):
            offer = seen.offers[-1]
            end = {(False, True): 100, (True, False): 0}.get((offer.charge_a > 0, offer.discharge_a > 0))
        if self._ended.held_s(end is not None and end != self._percent) > 2 * _LAG_S:
            return f"{'charging' if end else 'discharging'} has ended at {self._percent} %"
        return None
