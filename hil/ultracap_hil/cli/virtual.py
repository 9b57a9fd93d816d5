"""Serve a simulated controller until Ctrl-C. It starts at rest, with the contactor open.

With --scenario it has that scenario's module and settings, and plays its load and its faults in real time.
The checks are left out, and after the scenario's end it goes on as it then is. Settings that --state
already holds come before the scenario's.

Every command that takes --port reaches it as --port socket://HOST:PORT. With --can it is on that bus too, at
its can.bitrate, so that a vehicle's code can be tried against it.

With --modbus it turns Modbus on, and serves the UART's bytes there: RTU frames, with their CRC.

A scenario with a [pack] needs --can: all of its modules are then on that bus, and none has a port.
"""

import argparse
import signal
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path

from ultracap.cli.connection import listen_address
from ultracap.cli.flag_types import whole
from ultracap.errors import InputError
from ultracap.flashing.user_file import USER_FILE, read_user_file
from ultracap_hil.bench import Bench
from ultracap_hil.rig.run import Run
from ultracap_hil.rig.scenario import Scenario, find_scenario
from ultracap_hil.targets import add_target_arguments, target_choice
from ultracap_hil.virtual.server import VirtualPort
from ultracap_hil.wiring.flash_image import FolderFlash

EXAMPLE = """ultracap virtual --listen 127.0.0.1:7000 --state flash
ultracap status --port socket://127.0.0.1:7000
ultracap virtual --scenario test-drive
ultracap virtual --modbus 127.0.0.1:5020
ultracap virtual --can socketcan:vcan0
ultracap virtual --scenario string-3x16v --can socketcan:vcan0"""

_MODBUS_ON = {"modbus.enabled": 1}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--listen",
        default="127.0.0.1:7000",
        metavar="HOST:PORT",
        help="default %(default)s; port 0 takes any",
    )
    parser.add_argument("--state", type=Path, metavar="DIR", help="its flash, kept from one run to the next")
    parser.add_argument("--scenario", metavar="NAME", help="one of ultracap hil list, or a scenario's file")
    parser.add_argument(
        "--can", metavar="INTERFACE:CHANNEL", help="a python-can bus, such as socketcan:vcan0"
    )
    parser.add_argument(
        "--user", type=Path, metavar="FILE.py", help="your own code, as `flash --user` takes it"
    )
    parser.add_argument("--modbus", metavar="HOST:PORT", help="serve Modbus RTU there; port 0 takes any")
    parser.add_argument(
        "--speed", type=whole(1, 1000), default=1, metavar="N", help="times real time, if the computer can"
    )
    add_target_arguments(parser)


def _serve_pack(scenario: Scenario, args: argparse.Namespace) -> int:
    from ultracap_hil.rig.pack_run import PackRun  # python-can is slow to import
    from ultracap_hil.virtual.pack_server import VirtualPack

    if args.can is None:
        raise InputError(
            f"{args.scenario} has a pack, which is served on a bus: give --can INTERFACE:CHANNEL"
        )
    if args.state:
        raise InputError("--state keeps one controller's flash, and does not go with a pack")
    if args.modbus or args.user:
        raise InputError("--modbus and --user are for one controller, and do not go with a pack")
    with closing(PackRun(scenario, target_choice(args), None)) as played:
        played.begin()
        with closing(VirtualPack(played, args.can)) as server, suppress(KeyboardInterrupt):
            signal.signal(signal.SIGTERM, lambda *_: server.stop())
            print(
                f"A simulated pack of {played.bench.pack.layout} is on {args.can}. Ctrl-C stops it.",
                flush=True,
            )
            server.serve(args.speed)
    return 0


def run(args: argparse.Namespace) -> int:
    host, port = listen_address(args.listen)
    modbus_at = None if args.modbus is None else listen_address(args.modbus, "--modbus")
    scenario = replace(find_scenario(args.scenario), checks=[]) if args.scenario else None
    if scenario and scenario.pack:
        return _serve_pack(scenario, args)
    if scenario and modbus_at:
        scenario = replace(scenario, settings=scenario.settings | _MODBUS_ON)
    flash = FolderFlash(args.state) if args.state else {}
    if args.user:
        flash[USER_FILE] = read_user_file(args.user)
        scenario = scenario and replace(scenario, user_code=b"")
    played = Run(scenario, target_choice(args), flash) if scenario else None
    with ExitStack() as stack:
        bench = stack.enter_context(
            played.bench if played else Bench(target=target_choice(args), flash=flash)
        )
        if args.can is not None:
            from ultracap_hil.virtual.can_side import VirtualCan  # python-can is slow to import

            stack.callback(VirtualCan(bench, args.can).close)
        server = VirtualPort(bench, host, port)
        with_modbus = f"\nModbus is at {server.add_modbus(*modbus_at)}." if modbus_at else ""
        if modbus_at and not bench.serial_client().setting("modbus.enabled"):
            bench.serial_client().change_settings(_MODBUS_ON)
        if played:
            played.begin()
        signal.signal(signal.SIGTERM, lambda *_: server.stop())
        on_bus = f" and on {args.can}" if args.can else ""
        print(f"A simulated controller is at {server.url}{on_bus}. Ctrl-C stops it.{with_modbus}", flush=True)
        with suppress(KeyboardInterrupt):
            server.serve(args.speed)
    return 0
