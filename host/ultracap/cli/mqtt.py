"""Publish a module and its cells to an MQTT broker until it is stopped, with Home Assistant's discovery.

It takes no commands, and outlasts the loss of the broker or the controller. The password comes from
--password-file or the variable ULTRACAP_MQTT_PASSWORD, since others can read a command line.
"""

import argparse
import codecs
import os
import re
import ssl
import sys
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from urllib.parse import urlsplit

from ultracap.cli.connection import add_link_arguments, open_link, seconds
from ultracap.cli.stopping import stopped_by_signals
from ultracap.errors import InputError, UltracapError, import_extra
from ultracap.following.follower import LinkOpener
from ultracap.mqtt.broker import Broker, Connection
from ultracap.mqtt.discovery import Topics
from ultracap.mqtt.publisher import Publisher

EXAMPLE = """ultracap mqtt --broker localhost:1883
ultracap mqtt --broker homeassistant.local --tls --username ultracap --password-file mqtt.secret
ultracap mqtt --broker localhost --can socketcan:can0 --all"""

_PORTS = {False: 1883, True: 8883}  # without and with TLS
_LONGEST_PASSWORD = 4096
_LONGEST_INTERVAL_S = 86_400
_NAME = r"[A-Za-z0-9_-]{1,64}"  # what Home Assistant allows in a discovery topic


def _name(text: str) -> str:
    if not re.fullmatch(_NAME, text):
        raise argparse.ArgumentTypeError(f"takes up to 64 letters, digits, _ and -, not {text!r}")
    return text


def _prefix(text: str) -> str:
    if not re.fullmatch(f"{_NAME}(/{_NAME}){{0,7}}", text):
        raise argparse.ArgumentTypeError(
            f"takes letters, digits, _ and -, with / between levels, not {text!r}"
        )
    return text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the broker")
    group.add_argument("--broker", required=True, metavar="HOST[:PORT]", help="port 1883, or 8883 with TLS")
    group.add_argument("--username", help="default: the variable ULTRACAP_MQTT_USERNAME")
    group.add_argument("--password-file", type=Path, metavar="FILE", help="its first line is the password")
    group.add_argument("--tls", action="store_true", help="encrypt, and check the broker's certificate")
    group.add_argument("--ca-file", type=Path, metavar="PEM", help="TLS, trusting this authority alone")
    group.add_argument("--cert-file", type=Path, metavar="PEM", help="TLS, with this client certificate")
    group.add_argument("--key-file", type=Path, metavar="PEM", help="its key, unless that file holds it")
    group = parser.add_argument_group("what is published")
    group.add_argument(
        "--name", type=_name, help="in topics and Home Assistant (default: module, or node_N on CAN)"
    )
    group.add_argument(
        "--forget",
        type=_name,
        action="append",
        default=[],
        metavar="NAME",
        help="remove that name's entities",
    )
    group.add_argument("--every", type=seconds, default=5, metavar="S", help="default %(default)s")
    group.add_argument("--prefix", type=_prefix, default=Topics.prefix, help="default %(default)s")
    group.add_argument(
        "--discovery-prefix",
        type=_prefix,
        default=Topics.discovery_prefix,
        metavar="PREFIX",
        help="default %(default)s",
    )
    group.add_argument("--no-discovery", action="store_true", help="for a server other than Home Assistant")
    group.add_argument(
        "--all",
        action="store_true",
        help="every controller on the CAN bus, as NAME_N, and a coordinated pack",
    )
    add_link_arguments(parser)


def _address(text: str, tls: bool) -> tuple[str, int]:
    if "@" in text:  # not repeated, as it may hold a password
        raise InputError("--broker takes HOST:PORT alone; log in with --username and --password-file")
    try:
        parts = urlsplit(f"//{text}")
        if parts.hostname and parts.netloc == text and parts.port != 0 and parts.hostname.encode("idna"):
            return parts.hostname, parts.port or _PORTS[tls]
    except ValueError:
        pass
    raise InputError(f"--broker takes HOST:PORT, such as localhost:1883, not {text!r}")


def _password(path: Path | None) -> str | None:
    if path is None:
        return os.environ.get("ULTRACAP_MQTT_PASSWORD") or None
    with path.open("rb") as file:
        content = file.read(_LONGEST_PASSWORD + 1)
    utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))  # from a Windows shell's `>`
    try:
        password = re.split("[\r\n]", content.decode("utf-16" if utf16 else "utf-8-sig"))[0]
    except UnicodeDecodeError:
        password = ""
    if not password or len(content) > _LONGEST_PASSWORD:
        raise InputError(
            f"{path} must be UTF-8 text of up to {_LONGEST_PASSWORD} bytes that begins with the password"
        )
    return password


def _tls(args: argparse.Namespace) -> ssl.SSLContext | None:
    if args.key_file and not args.cert_file:
        raise InputError("--key-file needs --cert-file")
    if not (args.tls or args.ca_file or args.cert_file):
        return None
    for path in filter(None, (args.ca_file, args.cert_file, args.key_file)):
        path.open("rb").close()  # ssl's own error does not name the file
    try:
        context = ssl.create_default_context(cafile=args.ca_file)
    except ssl.SSLError as error:
        raise InputError(f"{args.ca_file} holds no certificate in PEM form") from error
    try:
        if args.cert_file:
            context.load_cert_chain(args.cert_file, args.key_file, password="")
    except ssl.SSLError as error:
        raise InputError(
            f"{args.cert_file} needs to be a PEM certificate, with its key unencrypted"
        ) from error
    return context


def _broker(args: argparse.Namespace) -> Broker:
    tls, password = _tls(args), _password(args.password_file)
    username = args.username or os.environ.get("ULTRACAP_MQTT_USERNAME") or None
    if password and not username:
        raise InputError("a password needs --username")
    return Broker(*_address(args.broker, tls is not None), username, password, tls)


def _note(name: str, text: str) -> None:
    sys.stderr.write(f"ultracap: note: {name}: {text}\n")


def _topics(args: argparse.Namespace, name: str) -> Topics:
    return Topics(name, args.prefix, None if args.no_discovery else args.discovery_prefix)


def _publish(
    args: argparse.Namespace, broker: Broker, stopping: threading.Event, name: str, link: LinkOpener
) -> None:
    topics = _topics(args, name)
    note = partial(_note, name)
    with Connection(broker, topics, note) as connection:
        publisher = Publisher(connection, topics, args.every, note, args.forget)
        publisher.stopping = stopping
        publisher.follow(link, args.timeout)


def _publish_all(args: argparse.Namespace, broker: Broker, stopping: threading.Event) -> None:
    """Each module has its own connection, because a connection has only one will."""
    from ultracap.following.bus import BusFollower  # python-can is slow to import
    from ultracap.links.can_bus import CanBus
    from ultracap.mqtt.pack_publisher import publish_pack

    failures: list[UltracapError] = []
    told: str | None = None

    def guarded(work: Callable[[], None]) -> None:
        try:
            work()
        except UltracapError as error:
            failures.append(error)
            stopping.set()

    def follow_node(node: int, link: LinkOpener) -> None:
        guarded(partial(_publish, args, broker, stopping, f"{args.name or 'node'}_{node}", link))

    def follow_pack() -> None:
        topics = _topics(args, f"{args.name}_pack" if args.name else "pack")
        with Connection(broker, topics, partial(_note, topics.name)) as connection:
            publish_pack(connection, topics, follower.decision, args.every, stopping)

    def notice(text: str | None) -> None:
        nonlocal told
        if text and text != told:
            _note(args.can, text)
        told = text

    follower = BusFollower(follow_node, notice, stopping)
    pack_thread = threading.Thread(target=guarded, args=(follow_pack,), daemon=True)
    follower.on_decision = pack_thread.start
    follower.follow(partial(CanBus, args.can, args.bitrate, args.base_id))
    if pack_thread.is_alive():
        pack_thread.join()
    if failures:
        raise failures[0]


def run(args: argparse.Namespace) -> int:
    if args.all and (args.can is None or args.node is not None):
        raise InputError("--all needs --can, and takes no --node")
    if args.every > _LONGEST_INTERVAL_S:
        raise InputError(f"--every is at most {_LONGEST_INTERVAL_S} s")
    broker, stopping = _broker(args), threading.Event()
    import_extra("paho.mqtt.client", "mqtt")
    with stopped_by_signals(stopping):
        if args.all:
            _publish_all(args, broker, stopping)
        else:
            name = args.name or (f"node_{args.node or 0}" if args.can else "module")
            _publish(args, broker, stopping, name, partial(open_link, args))
    return 0
