"""The host's commands. A command's module is imported only when it runs, so `--help` stays fast.

Each module has `EXAMPLE`, `add_arguments(parser)` and `run(args) -> int`.
"""

from typing import NamedTuple

TRY = "Try it without hardware"
SET_UP = "Set up a controller"
WATCH = "Watch and record"
VERIFY = "Test the firmware"
DESIGN = "Design a module"
GROUPS = (TRY, SET_UP, WATCH, VERIFY, DESIGN)


class Command(NamedTuple):
    name: str
    group: str
    module: str
    summary: str


COMMANDS: list[Command] = [
    Command("flash", SET_UP, "ultracap.cli.flash", "put the firmware on a Pico"),
    Command("config", SET_UP, "ultracap.cli.config", "read, change, export and import settings"),
    Command(
        "calibrate", SET_UP, "ultracap.cli.calibrate", "correct each channel from a multimeter's readings"
    ),
    Command("verify", SET_UP, "ultracap.cli.verify", "check the firmware, settings, wiring and timing"),
    Command("contactor", SET_UP, "ultracap.cli.contactor", "open or close the contactor"),
    Command("clear", SET_UP, "ultracap.cli.clear", "clear latched faults; forget a replaced cell"),
    Command("discharge", SET_UP, "ultracap.cli.discharge", "empty the cells for service or shipping"),
    Command("dbc", SET_UP, "ultracap.cli.dbc", "print the CAN messages as a DBC file"),
    Command("header", SET_UP, "ultracap.cli.header", "print a C header for the vehicle's side of the bus"),
    Command("modbus", SET_UP, "ultracap.cli.modbus", "print the Modbus register map"),
    Command("status", WATCH, "ultracap.cli.status", "show the module and each cell"),
    Command("monitor", WATCH, "ultracap.cli.monitor", "show a module, a pack or a recording in the browser"),
    Command("pack", WATCH, "ultracap.cli.pack", "show all modules on a CAN bus as one pack"),
    Command("health", WATCH, "ultracap.cli.health", "ageing and lifetime figures; baseline; standstill test"),
    Command("events", WATCH, "ultracap.cli.events", "list the controller's event log"),
    Command("record", WATCH, "ultracap.cli.record", "record to CSV, Excel or a CAN log"),
    Command("mqtt", WATCH, "ultracap.cli.mqtt", "publish to an MQTT broker and Home Assistant"),
    Command("characterize", DESIGN, "ultracap.cli.characterize", "capacitance and ESR from a discharge test"),
    Command("eis", DESIGN, "ultracap.cli.eis", "fit impedance spectra, and rank cells by them"),
    Command("model", DESIGN, "ultracap.cli.model", "an equivalent circuit and SPICE model from a data sheet"),
    Command("size", DESIGN, "ultracap.cli.size", "the cells that a load or a drive cycle needs"),
    Command("group", DESIGN, "ultracap.cli.group", "equal parallel groups from a measured batch"),
    Command("age", DESIGN, "ultracap.cli.age", "how each layout of a batch ages over years"),
]
