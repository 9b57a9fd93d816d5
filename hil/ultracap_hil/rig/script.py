"""A scenario once it is read: what a run is to do and to check."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ultracap.pack.layout import PackLayout
from ultracap_hil.plant.spec import PlantSpec
from ultracap_hil.rig.checks import Check


@dataclass(frozen=True)
class Action:
    do: Callable[..., None]
    at_s: float = 0.0
    every_s: float = math.inf
    until_s: float = math.inf


@dataclass(frozen=True)
class Scenario:
    name: str
    duration_s: float
    module: PlantSpec
    settings: dict[str, int]  # raw, with those that match the module
    about: str = ""
    seed: int = 1
    start: str = "closed"
    clock_wraps_s: float | None = None
    logged_events: int = 0
    faults: list[str] = field(default_factory=list)
    any_faults: bool = False  # beside those
    load: Callable[..., Any] | None = None
    actions: list[Action] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    user_code: bytes = b""  # the controller's user.py
    pack: tuple[PackLayout, list[PlantSpec]] | None = None  # with each node's module
    possible_faults: list[str] = field(default_factory=list)

    @property
    def module_seconds(self) -> float:
        """What the time of a run is in proportion to."""
        return self.duration_s * (len(self.pack[1]) if self.pack else 1)
