"""Put the firmware on a board with an RP2040 or RP2350 that runs MicroPython 1.23 or later.

A running controller is stopped first, which opens its contactor. Settings, calibration and events are
kept. If the copy is interrupted, the board drives no output; flash it again.

With --can it updates modules over the bus, if their contactors are open and can.allow_updates was set over
USB. A new firmware starts on trial, and the old one returns if it fails.
"""

import argparse
from pathlib import Path

from ultracap.boards import BOARDS, read_board
from ultracap.cli import flash_can
from ultracap.cli.output import add_json_flag, print_json, progress
from ultracap.errors import InputError
from ultracap.flashing import flash
from ultracap.flashing.circuitpython import copy_to_drive, fits
from ultracap.flashing.mip import MANIFEST, write_package
from ultracap.flashing.user_file import read_user_file
from ultracap.links.serial_port import find_port

EXAMPLE = """ultracap flash
ultracap flash --board feather-can
ultracap flash --can socketcan:can0 --all
ultracap flash --user fan.py
ultracap flash --port COM3 --hil
ultracap flash --package firmware
ultracap flash --circuitpython /media/me/CIRCUITPY"""

_TOO_SMALL = (
    "WARNING: under CircuitPython an RP2040 has too little memory, and the controller will not start. "
    "Install MicroPython and run `ultracap flash`, or use an RP2350."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--port", help="a serial device or a pyserial URL (default: the one Pico on USB)")
    where.add_argument(
        "--circuitpython", type=Path, metavar="DRIVE", help="copy to a CIRCUITPY drive instead"
    )
    where.add_argument(
        "--package", type=Path, metavar="DIR", help="write a package for `mpremote mip install` instead"
    )
    parser.add_argument(
        "--board",
        metavar="NAME",
        help=f"the pin map: {', '.join(BOARDS)}, or a .toml file of your own. The board remembers it",
    )
    own = parser.add_mutually_exclusive_group()
    own.add_argument(
        "--user", type=Path, metavar="FILE.py", help="your own code, which the board keeps as user.py"
    )
    own.add_argument("--no-user", action="store_true", help="empty the board's user.py")
    parser.add_argument(
        "--hil",
        action="store_true",
        help="the test build for `--target board`: it is fed by this computer and drives no pin",
    )
    add_json_flag(parser)
    flash_can.add_arguments(parser)  # last, since it refuses the flags before it


def run(args: argparse.Namespace) -> int:
    if flash_can.is_asked_for(args):
        return flash_can.run(args)
    pin_map = None if args.board is None else read_board(args.board)
    user_code = read_user_file(args.user) if args.user else b"" if args.no_user else None
    if args.package:
        if user_code is not None:
            raise InputError("a package holds no user.py; copy yours with `mpremote cp FILE :user.py`")
        kept, manifest = [], args.package / MANIFEST
        result = {"package": str(manifest), "files": write_package(args.package, args.hil, pin_map)}
        lines = [f"Wrote {result['files']} files. To install them: mpremote mip install {manifest} + reset"]
    elif args.circuitpython:
        if args.hil:
            raise InputError("--hil needs MicroPython, not --circuitpython")
        kept = copy_to_drive(args.circuitpython, pin_map, user_code)
        result = {"drive": str(args.circuitpython), "kept": kept, "fits": fits(args.circuitpython)}
        lines = [f"Copied to {args.circuitpython}. Eject the drive, then reset the board."]
        if not result["fits"]:
            lines.append(_TOO_SMALL)
    else:
        port = args.port or find_port()
        with progress(f"Flashing {port}", 1.0) as advance:
            done = flash(port, args.hil, advance, pin_map=pin_map, user_code=user_code)
        kept = [done.kept_main] if done.kept_main else []
        result = {"port": port, "hil": args.hil, **done._asdict(), "kept": kept}
        del result["kept_main"]
        lines = [
            f"{done.machine}, MicroPython {done.micropython}: copied {done.copied} of {done.files} files.",
            f"Pin map: {done.board}." if done.board else "Pin map: the Pico's; --board chooses another.",
            "The test build is waiting; it protects nothing." if args.hil else "The controller is running.",
        ]
    if args.json:
        print_json(result)
    else:
        print("\n".join(lines + [f"Your own start-up file is kept as {name}." for name in kept]))
    return 0
