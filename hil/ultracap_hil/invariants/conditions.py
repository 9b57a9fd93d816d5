"""What is truly amiss in the plant, and which faults each such condition can explain."""

from collections.abc import Mapping
from typing import Any

from ultracap_hil.bench import Bench
from ultracap_hil.plant.loads import Supply
from ultracap_hil.plant.monitor_chips import CHIP_CELLS
from ultracap_hil.plant.plant import Plant

Settings = Mapping[str, Any]  # in force, each in its unit

READING_V = 0.03  # a cell's reading that is not calibrated may be 20 mV off, and is noisy
_RELEASE_V = 0.05  # from a voltage's trip level to its release
_CHIP_SUPPLY_V = 11.5  # an LTC6811 needs 11 V

# Conditions that spoil a measurement.
ADC = frozenset({"stuck ADC", "drifting ADC"})
VOLTAGES = ADC | {"open wire", "failed reference", "failed chip", "starved chip", "sense error", "leap"}
CURRENT = ADC | {"failed sensor", "wrong range"}
_PRECHARGE = CURRENT | VOLTAGES | {"open resistor", "held link", "failed divider"}
FLASH = frozenset({"failed flash", "cut write"})
DEFECTS = _PRECHARGE | {"weld", "stuck contacts", "failed thermistor", "failed balancer", "leak"}

# A fault that is not listed may be explained by any defect.
_CAUSES = {
    "overvoltage": VOLTAGES | {"high cell"},
    "reverse_voltage": VOLTAGES | {"reversed cell"},
    "overcurrent": CURRENT | {"high current"},
    "overtemperature": ADC | {"heat"},
    "undervoltage": VOLTAGES | {"lithium"},
    "open_wire": VOLTAGES,
    "charging_forbidden": VOLTAGES | CURRENT | {"lithium"},
    "reference_failed": VOLTAGES,
    "adc_stuck": ADC,
    "adc_drift": ADC,
    "front_end_failed": VOLTAGES,
    "current_implausible": CURRENT | VOLTAGES | {"weld", "restarted sensor"},
    "precharge_timeout": _PRECHARGE | {"earlier tries"},
    "precharge_failed": _PRECHARGE,
    "link_implausible": VOLTAGES | {"failed divider", "stuck contacts"},
    "contactor_welded": CURRENT | VOLTAGES | {"weld"},
    "contactor_stuck_open": frozenset({"stuck contacts"}),
    "interlock_open": frozenset({"open interlock"}),
    "crash": frozenset({"crash"}),
    "peer_tripped": frozenset({"tripped peer"}),
    "peer_silent": frozenset({"silent peer"}),
    "string_incomplete": frozenset(),
    "background_stalled": frozenset(),
    "settings_damaged": frozenset({"damaged settings"}),
}


def causes_of(fault: str) -> frozenset[str]:
    return _CAUSES.get(fault, DEFECTS)


def _starves_a_chip(plant: Plant, cell_v: list[float]) -> bool:
    assert plant.chips
    chips = (plant.chips.places // CHIP_CELLS).tolist()
    supplies_v = [sum(v for v, on in zip(cell_v, chips, strict=True) if on == chip) for chip in set(chips)]
    return min(supplies_v) < _CHIP_SUPPLY_V


def _holds_the_link(plant: Plant, settings: Settings, stack_v: float) -> bool:
    """By the rule in docs/safety.md: 8 time constants and 3 s, and no load that keeps it from filling."""
    path = plant.path
    filling_s = 8 * path.precharge_ohm * path.link_f + 3
    return (
        isinstance(path.load, Supply)
        or filling_s > settings["contactor.precharge_timeout_s"]
        or stack_v / path.link_ohm > settings["contactor.precharged_a"] / 2
    )


def present(bench: Bench, settings: Settings, cell_v: list[float]) -> set[str]:
    """A cell or a temperature counts until it is certainly past its fault's release."""
    plant = bench.plant
    spec, path, sensors, chips = plant.spec, plant.path, plant.sensors, plant.chips
    offset_a = abs(sensors.current_offset_a or 0)
    found = {
        "high cell": max(cell_v) > settings["protection.overvoltage_v"] - _RELEASE_V - READING_V,
        "reversed cell": min(cell_v) < settings["protection.reverse_v"] + _RELEASE_V + READING_V,
        "heat": plant.cells.temperature_c.max() > settings["protection.overtemperature_c"] - 7
        or plant.board_c > 80,
        "lithium": spec.chemistry == "lithium_ion",
        "open interlock": spec.has_interlock and not plant.interlock_closed,
        "weld": path.welded and path.closed and spec.has_contactor,
        "stuck contacts": path.stuck_open,
        "open resistor": path.precharge_ohm > 2 * spec.precharge_ohm,
        "held link": spec.has_contactor and _holds_the_link(plant, settings, sum(cell_v)),
        "failed divider": sensors.link_gain != 1,
        "failed sensor": sensors.current_gain != 1 or offset_a > settings["current.offset_limit_a"],
        "wrong range": abs(settings["current.range_a"] / spec.current_range_a - 1) > 0.01,
        "failed thermistor": spec.has_thermistor and sensors.thermistor != "good",
        "failed balancer": spec.has_balancer and not plant.balancer_a,
        "leak": plant.cells.model.leakage_ohm.min() < spec.leakage_ohm / 3,
        "stuck ADC": plant.adc.stuck_at is not None,
        "drifting ADC": plant.adc.gain != 1,
        "open wire": chips.open_wires if chips else plant.bus.has_open_wire,
        "failed reference": plant.bus.channel_v,
        "failed chip": chips and any(chip.failure != "good" for chip in chips.chips),
        "starved chip": chips and _starves_a_chip(plant, cell_v),
        "sense error": plant.sense_errors_v.any(),
        "failed flash": bench.harness.flash_broken,
    }
    return {name for name, holds in found.items() if holds}
