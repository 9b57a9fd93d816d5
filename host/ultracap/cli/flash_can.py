"""The part of `ultracap flash` that updates over CAN."""

import argparse
from importlib.metadata import version
from typing import TYPE_CHECKING

from ultracap.cli.connection import add_bus_arguments
from ultracap.cli.flag_types import whole
from ultracap.cli.output import print_json, progress
from ultracap.errors import DeviceError, InputError
from ultracap.flashing.compiler import build
from ultracap.flashing.image import pack_image
from ultracap.flashing.package import firmware_build
from ultracap.identity import Identity, spell_build
from ultracap_protocol.messages import MAX_NODES

if TYPE_CHECKING:
    from ultracap.links.can_bus import CanBus

_OWN_FLAGS = ("can", "node", "all", "bitrate", "base_id", "timeout", "json")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_bus_arguments(parser)
    which = parser.add_argument_group("which nodes, with --can").add_mutually_exclusive_group()
    which.add_argument("--node", type=whole(0, MAX_NODES - 1), metavar="N", help="this one")
    which.add_argument("--all", action="store_true", help="all that are heard, at once")
    usb_flags = [action for action in parser._actions if action.dest not in (*_OWN_FLAGS, "help")]
    parser.set_defaults(usb_flags={action.dest: action.option_strings[0] for action in usb_flags})


def is_asked_for(args: argparse.Namespace) -> bool:
    named = args.all or args.node is not None
    if args.can is None:
        if named:
            raise InputError("--node and --all need --can")
        return False
    if given := [flag for name, flag in args.usb_flags.items() if getattr(args, name)]:
        raise InputError(f"{given[0]} does not go with --can")
    if not named:
        raise InputError("--can needs --node N or --all")
    return True


def _find_nodes(bus: "CanBus", args: argparse.Namespace) -> tuple[list[int], list[int]]:
    """Those that are heard, and those of the pack's layout that are not."""
    from ultracap.pack.layout import node_words
    from ultracap.pack.live import LivePack

    live = LivePack(bus, args.bitrate, args.timeout)
    if twins := [number for number, node in live.pack.nodes.items() if node.duplicated(live.now_s)]:
        raise DeviceError(f"nothing was updated: two controllers share a number, at {node_words(twins)}")
    layout = live.stored_layout()
    return sorted(live.pack.nodes), sorted(set(layout.nodes if layout else ()) - live.pack.nodes.keys())


def run(args: argparse.Namespace) -> int:
    from ultracap.flashing.broadcast import Broadcast, BusWire  # python-can is slow to import
    from ultracap.flashing.over_can import Update, tell_failures
    from ultracap.links.can_bus import CanBus
    from ultracap.pack.layout import node_words

    with CanBus(args.can, args.bitrate, args.base_id) as bus:
        nodes, unheard = _find_nodes(bus, args) if args.all else ([args.node], [])
        with progress(f"Updating {node_words(nodes)}", 1.0) as advance:
            update = Update(Broadcast(BusWire(bus), args.bitrate, args.base_id), args.timeout, advance)
            update.check_ready(nodes)  # before the seconds that compiling takes
            updated = update.install(pack_image(build(), firmware_build()))
    failures = update.failures | dict.fromkeys(unheard, "not heard, though the pack's layout has it")
    new = Identity(version("ultracap"), spell_build(firmware_build()))
    if args.json:
        failed = [{"node": node, "cause": failures[node]} for node in sorted(failures)]
        firmware = {"firmware_version": new.firmware_version, "firmware_build": new.firmware_build}
        print_json({"can": args.can, **firmware, "updated": updated, "failed": failed})
    elif updated:
        print(f"Firmware {new.firmware} runs on {node_words(updated)}.")
    if failures:
        raise DeviceError(f"not updated: {tell_failures(failures)}")
    return 0
