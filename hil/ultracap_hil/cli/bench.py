"""Time the firmware on an emulated Pico at 125 MHz, while it estimates, balances, reports and answers.

The emulator counts each instruction's cycles, and a model of the flash cache adds its misses. The default
run takes about 20 s, or ten minutes without a C compiler. The exit code is 1 if a deadline was missed.
"""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ultracap.cli.flag_types import whole
from ultracap.cli.output import add_json_flag, figure, print_json, print_table, progress
from ultracap.errors import InputError
from ultracap.flashing.user_file import read_user_file
from ultracap.settings_file import parse_assignments
from ultracap_hil.targets.rp2040 import checked_image
from ultracap_hil.wiring.flash_image import settings_in_force

EXAMPLE = """ultracap bench --target rp2040
ultracap bench --cycles 30 --profile
ultracap bench --board feather-can
ultracap bench --set module.front_end=ltc6811 --set module.cells=24"""

_MOST_CYCLES = 100_000
_FUNCTIONS_SHOWN = 50
_BOARDS = ("pico", "pico-can-b", "canbed", "feather-can")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--target", choices=["rp2040"], default="rp2040", help="the only one with a clock")
    parser.add_argument("--image", type=Path, metavar="FILE.uf2", help="MicroPython for the Pico")
    parser.add_argument(
        "--cycles", type=whole(1, _MOST_CYCLES), default=1400, metavar="N", help="default %(default)s"
    )
    parser.add_argument(
        "--warm-up",
        type=whole(0, _MOST_CYCLES),
        default=0,
        metavar="N",
        help="cycles to run first, untimed and quicker",
    )
    parser.add_argument(
        "--no-cache-model", action="store_true", help="leave out the cache's misses (quicker)"
    )
    parser.add_argument("--board", choices=_BOARDS, default="pico", help="its pins, and its flash's speed")
    parser.add_argument("--wires", action="store_true", help="give five signals and switches a pin")
    parser.add_argument("--user", type=Path, metavar="FILE.py", help="run your own code too")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="change a setting")
    parser.add_argument("--profile", action="store_true", help="also time each folder and function")
    add_json_flag(parser)


def _print(result: Mapping[str, Any]) -> None:
    print(
        f"Emulated: {result['cells']} cells, {result['cycles']} cycles of {result['period_s'] * 1e3:g} ms. "
        f"Windows solved: {result['windows_solved']}; cycles with balancing: {result['balancing_cycles']}; "
        f"CAN frames: {result['can_frames']}.\n"
    )
    rows = [
        ("Scans", result["scans_per_s"], "a second"),
        ("One scan", figure(result["scan_s"], 2, 1e3), "ms"),
        ("Core with its scans, worst cycle", figure(result["core_worst_s"], 2, 1e3), "ms"),
        ("Core with its scans, mean", figure(result["core_mean_s"], 2, 1e3), "ms"),
        ("Load of the processor, mean", figure(result["load_percent"], 1), "%"),
        ("From a cycle's start to the core's end, worst", figure(result["busy_worst_s"], 2, 1e3), "ms"),
        ("Missed deadlines", result["missed_deadlines"], ""),
        ("Dropped frames", result["dropped_frames"], ""),
        ("Cycles without a reading", result["front_end_errors"], ""),
        ("Allocated by the core", result["allocated_bytes"], "bytes"),
        ("Heap free", result["heap_free_bytes"], "bytes"),
        ("Heap free while solving", figure(result["heap_free_solving_bytes"], 0), "bytes"),
    ]
    print_table(("", "Value", "Unit"), rows)
    if result["tripped"]:
        print("\nThe controller tripped in this run, so these are not the figures of one at work.")
    if "functions" in result:
        print("\nOwn time in µs: in the worst cycle, in its own worst cycle, and on average.\n")
        times = ("Worst cycle", "Most", "Mean")
        print_table(("Folder", *times), [(row["name"], *_times_us(row)) for row in result["folders"]])
        print()
        functions = result["functions"][:_FUNCTIONS_SHOWN]
        print_table(
            ("Function", "Folder", *times, "Calls"),
            [(row["name"], row["folder"], *_times_us(row), row["calls"]) for row in functions],
        )
    print("\nNot counted: the processor's 15 cycles to enter an interrupt, and contention for the buses.")


def _times_us(row: Mapping[str, Any]) -> list[str]:
    return [figure(row[key], 0, 1e6) for key in ("own_in_worst_cycle_s", "own_most_s", "own_per_cycle_s")]


def run(args: argparse.Namespace) -> int:
    settings = parse_assignments(args.set)
    settings_in_force(settings)
    if args.wires and args.board != "pico":
        raise InputError("--wires takes the free pins of --board pico")
    user_code = read_user_file(args.user) if args.user else b""
    image = checked_image(args.image)
    from ultracap_hil.emulator.flashed import flashed  # these need the extra, which is now known to be there
    from ultracap_hil.emulator.timing import Method, time_firmware

    firmware = flashed(image)
    with progress("Running the emulated Pico", args.cycles) as advance:
        method = Method(
            args.profile, not args.no_cache_model, args.warm_up, args.board, args.wires, user_code
        )
        result = time_firmware(firmware, args.cycles, settings, method, advance)
    if args.json:
        print_json(result)
    else:
        _print(result)
    return int(result["missed_deadlines"] > 0)
