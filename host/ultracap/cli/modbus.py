"""Print the Modbus register map. It needs no board; docs/wires.md says how to turn Modbus on.

Addresses count from 0. A uint32 takes two registers, the high one first.
"""

import argparse
from typing import Any

from ultracap.cli.output import add_json_flag, print_json, print_table
from ultracap_protocol.modbus import CELLS, COMMANDS, MODULE, VERSION, Register

EXAMPLE = "ultracap modbus --json > registers.json"

_TABLES = (
    ("input_registers", "Input registers (function 4)", MODULE),
    ("cell_registers", "Input registers of cell 1; each further cell follows, up to module.cells", CELLS),
    ("holding_registers", "Holding registers (3; with modbus.allow_commands, 6 and 16)", COMMANDS),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_json_flag(parser)


def _row(register: Register) -> tuple[Any, ...]:
    notes = [register.meaning]
    if register.choices:
        notes.append(", ".join(f"{number} {name}" for number, name in enumerate(register.choices)))
    if register.flags:
        notes.append("from bit 0: " + ", ".join(register.flags))
    if register.unknown is not None:
        notes.append(f"{register.unknown} if none")
    step = f"{register.scale:g} {register.unit}" if register.unit else ""
    return register.address, register.name, register.kind, step, "; ".join(notes)


def run(args: argparse.Namespace) -> int:
    if args.json:
        print_json({"version": VERSION} | {key: [r._asdict() for r in rows] for key, _, rows in _TABLES})
        return 0
    for _, title, rows in _TABLES:
        print(title)
        print_table(("Address", "Name", "Type", "Step", "Holds"), map(_row, rows))
        print()
    return 0
