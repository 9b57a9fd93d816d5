"""Modules with monitor chips on the bench."""

from ultracap_hil.bench import Bench
from ultracap_hil.plant.spec import PlantSpec

CHIPS = ["max11068", "ltc6811"]
SMALL_CAPACITORS = {
    "capacitance_f": 10,
    "esr_ohm": 0.03,
    "leakage_ohm": 1e5,
    "current_range_a": 4,
    "current_noise_a": 0.005,
    "current_offset_a": 0.02,
    "precharge_ohm": 10,
    "link_f": 0.001,
}
LITHIUM = {
    "chemistry": "lithium_ion",
    "esr_ohm": 0.04,
    "rated_v": 4.2,
    "leakage_ohm": 1e7,
    "start_v": 3.7,
    "current_range_a": 20,
    "current_noise_a": 0.025,
    "current_offset_a": 0.1,
    "precharge_ohm": 20,
    "link_f": 0.001,
}


def chip_bench(front_end, settings=None, target="cpython", **module):
    """24 cells and an isolated supply unless said otherwise, with the contactor closed."""
    spec = PlantSpec(front_end=front_end, **{"cells": 24, "chip_supply": "isolated", **module})
    bench = Bench(spec, settings, target=target)
    bench.close_contactor()
    return bench


def faults(bench):
    return bench.status()["faults"]


def record_transfers(bench, name):
    """A list that gathers what the driver sends through the board's method of this name."""
    frames, transfer = [], getattr(bench.harness, name)
    setattr(bench.harness, name, lambda sent, answer: frames.append(bytes(sent)) or transfer(sent, answer))
    return frames
