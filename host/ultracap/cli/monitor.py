"""Show a module, a pack or a recording in the browser. Without --control it changes nothing.

With --can and no --node it shows every controller on the bus. A recording is a table or a CAN log; give its
cells' data sheet with --set.
"""

import argparse
import errno
import shutil
import signal
import sys
import tempfile
import threading
import webbrowser
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from ultracap.cli.connection import add_link_arguments, listen_address, open_link
from ultracap.errors import InputError, UltracapError
from ultracap.links.can_bus import CanBus
from ultracap.monitor import sources
from ultracap.monitor.dashboard import Dashboard
from ultracap.monitor.server import MonitorServer
from ultracap.readers.options import add_read_arguments, read_options
from ultracap.settings_file import parse_assignments

EXAMPLE = """ultracap monitor --demo
ultracap monitor --control
ultracap monitor --can socketcan:can0
ultracap monitor drive.csv"""

_USUAL_PORT = 8750


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", nargs="?", type=Path)
    parser.add_argument("--demo", action="store_true", help="a simulated module; needs no hardware")
    parser.add_argument(
        "--listen", metavar="HOST:PORT", help=f"default 127.0.0.1:{_USUAL_PORT}, or a free port"
    )
    parser.add_argument(
        "--control",
        action="store_true",
        help="let the page operate the controller, with a token in its address",
    )
    parser.add_argument("--no-browser", action="store_true", help="only print the page's address")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="for a recording")
    add_link_arguments(parser, node_help="default: all")
    add_read_arguments(parser)


def _source(args: argparse.Namespace) -> tuple[str, Callable[[Dashboard], None]]:
    if sum(map(bool, (args.recording, args.demo, args.port, args.can))) > 1:
        raise InputError("give only one of a recording, --demo, --port and --can")
    if args.recording:
        if args.control:
            raise InputError("--control needs a controller, not a recording")
        if not args.recording.is_file():
            raise InputError(f"{args.recording}: there is no such file")
        how = {"options": read_options(args), "settings": parse_assignments(args.set), "node": args.node}
        return args.recording.name, partial(sources.load_recording, path=args.recording, **how)
    if args.set:
        raise InputError("--set is for a recording; ultracap config set changes a controller")
    if args.demo:
        return "Simulated demo", partial(sources.watch_module, open_link=sources.from_bench("demo"))
    if args.can and args.node is None:
        open_bus = partial(CanBus, args.can, args.bitrate, args.base_id)
        return args.can, partial(sources.watch_pack, open_bus=open_bus, timeout_s=args.timeout)
    name = f"node {args.node} on {args.can}" if args.can else args.port or "USB"
    return name, partial(sources.watch_module, open_link=partial(open_link, args), timeout_s=args.timeout)


def _server(listen: str | None, dashboard: Dashboard, folder: Path, controlling: bool) -> MonitorServer:
    host, port = listen_address(listen) if listen else ("127.0.0.1", _USUAL_PORT)
    try:
        return MonitorServer(host, port, dashboard, folder, controlling)
    except OSError as error:
        if not listen and error.errno == errno.EADDRINUSE:
            return MonitorServer(host, 0, dashboard, folder, controlling)
        raise UltracapError(f"cannot listen on {host}:{port}: {error.strerror or error}") from error


@contextmanager
def _recordings_folder(dashboard: Dashboard) -> Iterator[Path]:
    """At the end, what nobody has downloaded moves to the working folder."""
    folder = Path(tempfile.mkdtemp(prefix="ultracap-"))
    try:
        yield folder
    finally:
        try:
            for recording in dashboard.end_recordings():
                print(f"A recording is kept as {recording.move_to(Path())}")
        except OSError as error:
            raise UltracapError(
                f"cannot write here: {error.strerror}; the recordings are in {folder}"
            ) from error
        shutil.rmtree(folder, ignore_errors=True)


def run(args: argparse.Namespace) -> int:
    name, fill = _source(args)
    dashboard = Dashboard(name)
    with (
        _recordings_folder(dashboard) as folder,
        _server(args.listen, dashboard, folder, args.control) as server,
    ):
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        before = signal.signal(signal.SIGTERM, lambda *_: dashboard.stopping.set())
        try:
            if not server.loopback:
                note = "anyone who can reach this address can see the page"
                note += ", and the token travels unencrypted" * args.control
                print(f"ultracap: note: {note}", file=sys.stderr)
            print(f"The monitor is at {server.url} until Ctrl-C.", flush=True)
            if sys.stdout.isatty() and not args.no_browser:
                threading.Thread(target=webbrowser.open, args=(server.url,), daemon=True).start()
            with suppress(KeyboardInterrupt):
                fill(dashboard)
                while not dashboard.stopping.wait(0.5):  # on Windows, Ctrl-C cannot end an endless wait
                    pass
        finally:
            dashboard.stopping.set()
            server.shutdown()
            signal.signal(signal.SIGTERM, before)
    return 0
