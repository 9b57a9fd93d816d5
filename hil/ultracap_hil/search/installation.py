"""Draws one installation: its parts, and what a careful user would set. Both are tables of a scenario."""

import math
import random
from dataclasses import dataclass
from typing import Any

from ultracap.commissioning.checks import PASSED
from ultracap.commissioning.installation import precharge_check
from ultracap.settings_file import parse_table
from ultracap_hil.bench import matching_settings
from ultracap_hil.plant.spec import PlantSpec
from ultracap_hil.wiring.flash_image import settings_in_force
from ultracap_protocol.settings import SETTINGS

RATED_V = PlantSpec.rated_v

_LONGEST_RC_S = 0.15  # so that a precharge takes a second; tests/device has the slower links
_ABSENT_SHARE = 0.06
_FULL_SIZE_SHARE = 0.03  # with many cells and the default cycle, at a fifth of the others' speed
_QUICK_SCAN = {"scan.period_s": 0.05, "scan.phase_s": 0.0003, "can.cell_period_s": 0.2}


@dataclass
class Installation:
    module: dict[str, Any]
    settings: dict[str, Any]  # beside those that match the plant
    ripple_hz: float  # of its loads; 0 for none

    @property
    def spec(self) -> PlantSpec:
        return PlantSpec(**self.module)

    @property
    def limit_a(self) -> float:
        return float(self.settings["protection.overcurrent_a"])

    @property
    def features(self) -> set[str]:
        """What an episode may need."""
        spec = self.spec
        found = {key[4:] for key, value in vars(spec).items() if key.startswith("has_") and value}
        found.add("square_wave" if spec.front_end == "square_wave" else "chips")
        found |= {"charger"} if spec.charger_a else set()
        return found | {"inverter" if "can.inverter" in self.settings else "vehicle"}

    def setting(self, key: str) -> Any:
        raw = settings_in_force(parse_table(matching_settings(self.spec) | self.settings))
        return SETTINGS[key].from_raw(raw[key])

    def described(self) -> str:
        spec = self.spec
        return (
            f"{spec.cells} x {spec.capacitance_f:g} F, {1e3 * spec.esr_ohm:.3g} mOhm "
            f"at {spec.start_v:.2f} V; {spec.front_end}; {spec.current_range_a:g} A sensor; "
            f"{spec.precharge_ohm:g} ohm into {1e3 * spec.link_f:.3g} mF; ripple {self.ripple_hz:g} Hz; "
            f"with {', '.join(sorted(self.features - {'square_wave', 'chips'}))}"
        )


def label(value: float) -> float:
    """Three digits, as on a label."""
    return float(f"{value:.3g}")


def between(rng: random.Random, low: float, high: float) -> float:
    """Each decade is as likely as the next."""
    return label(math.exp(rng.uniform(math.log(low), math.log(high))))


def _cells(rng: random.Random, full_size: bool, large: bool) -> dict[str, Any]:
    front_end = rng.choice(("square_wave",) * 4 + ("ltc6811", "max11068"))
    few = (2, 3, 4, 4, 6) if front_end == "square_wave" else (10,)  # which keep a monitor chip supplied
    capacitance_f = between(rng, *((300, 3400) if large else rng.choice(((10, 60), (10, 60), (60, 3400)))))
    return {
        "cells": rng.choice((12, 18, 20, 24, 31) if full_size else few),
        "front_end": front_end,
        "capacitance_f": capacitance_f,
        "esr_ohm": label(rng.uniform(0.6, 1.5) / capacitance_f),
        "leakage_ohm": label(6e6 / capacitance_f),
        "thermal_j_per_k": label(0.225 * capacitance_f),
        "start_v": label(rng.uniform(1.5, 2.6) if rng.random() < 0.5 else rng.uniform(2.4, 2.62)),
        "start_spread_v": round(rng.uniform(0, 0.03), 3),
        "ambient_c": rng.randrange(41),
        "esr_at_c": 25,
        "balancer_a": min(1.0, label(capacitance_f / 25)),
    }


def _sensor(rng: random.Random, range_a: float) -> dict[str, Any]:
    """The errors of a LEM HTFS, or behind a filter of up to 1 ms."""
    return {
        "current_range_a": range_a,
        "current_noise_a": label(range_a * rng.uniform(0.0005, 0.002)),
        "current_offset_a": label(range_a * rng.uniform(0, 0.02)),
        "current_gain_error": round(rng.uniform(-0.01, 0.01), 3),
        "current_lag_s": rng.choice((7e-6, 1e-4, 1e-3)),
        "current_remanence": round(rng.uniform(0, 0.015), 3),
    }


def _parts(rng: random.Random, chips: bool) -> dict[str, bool]:
    """Only those that differ from the usual."""
    absent = dict.fromkeys(("current_sensor", "thermistor", "interlock", "balancer"), _ABSENT_SHARE)
    absent["contactor"] = 0.4 if chips else _ABSENT_SHARE
    return {f"has_{part}": False for part, share in absent.items() if rng.random() < share} | {
        f"has_{part}": True for part in ("link_divider", "fixed_reference") if rng.random() < 0.4
    }


def draw_installation(rng: random.Random) -> Installation:
    full_size = rng.random() < _FULL_SIZE_SHARE
    inverter = rng.random() < 0.25
    # An inverter is offered the whole current limit only by a bank that takes long to empty.
    slow = inverter and rng.random() < 0.5
    module = _cells(rng, full_size, large=inverter)  # an inverter is told of no current under 0.1 A
    chips = module["front_end"] != "square_wave"
    bearable_a = module["capacitance_f"] / 40 if slow else 0.12 * RATED_V / module["esr_ohm"]
    range_a = min(3000, label(bearable_a * (2.3 if slow else between(rng, 0.5, 2.5))))
    ripple_hz = round(rng.choice((0, 0, 0, 100, 120)) * rng.uniform(0.998, 1.002), 2)
    limit_a = label(min(bearable_a, range_a * (0.45 if ripple_hz else 0.9)))
    # The resistor keeps the precharge itself under the limit, as `verify` advises.
    ohm = label(1.1 * module["cells"] * RATED_V / limit_a * between(rng, 1, 10))
    link_f = label(between(rng, 0.01, _LONGEST_RC_S) / ohm)
    module |= _sensor(rng, range_a) | _parts(rng, chips) | {"precharge_ohm": ohm, "link_f": link_f}
    if rng.random() < 0.5:  # a load on the link that is light enough for it to fill
        module["link_ohm"] = label(max(2 / link_f, 500 * ohm))
    settings: dict[str, Any] = {
        **({} if full_size else _QUICK_SCAN),
        "protection.overcurrent_a": limit_a,
        "contactor.precharge_ohm": ohm,
        "contactor.precharge_timeout_s": round(8 * ohm * link_f + 3.1, 1),
        "contactor.feedback": rng.random() < 0.7,
        "contactor.auto_close": rng.random() < 0.4,
    }
    if chips:
        settings.pop("scan.phase_s", None)
    if inverter:  # a Victron system is told 0.4 V less, which only a few cells cannot spare
        kind = "victron" if module["cells"] >= 10 else "pylontech"
        settings |= {"can.inverter": kind, "contactor.auto_close": True}
    elif chips and rng.random() < 0.6:
        module["charger_a"] = label(limit_a * rng.uniform(0.2, 0.6))
    drawn = Installation(module, settings, ripple_hz)
    if not drawn.spec.has_contactor:  # nothing lets the controller learn the sensor's zero
        module["current_offset_a"] = module["current_remanence"] = 0
    if drawn.spec.has_current_sensor and precharge_check(drawn.setting).result != PASSED:
        module["has_link_divider"] = True  # as `verify` advises
    return drawn
