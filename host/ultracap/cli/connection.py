"""The flags that name a controller, and the link that they open."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ultracap.cli.flag_types import quantity, whole
from ultracap.client import DEFAULT_TIMEOUT_S, Client
from ultracap.errors import InputError
from ultracap.links.link import Link
from ultracap.links.serial_port import SerialLink
from ultracap_protocol.messages import DEFAULT_BASE_ID
from ultracap_protocol.settings import SETTINGS

if TYPE_CHECKING:
    from ultracap.pack.live import LivePack


_BASE_ID = SETTINGS["can.base_id"]
seconds = quantity("s")
base_identifier = whole(round(_BASE_ID.minimum), round(_BASE_ID.maximum))


def listen_address(text: str, flag: str = "--listen") -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdigit() and int(port) <= 0xFFFF):
        raise InputError(f"{flag} takes HOST:PORT, such as 127.0.0.1:7000, not {text!r}")
    return host.strip("[]") or "127.0.0.1", int(port)


def add_link_arguments(parser: argparse.ArgumentParser, node_help: str = "default 0") -> None:
    group = parser.add_argument_group("which controller")
    way = group.add_mutually_exclusive_group()
    way.add_argument("--port", help="a serial device or a pyserial URL (default: the one Pico on USB)")
    way.add_argument("--can", metavar="INTERFACE:CHANNEL", help="a python-can bus, such as socketcan:can0")
    group.add_argument("--node", type=whole(), metavar="N", help=f"its number on the CAN bus ({node_help})")
    _add_timing_arguments(parser, group)


def add_bus_arguments(parser: argparse.ArgumentParser) -> None:
    """For a command that concerns every node."""
    group = parser.add_argument_group("which bus")
    group.add_argument("--can", metavar="INTERFACE:CHANNEL", help="a python-can bus, such as socketcan:can0")
    _add_timing_arguments(parser, group)


def _add_timing_arguments(parser: argparse.ArgumentParser, group: argparse._ArgumentGroup) -> None:
    bitrate = SETTINGS["can.bitrate"].default
    group.add_argument("--bitrate", type=whole(1, unit="bit/s"), help=f"of the CAN bus (default {bitrate})")
    group.add_argument(
        "--base-id", type=base_identifier, metavar="ID", help="their can.base_id (default 0x200)"
    )
    group.add_argument(
        "--timeout", type=seconds, metavar="S", help=f"for each answer (default {DEFAULT_TIMEOUT_S:g})"
    )
    if parser.argument_default != argparse.SUPPRESS:  # else a subcommand, which inherits them
        parser.set_defaults(bitrate=bitrate, base_id=DEFAULT_BASE_ID, timeout=DEFAULT_TIMEOUT_S)


@contextmanager
def open_link(args: argparse.Namespace) -> Iterator[Link]:
    if args.can is None:
        if args.node is not None:
            raise InputError("--node needs --can")
        with SerialLink(args.port) as link:
            yield link
    else:
        from ultracap.links.can_bus import CanBus  # python-can is slow to import

        with CanBus(args.can, args.bitrate, args.base_id) as bus:
            yield bus.link(args.node or 0)


@contextmanager
def open_pack(args: argparse.Namespace) -> Iterator["LivePack"]:
    """All nodes on the bus, for --all."""
    if args.can is None or args.node is not None or args.port is not None:
        raise InputError("--all needs --can, and takes no --node")
    from ultracap.links.can_bus import CanBus
    from ultracap.pack.live import LivePack

    with CanBus(args.can, args.bitrate, args.base_id) as bus:
        yield LivePack(bus, args.bitrate, args.timeout)


@contextmanager
def connect(args: argparse.Namespace) -> Iterator[Client]:
    """A client whose controller has answered, in this program's protocol."""
    with open_link(args) as link:
        client = Client(link, args.timeout)
        client.check_version()
        yield client
