"""Write the circuit's files: schematic, KiCad netlist, parts list and ngspice deck. --layout adds a board.

All come from one description. Only --layout needs KiCad 9. docs/hardware.md leads from ordering to the first
power-up. The circuit has been simulated, but no board has been made.
"""

import argparse
from pathlib import Path

from ultracap.cli.flag_types import quantity, whole
from ultracap.cli.output import add_json_flag, print_json, progress
from ultracap.errors import InputError, UltracapError
from ultracap.files import write_atomically
from ultracap_hardware.balancer import SMALL_CELL_F
from ultracap_hardware.board import MOST_CELLS, board
from ultracap_hardware.circuit import Circuit
from ultracap_hardware.cut_offs import CELL_CUT_OFF_V, trip_v
from ultracap_hardware.front_end import MOST_CELLS_FOR_100_V
from ultracap_hardware.kicad import netlist
from ultracap_hardware.layout.geometry import LayoutError
from ultracap_hardware.models import ANY_LAYOUT, ROUTED, Copper
from ultracap_hardware.parts_list import cost_usd, parts_list
from ultracap_hardware.schematic import sheets
from ultracap_hardware.supply import SUPPLIES

EXAMPLE = """ultracap hardware board --cells 18 --layout
ultracap hardware board --cells 6 --supply 12 --layout
ultracap hardware board --cells 6 --small-cells --no-extra-inputs"""

_CELL_V = 2.5
_CUT_OFFS_V = (2.0, 4.5)  # of a cell
_STACK_V = (2.7, 110.0)  # from just over the comparator's threshold, to what the divider reaches
_MOST_FOR_100_V = 85.0  # with the 15 V rail, within the coupling capacitors' 100 V


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="is made if it does not exist")
    parser.add_argument("--cells", type=whole(1, MOST_CELLS), default=20, metavar="N", help="default 20")
    parser.add_argument(
        "--layout",
        action="store_true",
        help="also write the board for up to 6 or up to 20 cells, ready to order; needs KiCad 9",
    )
    parser.add_argument(
        "--supply", type=int, choices=sorted(SUPPLIES), default=24, help="the supply's volts; default 24"
    )
    parser.add_argument(
        "--cut-off",
        type=quantity("V", *_CUT_OFFS_V),
        default=CELL_CUT_OFF_V,
        metavar="V",
        help=f"the mean cell voltage at which the board drops its outputs; default {CELL_CUT_OFF_V:g}",
    )
    parser.add_argument(
        "--small-cells",
        action="store_true",
        help=f"add the resistors that cells under {SMALL_CELL_F:g} F need",
    )
    parser.add_argument(
        "--no-extra-inputs", action="store_true", help="leave out the link's voltage and the fixed reference"
    )
    add_json_flag(parser)


def _deck(cells: int, copper: Copper) -> str:
    """Three of the firmware's scans of resting cells."""
    from ultracap_hil.circuit.case import Case
    from ultracap_hil.circuit.firmware import Firmware
    from ultracap_hil.circuit.waveforms import Waveforms

    return Waveforms(Case("at rest", (_CELL_V,) * cells, 0.0, copper=copper), Firmware(cells)).deck()


def _description(circuit: Circuit, cells: int, copper: Copper) -> dict[str, str | bytes]:
    return {
        **{f"{name}.svg": drawing for name, drawing in sheets(circuit).items()},
        "ultracap.net": netlist(circuit),
        "parts.csv": parts_list(circuit),
        "front-end.cir": _deck(cells, copper),
    }


def _laid_out(args: argparse.Namespace, cut_off_v: float) -> tuple[Circuit, dict[str, str | bytes]]:
    from ultracap_hardware.layout import design, export, kicad

    if args.cells > max(ROUTED):
        raise InputError(
            f"the largest board takes {max(ROUTED)} cells; without --layout, the circuit takes more"
        )
    if args.no_extra_inputs:
        raise InputError("the boards always have the extra inputs: leave out --no-extra-inputs")
    order = design.Order(args.cells, args.small_cells, args.supply, cut_off_v)
    try:
        tools = kicad.find_kicad()
        _make(args.folder)
        with progress("Placing, routing and checking", 3) as done:
            layout = design.place(order, tools.measure(order.footprint_names()))
            done(1)
            layout = design.route(layout)
            done(2)
            files = export.layout_files(tools, layout)
    except kicad.KicadMissingError as error:
        raise InputError(str(error)) from error
    except LayoutError as error:
        raise UltracapError(str(error)) from error
    circuit = order.circuit()
    return circuit, _description(circuit, order.size, ROUTED[order.size]) | files


def _make(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from error


def _stack_cut_off_v(args: argparse.Namespace) -> float:
    volts: float = args.cut_off * args.cells
    lowest_v, highest_v = _STACK_V[0], _STACK_V[1] if args.cells > MOST_CELLS_FOR_100_V else _MOST_FOR_100_V
    if not lowest_v <= volts <= highest_v:
        raise InputError(
            f"--cut-off gives the stack {volts:g} V, and the circuit takes {lowest_v:g} to {highest_v:g} V"
        )
    return volts


def run(args: argparse.Namespace) -> int:
    cut_off_v = _stack_cut_off_v(args)
    if args.layout:
        circuit, files = _laid_out(args, cut_off_v)
    else:
        circuit = board(args.cells, args.small_cells, not args.no_extra_inputs, args.supply, cut_off_v)
        files = _description(circuit, args.cells, ANY_LAYOUT)
        _make(args.folder)
    for name, content in files.items():
        write_atomically(args.folder / name, content)
    count = sum(each.fitted and each.part.usd > 0 for each in circuit.components)
    one_usd, ten_usd = (round(cost_usd(circuit, boards)) for boards in (1, 10))
    if args.json:
        written = {"files": [str(args.folder / name) for name in files], "parts": count}
        costs = {"cost_of_one_usd": one_usd, "cost_of_each_of_ten_usd": ten_usd}
        print_json(written | {"cut_off_v": round(trip_v(circuit), 2)} | costs)
        return 0
    print(f"Wrote {', '.join(files)} to {args.folder}.")
    print(f"{count} parts for {args.cells} cells, on a supply of {args.supply} V.")
    print(f"The board drops its outputs when the stack reaches {trip_v(circuit):.1f} V.")
    print(f"The parts cost an estimated {one_usd} USD, or {ten_usd} USD a board for ten.")
    print("KiCad finds no design rule broken. " * args.layout + "No board has been made.")
    return 0
