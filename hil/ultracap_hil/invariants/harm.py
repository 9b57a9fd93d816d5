"""No cell, resistor or contact passes its limit because of the controller, or unnoticed by it."""

from collections import defaultdict

from ultracap_hil.invariants.conditions import CURRENT, READING_V, VOLTAGES
from ultracap_hil.invariants.observer import Observer, Timer
from ultracap_hil.plant.scan_trace import pins

CURABLE = {"overvoltage", "reverse_voltage"}  # only a current ends them, so the contactor may close
_SWITCHED = pins.CONTACTOR_OUTPUT | pins.PRECHARGE_OUTPUT
_SLACK_S = 0.5  # beyond a documented delay: the filter, and a stall of the flash
_HARD_SHARE = 1.12
_PLAIN_ERROR_V = 0.15  # a channel that steps this far must be found out
_SETTLED_S = 2.0  # after a start, until there is a reading to hold the next against
_LOOKS_S = 2.0  # a step of a reading counts at the second of two looks, a second apart
_THERMISTOR_CYCLES = 48  # three time constants of its filter
_RESISTOR_TIME_OUTS = 2
RATCHET_V = 0.02


class Harm:
    def __init__(self, seen: Observer) -> None:
        self._seen = seen
        self._timers: dict[str, Timer] = defaultdict(lambda: Timer(seen))
        self._given_v = [0.0] * len(seen.cell_v)  # above the rating, by currents that the controller chose
        self._balanced_c = seen.plant.balancer_given_c.copy()
        self._charger_a = 0.0
        self._sound_s = 0.0  # when the channels were last without an error
        self._resistor_j = self._resistor_from_s = self._resistor_v = 0.0
        self._inrush_a = 0.0
        self._unsensed_s = 0.0
        self._tripped_v: float | None = None

    def breach(self) -> str | None:
        found = (self._overfilled(), self._ratcheted(), self._resistor(), self._inrush(), self._unnoticed())
        return next(filter(None, found), None) or self._not_off()

    def _blind(self) -> bool:
        """Whether the voltages may be wrong in a way that the controller cannot know."""
        seen = self._seen
        errors_v = seen.plant.sense_errors_v
        if "sense error" not in seen.conditions:
            self._sound_s = seen.now_s
            return seen.gone_s(VOLTAGES) < _SETTLED_S
        vouched_s = max(seen.started_s + _SETTLED_S, seen.answered_s.get("forget_cell", 0))
        return (
            vouched_s >= self._sound_s
            or abs(errors_v[errors_v != 0]).min() < _PLAIN_ERROR_V
            or seen.gone_s(VOLTAGES - {"sense error"}) < seen.now_s - self._sound_s + _SETTLED_S
        )

    def _overfilled(self) -> str | None:
        seen, plant = self._seen, self._seen.plant
        rated_v, blind = plant.spec.rated_v, self._blind()
        balanced_c, self._balanced_c = (
            plant.balancer_given_c - self._balanced_c,
            plant.balancer_given_c.copy(),
        )
        charger_a, self._charger_a = self._charger_a, plant.path.charger_a
        if blind or max(seen.cell_v) <= rated_v:
            self._given_v = [0.0] * len(seen.cell_v)
            return None
        charger_c = max(0.0, min(charger_a, seen.current_a)) * seen.step_s
        for n, volts in enumerate(seen.cell_v):
            given_v = self._given_v[n] + (balanced_c[n] + charger_c) / plant.cells.capacitance_f[n]
            self._given_v[n] = max(0.0, min(given_v, volts - rated_v))
            if self._given_v[n] > READING_V:
                return f"the {'charger' if charger_c else 'balancer'} takes cell {n + 1} to {volts:.3f} V"
        return None

    def _ratcheted(self) -> str | None:
        """Tries to close onto a charger may add 20 mV, and the one that passes that its own share."""
        seen, plant = self._seen, self._seen.plant
        excused = not plant.spec.has_contactor or seen.gone_s(VOLTAGES | CURRENT | {"weld"}) < _SETTLED_S
        highest_v = max(seen.inner_v)
        if excused or highest_v < seen.settings["protection.overvoltage_v"]:
            self._tripped_v = None
        elif self._tripped_v is None:
            if "overvoltage" in seen.trips and not plant.path.closed:
                self._tripped_v = highest_v
        elif highest_v > self._tripped_v + RATCHET_V + 2 * READING_V:
            return f"tries to close raise a high cell from {self._tripped_v:.3f} to {highest_v:.3f} V"
        return None

    def _resistor(self) -> str | None:
        """It is chosen to bear one time-out into a short circuit. A user who asks again answers for that."""
        seen, path = self._seen, self._seen.plant.path
        asked_s = max(seen.answered_s.get(operation, 0) for operation in ("set_contactor", "clear_faults"))
        if path.closed or asked_s > self._resistor_from_s:
            self._resistor_j, self._resistor_v, self._resistor_from_s = 0.0, 0.0, seen.now_s
        elif seen.current_a < 0 and path.precharging:
            self._resistor_j += seen.current_a**2 * path.precharge_ohm * seen.step_s
            self._resistor_v = max(self._resistor_v, sum(seen.inner_v))
            one_j = self._resistor_v**2 / path.precharge_ohm * seen.settings["contactor.precharge_timeout_s"]
            if self._resistor_j > _RESISTOR_TIME_OUTS * one_j:
                return f"the precharge resistor takes {self._resistor_j:.0f} J; one time-out is {one_j:.0f} J"
        return None

    def _inrush(self) -> str | None:
        """docs/safety.md names what hides an unfinished precharge."""
        seen, plant = self._seen, self._seen.plant
        before_a, self._inrush_a = self._inrush_a, plant.path.inrush_a
        limit_a = seen.settings["protection.overcurrent_a"]
        if self._inrush_a <= max(before_a, limit_a):
            return None
        hiding = {"stuck contacts", "new link"} | VOLTAGES
        if plant.spec.has_link_divider:
            hiding |= {"failed divider"}
        else:
            hiding |= (
                CURRENT | {"open resistor"} | (set() if plant.spec.has_current_sensor else {"held link"})
            )
        if seen.gone_s(hiding) < _SETTLED_S:
            return None
        return f"closing draws {self._inrush_a:.3g} A of {limit_a:g} A"

    def _dangers(self) -> dict[str, tuple[object, float]]:
        """Whether each is plainly there, and its delay in docs/safety.md."""
        seen, plant, settings = self._seen, self._seen.plant, self._seen.settings
        spec, now, cell_v = plant.spec, seen.conditions, seen.cell_v
        sees = not self._blind()
        senses = spec.has_current_sensor and seen.gone_s(CURRENT) > _SETTLED_S
        driven, feedback = plant.outputs & pins.CONTACTOR_OUTPUT, settings["contactor.feedback"]
        limit_a = settings["protection.overcurrent_a"]
        middle_c = plant.cells.temperature_c[spec.cells // 2]
        feels = spec.has_thermistor and not now & {"failed thermistor", *CURRENT}

        wrong_way = "failed sensor" in now and plant.sensors.current_gain <= 0 and spec.has_current_sensor
        if not wrong_way or seen.trips or now & {"lithium", *VOLTAGES} or seen.now_s < seen.rebuilt_s + 1:
            self._unsensed_s = 0.0
        elif abs(seen.current_a) > max(0.3 * limit_a, 0.05 * spec.capacitance_f):
            self._unsensed_s += seen.step_s
        # A channel that reads low is cell_implausible, which trips only once the module is charged.
        charged = seen.current_a > settings["current.rest_a"] or plant.balanced_cell or plant.path.charger_a
        shown_v = max(cell_v) if charged else max(cell_v + plant.sense_errors_v.clip(max=0))
        high_v = settings["protection.overvoltage_v"] + READING_V
        return {
            "a cell over its limit": (sees and shown_v > high_v, settings["protection.overvoltage_delay_s"]),
            "a cell over its hard limit": (sees and shown_v > _HARD_SHARE * spec.rated_v + READING_V, 0),
            "a high cell that reads low": (
                sees and max(cell_v) > high_v and "cell_implausible" not in (seen.faults or ()),
                _LOOKS_S + settings["protection.overvoltage_delay_s"],
            ),
            "a reversed cell": (
                sees and not plant.chips and min(cell_v) < settings["protection.reverse_v"] - READING_V,
                0.2,
            ),
            "a current over its limit": (
                senses and abs(seen.current_a) > 1.1 * limit_a,
                settings["protection.overcurrent_delay_s"],
            ),
            "a hot module": (
                feels and middle_c > settings["protection.overtemperature_c"] + 2,
                0.5 + _THERMISTOR_CYCLES * settings["scan.period_s"],
            ),
            "an open interlock": ("open interlock" in now, 0),
            "a weld": ("weld" in now and feedback and not driven, 0.4),
            "a contactor that stays open": (
                "stuck contacts" in now and feedback and driven and not plant.path.closed,
                0.4,
            ),
            "an open wire": (now & VOLTAGES == {"open wire"} and driven and min(cell_v) > 1, 2),
            "a stuck ADC": ("stuck ADC" in now and not plant.chips, 0),
            "a drifting ADC": (spec.has_fixed_reference and abs(plant.adc.gain - 1) > 0.03, 1),
            "a dead monitor chip": (plant.chips and any(c.failure == "dead" for c in plant.chips.chips), 0.4),
            "a dead or reversed current sensor": (self._unsensed_s > 12, 0),
        }

    def _unnoticed(self) -> str | None:
        seen = self._seen
        # With its outputs off, the controller may pause to write its flash.
        paused = seen.step_s > 1.5 * seen.settings["scan.period_s"] and seen.plant.outputs_safe
        silent = seen.faults is not None and not (seen.trips or paused or seen.just_rebuilt)
        for danger, (there, delay_s) in self._dangers().items():
            held_s = self._timers[danger].held_s(there and silent)
            if held_s > delay_s + _SLACK_S:
                return f"{danger} has not tripped after {held_s:.2f} s"
        return None

    def _not_off(self) -> str | None:
        seen, plant = self._seen, self._seen.plant
        on = plant.balanced_cell or (
            plant.outputs & pins.CHARGER_OUTPUT and seen.trips != {"reverse_voltage"}
        )
        on = on or (plant.outputs & _SWITCHED and seen.trips - CURABLE)
        if self._timers["on"].held_s(on and seen.trips) > 2.5 * seen.settings["scan.period_s"]:
            return f"an output stays on through {min(seen.trips)}"
        return None
