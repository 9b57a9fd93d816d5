"""The commands that need the bench. They join `ultracap` through an entry point."""

from ultracap.cli import DESIGN, TRY, VERIFY, WATCH, Command

COMMANDS: list[Command] = [
    Command(
        "demo", TRY, "ultracap_hil.cli.demo", "drive a simulated module, and compare estimates with truth"
    ),
    Command("replay", TRY, "ultracap_hil.cli.replay", "pass a recorded log through the firmware"),
    Command("virtual", TRY, "ultracap_hil.cli.virtual", "serve a simulated controller on a socket"),
    Command(
        "simulate", DESIGN, "ultracap_hil.cli.simulate", "say whether a module does the job of a load profile"
    ),
    Command("report", WATCH, "ultracap_hil.cli.report", "write one HTML page of a recording"),
    Command("hil", VERIFY, "ultracap_hil.cli.hil", "run fault scenarios on any target, your own board too"),
    Command("bench", VERIFY, "ultracap_hil.cli.bench", "time the firmware on an emulated Pico"),
    Command(
        "hardware",
        DESIGN,
        "ultracap_hil.cli.board_files",
        "write the circuit, and a board that can be ordered",
    ),
]
