"""The bench's parameters. The defaults are the reference bench, on which accuracy is stated."""

from dataclasses import dataclass, field
from typing import Literal

TEST_DRIVE_ESR_OHM = 150e-6

Signal = Literal[
    "ok", "warning", "no_warning", "ready", "charge_allowed", "discharge_allowed", "heartbeat",
    "spare_1", "spare_2", "spare_3", "spare_4",
]  # fmt: skip
Switch = Literal["enable", "clear", "test"]


@dataclass(frozen=True)
class PlantSpec:
    """Spreads are uniform and go both ways. Mappings are by cell number, from 1."""

    cells: int = 20
    capacitance_f: float = 2000.0  # the fast branch's dQ/dU at 2 V
    capacitance_spread: float = 0.08
    capacitance_rise: float = 0.2  # from 0 V to rated
    esr_ohm: float = 560e-6
    esr_spread: float = 0.05
    rated_v: float = 2.7
    leakage_ohm: float = 3000.0
    leakage_spread: float = 0.2
    start_v: float = 2.2
    start_spread_v: float = 0.0
    cell_capacitance_f: dict[int, float] = field(default_factory=dict)
    cell_extra_esr_ohm: dict[int, float] = field(default_factory=dict)
    cell_leakage_ohm: dict[int, float] = field(default_factory=dict)
    cell_start_v: dict[int, float] = field(default_factory=dict)

    chemistry: Literal["capacitor", "lithium_ion"] = "capacitor"
    capacity_ah: float = 2.5  # lithium-ion, with capacitance_spread

    front_end: Literal["square_wave", "max11068", "ltc6811"] = "square_wave"
    bleed_ohm: float = 10.0
    charger_a: float = 0.0  # flows through the contactor while the charger output is on

    ambient_c: float = 25.0
    thermal_k_per_w: float = 4.0  # one cell to ambient; half of it with the fan on
    thermal_j_per_k: float = 450.0

    rectifier_spread_v: float = 0.003
    gain_spread: float = 0.003
    adc_noise_steps: float = 2.8
    wide_code_steps: int = 9
    ripple_v: float = 0.0  # peak to peak on each cell
    ripple_hz: float = 20_000.0

    current_range_a: float = 400.0
    current_noise_a: float = 0.5
    current_offset_a: float = 2.0  # the most that the offset drifts to

    balancer_a: float = 1.0
    balancer_spread: float = 0.2
    balancer_lead_ohm: float = 0.05

    precharge_ohm: float = 2.0
    link_f: float = 0.01  # the vehicle's side of the contactor; infinite for a stiff supply
    link_v: float = 0.0
    contactor_delay_s: float = 0.02

    cell_ambient_c: dict[int, float] = field(default_factory=dict)
    esr_at_c: float | None = None  # the temperature that esr_ohm is stated for; by default ambient_c
    pore_share: float = 0.285  # of the ESR at 25 °C, at most 0.5; this is maker A's
    electrolyte_k: float = 1300.0  # Arrhenius' constant; this makes the ESR 2.2 times as large at -40 °C

    current_gain_error: float = 0.0
    current_lag_s: float = 0.0
    current_remanence: float = 0.0  # the share of its range that it keeps after a current of that range
    link_ohm: float = 0.0  # discharges the link; 0 for nothing
    link_gain_error: float = 0.0  # of its divider

    has_contactor: bool = True
    has_current_sensor: bool = True
    has_thermistor: bool = True
    has_interlock: bool = True
    has_balancer: bool = True
    has_link_divider: bool = False
    has_fixed_reference: bool = False

    diode_gradient_k: float = 0.0  # the top cell's diodes over the 0 V channel's; the others lie between
    chips_share_evenly: bool = False
    # "auto": from its cells, unless they could never run it, or the module charges itself from empty.
    chip_supply: Literal["auto", "cells", "isolated"] = "auto"
    balancer_delay_s: float = 0.04  # from the command to the current; it stops at once

    test_resistor_ohm: float = 0.0  # across the stack, through the current sensor; 0 for none
    test_resistor_w: float = 100.0  # its rating

    wires: list[Literal[Signal, Switch]] = field(default_factory=list)  # that the board file gives a pin
