"""Takes away every cause, and then the steps of docs/safety.md, "The way back", as a user would."""

from collections.abc import Callable
from contextlib import suppress

from ultracap.client import RefusedError
from ultracap_hil.invariants.harm import RATCHET_V
from ultracap_hil.invariants.observer import LATCHING_TRIPS, Observer
from ultracap_hil.plant import loads
from ultracap_hil.plant.loads import Load
from ultracap_hil.plant.plant import Plant

Lawful = Callable[[float], Load]  # a load that wants this current, and keeps to the limits

_ROUND_S = 1.0
PATIENCE_S = 55.0  # without progress: a retry's pause of 40 s, a precharge, and a late inverter
_ROUNDS_OF_DOUBT = 3
_PROGRESS_V = 0.01
_NOISE_V = 0.003


def mend(plant: Plant) -> None:
    """The parts around the cells are as they were built."""
    spec, path, sensors = plant.spec, plant.path, plant.sensors
    plant.bus.mend()
    if plant.chips:
        plant.chips.open_wires.clear()
        for number in range(len(plant.chips.chips)):
            plant.chips.fail(number + 1, "good")
    plant.sense_errors_v[:] = plant.sense_drifts_v_per_s[:] = 0
    plant.adc.stuck_at, plant.adc.gain = None, 1.0
    sensors.current_gain = sensors.link_gain = 1.0
    if abs(sensors.current_offset_a or 0) > spec.current_offset_a:
        sensors.current_offset_a = None
    sensors.thermistor = "good" if spec.has_thermistor else "open"
    plant.interlock_closed = spec.has_interlock
    plant.board_c = plant.cells.ambient_c = spec.ambient_c
    plant.cells.temperature_c[:] = plant.cells.temperature_c.clip(max=max(spec.ambient_c, 40))
    path.welded = path.stuck_open = False
    path.precharge_ohm, path.link_f = spec.precharge_ohm, spec.link_f
    path.link_ohm = spec.link_ohm or float("inf")


class WayBack:
    def __init__(self, seen: Observer, lawful: Lawful) -> None:
        self._seen = seen
        self._lawful = lawful
        self._client = seen.bench.serial_client()
        self._cure = ""
        self._doubts = 0
        self._vouched = False

    def dead_end(self) -> str | None:
        """None once the module is closed, has no trip, and offers a current."""
        seen, bench = self._seen, self._seen.bench
        mend(seen.plant)
        if seen.plant.chips:  # docs/troubleshooting.md, for front_end_failed on an empty module
            seen.plant.chips.supply_starved()
        harness = bench.harness
        harness.can_blocked = harness.serial_blocked = harness.flash_broken = False
        harness.flash_bytes_to_cut = None
        seen.plant.set_load(loads.constant_current(0))
        bench.run(0.3)
        helped = False
        past_v, progress_s = self._past_v(), seen.now_s
        while not self._usable():
            if self._past_v() < past_v - _PROGRESS_V:
                past_v, progress_s = self._past_v(), seen.now_s
            if seen.now_s > progress_s + PATIENCE_S:
                how = "clear and close do not bring it back" if helped else "it does not come back alone"
                return (
                    f"{how}: {seen.state} with {', '.join(sorted(seen.trips | self._latched())) or 'no trip'}"
                )
            self._connect_cure()
            if cell := self._empty_cell():
                helped = True
                self._vouch_for(cell)
                past_v, progress_s = self._past_v(), seen.now_s
            elif self._latched() or not seen.closes_alone:
                helped = True
                self._empty_link()
                self._ask()
            bench.run(_ROUND_S, self._usable)
        return None

    def _past_v(self) -> float:
        """How far the cells are outside their range."""
        seen = self._seen
        lowest_v = min(seen.inner_v) - seen.settings["cell.minimum_v"] * self._vouched
        return float(max(0, max(seen.inner_v) - seen.plant.spec.rated_v) - min(0, lowest_v))

    def _offered(self) -> bool:
        return any(self._seen.bench.heard.reported(f"{way}_limit_a") for way in ("charge", "discharge"))

    def _usable(self) -> bool:
        seen = self._seen
        return (
            seen.state == "closed"
            and not (seen.trips or self._latched())
            and seen.plant.path.closed
            and self._offered()
        )

    def _latched(self) -> frozenset[str]:
        return (self._seen.faults or frozenset()) & (LATCHING_TRIPS | {"cell_implausible"})

    def _ask(self) -> None:
        seen, client = self._seen, self._client
        doubted = self._latched() and "cell_implausible" in client.clear_faults()
        self._doubts = self._doubts + 1 if doubted else 0
        with suppress(RefusedError):
            if self._doubts > _ROUNDS_OF_DOUBT:  # the readings are right, and a user with a meter says so
                client.set_contactor(False)
                client.forget_cell(0)
            elif seen.state in ("open", "tripped"):
                client.set_contactor(True)

    def _empty_cell(self) -> int:
        """From 1: one that looks empty, in a closed module that offers nothing. 0 if there is none."""
        seen = self._seen
        lowest_v = min(seen.inner_v)
        stuck = seen.state == "closed" and not (seen.trips or self._offered() or self._vouched)
        empty = lowest_v < sum(seen.inner_v) / len(seen.inner_v) / 4
        return seen.inner_v.index(lowest_v) + 1 if stuck and empty else 0

    def _vouch_for(self, cell: int) -> None:
        """The balancer serves it only once a user with a meter has named it."""
        self._client.set_contactor(False)
        self._seen.bench.run(self._seen.settings["contactor.open_wait_s"] + _ROUND_S)
        self._client.forget_cell(cell)
        self._client.set_contactor(True)
        self._vouched = True

    def _empty_link(self) -> None:
        """Once tries have raised a high cell, only a link that draws shows that the charger is off."""
        seen = self._seen
        if seen.state == "tripped" and "overvoltage" in seen.trips and seen.raised_v > RATCHET_V - _NOISE_V:
            seen.plant.path.link_v = 0.0

    def _connect_cure(self) -> None:
        """A load for a high cell, and a charger for a reversed one."""
        seen, plant = self._seen, self._seen.plant
        cure = min(seen.trips & {"overvoltage", "reverse_voltage"}, default="")
        if cure == self._cure or seen.faults is None:
            return
        self._cure = cure
        current_a = seen.settings["protection.overcurrent_a"] / 3
        if cure != "reverse_voltage":
            plant.set_load(self._lawful(-current_a) if cure else loads.constant_current(0))
        elif seen.settings["can.inverter"] != "none":
            plant.set_load(self._lawful(current_a))
        else:
            ohm = plant.path.precharge_ohm * plant.spec.has_contactor
            rise_v = max(
                1, -min(seen.inner_v) * len(seen.inner_v)
            )  # every cell rises as the reversed one must
            plant.set_load(loads.Supply(sum(seen.inner_v) + current_a * ohm + rise_v, current_a))
