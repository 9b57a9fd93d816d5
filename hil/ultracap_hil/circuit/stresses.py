"""What a user may do to the board, and what its cut-offs must then do. All on the board for 20 cells."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ultracap_hardware.board import board
from ultracap_hardware.circuit import Circuit, Component
from ultracap_hardware.spice import piecewise
from ultracap_hardware.stress_deck import DELAY_S, StressDeck, above
from ultracap_hardware.supply import SUPPLIES
from ultracap_hil.circuit.ratings import Limit, Stress, Waves

_CELLS, _FULL_V = 20, 2.85
_POLES = ("0", *(f"WIRE{wire}" for wire in range(_CELLS + 1)), "STACK")  # ground first
_TERMINALS = (0, *range(_CELLS + 1), _CELLS)
_CONTACT_S = 40e-6  # from one pole's contact to the next
_REGULATOR_V = 28  # the least that a part on the 15 V rail bears
_ERASE_S = 0.41
_GATE = "V_OUT1_GATE"  # of the contactor's driver


def _chosen(circuit: Circuit, *names: str) -> list[Component]:
    """By role or by block, without the headers and the modules."""
    return [
        each
        for each in circuit.components
        if (each.role in names or each.block in names) and each.part.prefix not in ("J", "PS")
    ]


def _step(at_s: float, before: float, after: float, within_s: float = 1e-6) -> str:
    return piecewise([(0, before), (at_s, before), (at_s + within_s, after)])


def _plugging(name: str, order: Sequence[int] | None, reverse: bool = False, powered: bool = False) -> Stress:
    """Without an order, all poles touch at once. Each wire has 1 µH."""
    circuit = board(_CELLS)
    selection = [each for each in _chosen(circuit, "selection") if "padding" not in each.role]
    others = _chosen(
        circuit, "inputs", "channels", "15 V bulk", "stack's top", "stack's foot", "stack's filter"
    )
    lines = [f"VCELL{n} CELL{n + 1} CELL{n} {_FULL_V}" for n in range(_CELLS)]
    lines += [
        "RFLOAT CELL0 0 10Meg",
        f"VRAIL RAIL 0 {_step(0, 0, 15 * powered, 50e-6)}",
        "DRAIL RAIL P15V schottky",
    ]
    for pole, (net, terminal) in enumerate(zip(_POLES, _TERMINALS, strict=True)):
        at_s = 100e-6 + _CONTACT_S * (order.index(pole) if order else 0)
        cell = f"CELL{_CELLS - terminal if reverse else terminal}"
        lines += [
            f"VTOUCH{pole} TOUCH{pole} 0 {_step(at_s, 0, 1, 50e-9)}",
            f"BPOLE{pole} {cell} POLE{pole} I=V({cell},POLE{pole})*V(TOUCH{pole})*10",
            f"LWIRE{pole} POLE{pole} {net} 1u",
            f"RWIRE{pole} POLE{pole} {net} 200",
        ]

    def outcomes(waves: Waves) -> Iterator[Limit]:
        yield Limit("the 15 V rail, V", waves.volts("P15V").max(), _REGULATOR_V)

    until_s = 400e-6 + _CONTACT_S * len(order or ())
    return Stress(name, StressDeck([*selection, *others]), lines, 2e-6, until_s, outcomes)


def _supply(nominal_v: int, reverse: bool) -> Stress:
    """Live, at its highest, through 2 m of wire."""
    supply = SUPPLIES[nominal_v]
    deck = StressDeck(_chosen(board(_CELLS, supply_v=nominal_v), "supply's input", "bus's bulk"))
    volts = supply.highest_v * (-1 if reverse else 1)
    lines = [f"VIN IN 0 {_step(10e-6, 0, volts, 0.1e-6)}", "RIN IN WIRE 0.05", "LIN WIRE V_INPUT 2u"]
    lines += ["VGROUND V_GND 0 0", "RLOAD V_SUPPLY 0 400"]

    def outcomes(waves: Waves) -> Iterator[Limit]:
        rail_v = waves.volts("V_SUPPLY")
        yield Limit("at the converters, V", rail_v.min() if reverse else rail_v.max(), supply.surge_v, -0.3)

    return Stress(
        f"{'a reversed' if reverse else 'a live'} supply of {abs(volts)} V", deck, lines, 1e-6, 2e-3, outcomes
    )


def _coil() -> Stress:
    """The largest that an output takes: 2 A and 0.2 J."""
    outputs = [each for each in _chosen(board(_CELLS), "outputs") if not each.index]
    off_s = 0.05
    lines = [f"VSUPPLY V_SUPPLY 0 {_step(0, 0, 30, 1e-3)}", "VGROUND V_GND 0 0", "VRETURN RETURN 0 0"]
    lines += [f"VPIN OUT1 0 {_step(off_s, 3.3, 0)}", "VCOIL V_SUPPLY COIL 0", "RCOIL COIL TURNS 15"]
    lines += ["LCOIL TURNS V_OUT1 0.1", "RIRON TURNS V_OUT1 10k"]

    def outcomes(waves: Waves) -> Iterator[Limit]:
        amperes = waves.amperes("COIL")
        yield Limit("the coil's current, A", amperes.max(), 2, 1.95)
        yield Limit("it has ended after, ms", 1e3 * (waves.time_s[amperes > 0.02][-1] - off_s), 10)

    return Stress("a coil's turn-off", StressDeck(outputs), lines, 20e-6, 0.07, outcomes)


def _balancer(name: str, cell_v: float) -> Stress:
    """From the top cell to the lowest, after the firmware's shortest low pulse. The decoders are ideal."""
    circuit, served = board(_CELLS), (_CELLS, 1)
    relays = [circuit.find("relay", cell) for cell in served]
    fuses = [circuit.find("balancing fuse", wire) for cell in served for wire in (cell - 1, cell)]
    deck = StressDeck([*_chosen(circuit, "balancer's timing", "balancer's source"), *relays, *fuses])
    change_s = 2 * DELAY_S + 1.5e-3
    until_s = 2 * change_s
    pulse = piecewise(
        [(0, 3.3), (change_s, 3.3), (change_s + 1e-6, 0), (change_s + 2e-5, 0), (change_s + 21e-6, 3.3)]
    )
    lines = [f"VBALANCE BALANCE 0 {pulse}", f"VSECOND SECOND 0 {_step(change_s + 10e-6, 0, 1)}"]
    lines += ["VLOGIC P3V3 0 3.3", "VPERMIT PERMIT 0 5", "VCOILS P5V 0 5"]
    lines += [f"VSOURCE B_12V B_GND {_step(0, 0, 12, 2e-3)}", "CSTRAY B_GND 0 100p", "RSTRAY B_GND 0 10Meg"]
    for cell, chosen in zip(served, ("(1-V(SECOND))", "V(SECOND)"), strict=True):
        lines += [
            f"BCOIL{cell} COIL{cell} 0 V=5-5*{chosen}*{above('COIL_ON', 0.6)}",
            f"VBELOW{cell} LEAD{cell - 1} 0 {_FULL_V * (cell - 1)}",
            f"VCELL{cell} LEAD{cell} LEAD{cell - 1} {cell_v}",
        ]

    def outcomes(waves: Waves) -> Iterator[Limit]:
        closed = [waves.volts(relay.reference) > 0.5 for relay in relays]
        apart_s = waves.time_s[closed[1]][0] - waves.time_s[closed[0]][-1]
        yield Limit("both relays are open for, ms", 1e3 * apart_s, 1e3 * 2 * DELAY_S, 10)
        amperes = waves.amperes("CELL1")
        if cell_v < 0:  # it drives its own current, whatever the regulator does
            yield Limit("out of the reversed cell, A", waves.mean(amperes, until_s - 5e-3, until_s - 3e-3), 2)
            return
        yield Limit("into the cell, A", waves.mean(amperes, until_s - 0.4e-3, until_s), 1.1, 0.9)
        opened_s = waves.time_s[closed[0]][-1]
        broken_a = waves.mean(waves.amperes(f"CELL{_CELLS}"), change_s + 1e-3, opened_s)
        yield Limit("as the relay opens, A", abs(broken_a), 0.01)

    return Stress(name, deck, lines, 20e-6, until_s, outcomes)


def _cut_offs(
    beats_s: Sequence[float], cell_v: Sequence[tuple[float, float]], factors: Mapping[str, float]
) -> tuple[StressDeck, list[str]]:
    """A firmware that holds the contactor and the balancer on, and toggles the heartbeat at these times."""
    circuit = board(_CELLS)
    driver = [each for each in _chosen(circuit, "outputs") if each.index == 0]
    deck = StressDeck([*_chosen(circuit, "cut-offs", "coil's delay", "coil's pull-up"), *driver], factors)
    levels = [(0.0, 0.0)]
    for at_s in beats_s:
        levels += [(at_s, levels[-1][1]), (at_s + 1e-5, 3.3 - levels[-1][1])]
    lines = [f"VBEAT HEARTBEAT 0 {piecewise(levels)}", "VGATES V_GATES 0 10", "VGROUND V_GND 0 0"]
    lines += [f"VSTACK STACK 0 {piecewise([(at_s, _CELLS * volts) for at_s, volts in cell_v])}"]
    # The module is there long before the supply.
    lines += [f"VLOW P5V 0 {_step(0.3, 0, 5, 2e-3)}"]
    lines += [f"V{net} {net} 0 {_step(0.303, 0, 3.3, 1e-3)}" for net in ("VREF", "P3V3", "OUT1", "BALANCE")]
    return deck, lines


def _changes_s(waves: Waves, node: str) -> list[float]:
    changes_s: list[float] = waves.time_s[1:][np.diff(waves.volts(node) > 0.8)].tolist()
    return changes_s


def _change_s(waves: Waves, node: str, number: int) -> float:
    """Counted from 0. One that never comes counts at the run's end."""
    return [*_changes_s(waves, node)[number:], float(waves.time_s[-1])][0]


def _both_follow(waves: Waves, first_beat_s: float, changes: int) -> Iterator[Limit]:
    on_s, off_s = (_change_s(waves, _GATE, number) for number in (0, 1))
    yield Limit("changes of the contactor", len(_changes_s(waves, _GATE)), changes, changes)
    yield Limit("on after the first beat, ms", 1e3 * (on_s - first_beat_s), 10, 0)
    yield Limit("the balancer drops later by, ms", 1e3 * (_change_s(waves, "COIL_ON", 1) - off_s), 10, -10)


def _watchdog(period_s: float, stands_high: bool, capacitor_factor: float) -> Stress:
    """An erase stalls it once, and then it stops."""
    first_s = 1.5
    beats_s = [first_s + period_s * n + _ERASE_S * (n >= 4) for n in range(8 + stands_high)]
    deck, lines = _cut_offs(beats_s, [(0, _FULL_V)], {"timer's capacitor": capacitor_factor})
    last_rise_s = beats_s[::2][-1]

    def outcomes(waves: Waves) -> Iterator[Limit]:
        yield Limit("off after the last rising edge, s", _change_s(waves, _GATE, 1) - last_rise_s, 0.9, 0.55)
        yield from _both_follow(waves, first_s, 2)

    name = f"the heartbeat stands {'high' if stands_high else 'low'}, timer {capacitor_factor - 1:+.0%}"
    return Stress(name, deck, lines, 1e-3, last_rise_s + 1.2, outcomes)


def _overvoltage() -> Stress:
    """Powered up at the firmware's limit, charged past the cut-off, and discharged."""
    course = [(0.0, _FULL_V), (1.0, _FULL_V), (3.0, 2.95), (3.1, 2.7), (5.0, 2.6)]
    deck, lines = _cut_offs([0.8 + 0.05 * n for n in range(84)], course, {})

    def outcomes(waves: Waves) -> Iterator[Limit]:
        changes_s = [_change_s(waves, _GATE, number) for number in (1, 2)]
        off_v, on_v = np.interp(changes_s, *np.transpose(course))
        yield Limit("off at, V a cell", off_v, 2.92, 2.88)
        yield Limit("on again at, V a cell", on_v, 2.7, 2.61)
        yield from _both_follow(waves, 0.8, 3)

    return Stress("the stack passes its cut-off", deck, lines, 1e-3, course[-1][0], outcomes)


def stresses(short: bool) -> list[Stress]:
    quick = [
        _plugging("the sense plug wired in reverse", None, reverse=True),
        _supply(24, reverse=True),
        _coil(),
        _watchdog(0.05, stands_high=False, capacitor_factor=0.8),
        _overvoltage(),
    ]
    if short:
        return quick
    poles = list(range(len(_POLES)))
    orders = {
        "all at once": None,
        "from the bottom up": poles,
        "from the top down": poles[::-1],
        "its ends first": [0, len(poles) - 2, *poles[1:-2], len(poles) - 1],
        **{
            f"in random order {seed}": np.random.default_rng(seed).permutation(poles).tolist()
            for seed in (1, 2, 3)
        },
    }
    return [
        *quick,
        *(_plugging(f"a full module plugged in, {words}", order) for words, order in orders.items()),
        _plugging("a full module plugged in, with the supply on", None, powered=True),
        *(_supply(nominal_v, reverse=False) for nominal_v in SUPPLIES),
        _supply(12, reverse=True),
        _balancer("the balancer changes cells", 2.7),
        _balancer("the balancer changes between empty cells", 0.0),
        _balancer("the balancing plug wired in reverse", -_FULL_V),
        _watchdog(0.01, stands_high=True, capacitor_factor=1.0),
        _watchdog(0.01, stands_high=False, capacitor_factor=1.2),
    ]
