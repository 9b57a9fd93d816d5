"""What the monitor chips' models share: their inputs, errors and supply, and the faults to inject."""

import math
from typing import Generic, Literal, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from ultracap.design.cell import Floats
from ultracap_hil.plant.spec import PlantSpec

CHIP_CELLS = 12
FULL_SCALE_V = 5.0

# hang: silent until its supply is cycled. reset: back to its power-on state, once. garbled: a wrong bit in
# each answer. frozen: it answers well, but converts no more. dead: silent, whatever is tried.
Failure = Literal["hang", "reset", "garbled", "frozen", "dead", "good"]


class Wired(Protocol):
    """The module, as the chips' pins find it."""

    spec: PlantSpec
    time_s: float

    @property
    def cell_v(self) -> Floats: ...

    def advance_to(self, time_s: float) -> None: ...

    def chip_inputs_v(self, muted: bool) -> Floats: ...

    def set_bleeding(self, closed: NDArray[np.bool_]) -> None: ...


class Chip:
    def __init__(self) -> None:
        self.failure: Failure = "good"
        self.supplied = True
        self.power_on()

    def power_on(self) -> None:
        self.bleed_mask = 0
        self.bleed_until_s = math.inf

    @property
    def silent(self) -> bool:
        return not self.supplied or self.failure in ("hang", "dead")


AnyChip = TypeVar("AnyChip", bound=Chip)


class MonitorChips(Generic[AnyChip]):
    """Chips count from the bottom. `refusals` lists each command that was ignored, and why."""

    def __init__(
        self,
        plant: Wired,
        rng: np.random.Generator,
        chip: type[AnyChip],
        errors: tuple[float, float, float],
        least_supply_v: float,
    ) -> None:
        """`errors` are the most of gain and offset, and the noise."""
        cells = plant.spec.cells
        self.chips = [chip() for _ in range(math.ceil(cells / CHIP_CELLS))]
        counts = [len(part) for part in np.array_split(range(cells), len(self.chips))]
        evenly = [CHIP_CELLS * chip + n for chip, count in enumerate(counts) for n in range(count)]
        self.places = np.array(evenly if plant.spec.chips_share_evenly else range(cells))  # each cell's input
        self.enabled = False
        self.refusals: list[str] = []
        self.open_wires: dict[int, float] = {}  # how far each has floated from where it belongs
        self._plant = plant
        self._rng = rng
        self._gains = 1 + errors[0] * rng.uniform(-1, 1, cells)
        self._offsets_v = errors[1] * rng.uniform(-1, 1, cells)
        self._noise_v = errors[2]
        self._enabled_s = 0.0
        self._masks = [0] * len(self.chips)
        self._least_supply_v = least_supply_v
        self._fed_by_cells = [
            (chip, own)
            for number, chip in enumerate(self.chips)
            if self._is_fed_by(own := np.flatnonzero(self.places // CHIP_CELLS == number))
        ]

    def _is_fed_by(self, cells: NDArray[np.intp]) -> bool:
        spec = self._plant.spec
        if spec.chip_supply == "auto":
            return not spec.charger_a and len(cells) * spec.rated_v > self._least_supply_v
        return spec.chip_supply == "cells"

    def watch_supply(self) -> None:
        """A chip whose cells cannot feed it is silent, and comes back as after power-on."""
        for chip, own in self._fed_by_cells:
            supplied = bool(self._plant.cell_v[own].sum() >= self._least_supply_v)
            if supplied != chip.supplied:
                chip.supplied = supplied
                chip.power_on()
                self.switch_bleeds(self._plant.time_s)

    def supply_starved(self) -> None:
        """Give each chip that its cells cannot feed a supply of its own."""
        for chip, _ in self._fed_by_cells:
            if not chip.supplied:
                self._fed_by_cells = [fed for fed in self._fed_by_cells if fed[0] is not chip]
                chip.supplied = True
                chip.power_on()

    def enable(self, time_s: float, on: bool) -> None:
        if on and not self.enabled:
            self._enabled_s = time_s
            self.watch_supply()
        self.enabled = on
        if not on:
            for chip in self.chips:
                chip.power_on()
                chip.failure = "dead" if chip.failure == "dead" else "good"
            self.switch_bleeds(time_s)

    def fail(self, chip: int, how: Failure) -> None:
        """From 1."""
        self.chips[chip - 1].failure = "good" if how == "reset" else how
        if how == "reset":
            self.chips[chip - 1].power_on()
            self.switch_bleeds(self._plant.time_s)

    def open_wire(self, wire: int) -> None:
        """Wire n is the top of cell n, wire 0 the bottom of all. Its filter capacitor holds its voltage."""
        self.open_wires.setdefault(wire, 0.0)

    def watch_bleeds(self, time_s: float) -> None:
        """The chips' own timers open their switches when nobody talks to them."""
        for chip in self.chips:
            if chip.bleed_mask and time_s > chip.bleed_until_s:
                chip.bleed_mask = 0
                self.switch_bleeds(0.0)

    def switch_bleeds(self, time_s: float) -> None:
        masks = [chip.bleed_mask for chip in self.chips]
        if masks == self._masks:
            return
        self._masks = masks
        self._plant.advance_to(time_s)
        closed = np.array(masks)[self.places // CHIP_CELLS] >> self.places % CHIP_CELLS & 1 == 1
        for wire in self.open_wires:  # a closed switch draws the floating pin to its other end
            for cell, towards_v in ((wire - 1, -math.inf), (wire, math.inf)):
                if 0 <= cell < len(closed) and closed[cell]:
                    self.float_wire(wire, towards_v)
                    closed[cell] = False
        self._plant.set_bleeding(closed)

    def float_wire(self, wire: int, by_v: float) -> None:
        """Protection diodes keep a pin between its neighbours, and an end pin within the chip's supply."""
        around_v = np.pad(np.maximum(self._plant.cell_v, 0), 1)
        self.open_wires[wire] = float(
            np.clip(self.open_wires[wire] + by_v, -around_v[wire], around_v[wire + 1])
        )

    def _awake(self, time_s: float, after_s: float) -> bool:
        return self.enabled and time_s >= self._enabled_s + after_s

    def _refuse(self, reason: str) -> None:
        self.refusals = [*self.refusals[-99:], reason]

    def _inputs_v(self, time_s: float, muted: bool) -> Floats:
        """One row for each chip. Inputs without a cell are shorted."""
        self._plant.advance_to(time_s)
        self.watch_supply()
        volts = self._plant.chip_inputs_v(muted)
        for wire, floated_v in self.open_wires.items():
            volts += floated_v * np.diff(np.eye(len(volts) + 1)[wire])
        rows = np.zeros(len(self.chips) * CHIP_CELLS)
        rows[self.places] = volts * self._gains + self._rng.normal(self._offsets_v, self._noise_v)
        return rows.clip(0, FULL_SCALE_V).reshape(-1, CHIP_CELLS)
