"""Flashes a board that runs MicroPython, through mpremote.

main.py is removed first and comes back last, by an atomic rename, once every other file has the right
hash. A board that loses its cable in between starts no firmware and drives no output. Only main.py and
/lib/ucap are touched, so the settings, the calibration and the chosen pin map stay.
"""

import base64
import hashlib
import json
import time
import zlib
from collections.abc import Callable, Mapping
from pathlib import PurePosixPath
from typing import NamedTuple

from ultracap.boards import Board
from ultracap.errors import DeviceError, UltracapError
from ultracap.flashing.compiler import MPY_VERSION, build
from ultracap.flashing.image import installed_files, pack_image
from ultracap.flashing.package import (
    BOARD_FILE,
    HIL_BANNER,
    LIBRARY,
    MAIN,
    OUR_MARK,
    UPDATE_FILES,
    firmware_build,
    micropython_sources,
)
from ultracap.flashing.remote import run_scripts
from ultracap.flashing.user_file import USER_FILE
from ultracap.links.serial_port import PacketDecoder, open_port

OLDEST_MICROPYTHON = (1, 23)
LEAST_HEAP_BYTES = 200_000  # for the default settings; a Pico W has 205,000

_STAGED_MAIN = "main.new"
_STAGED_BOARD = "board.new"
_STAGED_USER = "user.new"
_ARM_THUMB = range(4, 9)  # armv6m to armv7emdp, as `_mpy` numbers them; all load armv6m code
_RESET_S = 0.3  # mpremote returns 0.1 s before the reset; a port that is held open then changes its name
_RETRY_S = 0.2
_CHUNK_BYTES = 512

_SURVEY = f"""
import binascii, gc, hashlib, json, os, sys
hashes = {{}}
def visit(path):
    try:
        is_folder = os.stat('/' + path)[0] & 0x4000
    except OSError:
        return
    if is_folder:
        for name in os.listdir('/' + path):
            visit(path + '/' + name)
        return
    digest = hashlib.sha256()
    with open('/' + path, 'rb') as file:
        while chunk := file.read(1024):
            digest.update(chunk)
    gc.collect()  # or the hashes lie all over the heap, and leave no room for the answer
    hashes[path] = binascii.hexlify(digest.digest()).decode()
for path in ({LIBRARY!r}, {MAIN!r}, {_STAGED_MAIN!r}, {_STAGED_BOARD!r}, {_STAGED_USER!r}) + {UPDATE_FILES!r}:
    visit(path)
backup = None
if {MAIN!r} in hashes and {OUR_MARK!r} not in open('/{MAIN}', 'rb').read(2048):
    backup = '{MAIN}.bak'
    while backup in os.listdir('/'):
        backup += '~'
try:
    pin_map = json.load(open('/{BOARD_FILE}'))['name']
except OSError:
    pin_map = None
except Exception:
    pin_map = ''
about = sys.implementation
mpy = getattr(about, '_mpy', 0)
heap = gc.mem_free() + gc.mem_alloc()
print(json.dumps([about.name, about.version[:3], mpy, os.uname().machine, hashes, backup, pin_map, heap]))
"""

# mpremote's own copy spells most bytes of a compiled file as four characters; this takes a fifth as many.
_WINDOW_BITS = 12
_PUT = """
import binascii, deflate, io
def put(place, text):
    content = deflate.DeflateIO(io.BytesIO(binascii.a2b_base64(text)))
    with open('/' + place, 'wb') as file:
        while chunk := content.read(1024):
            file.write(chunk)
    print(place)
"""


class Survey(NamedTuple):
    implementation: str
    version: list[int]
    mpy: int
    machine: str
    hashes: dict[str, str]
    backup: str | None  # a free name for main.py, if that is not ours
    pin_map: str | None = None  # the stored one's name; empty if its file is damaged
    heap_bytes: int = LEAST_HEAP_BYTES


class Flashed(NamedTuple):
    machine: str
    micropython: str
    files: int
    copied: int
    kept_main: str | None  # where a main.py that was not ours has gone
    board: str | None = None  # the pin map in force, if one was ever chosen


def flash(
    port: str,
    hil: bool = False,
    on_progress: Callable[[float], None] = lambda fraction: None,
    wait: bool = True,
    pin_map: Board | None = None,
    user_code: bytes | None = None,
) -> Flashed:
    """Copy what differs, check it, restart the board, and wait for its first frame.

    `user_code` replaces the board's user.py, and if it is empty turns that off.
    """
    open_port(port).close()  # it names the cause of a failure, which mpremote does not
    files = build(hil)
    board = _survey(port)
    try:
        _check_interpreter(board)
        if pin_map:
            pin_map.check_chip(board.machine)
        elif board.pin_map == "":
            raise DeviceError(f"the board's {BOARD_FILE} is damaged; choose its pins again with --board")
    except UltracapError:
        _restart(port)
        raise
    renames = {_STAGED_MAIN: MAIN}
    if pin_map:
        files[_STAGED_BOARD] = pin_map.stored()
        renames = {_STAGED_BOARD: BOARD_FILE} | renames
    if user_code is not None:
        files[_STAGED_USER] = user_code
        renames = {_STAGED_USER: USER_FILE} | renames
    files[_STAGED_MAIN] = files.pop(MAIN)
    wanted = {place: _hash(content) for place, content in files.items()}
    due = {place: files[place] for place in files if board.hashes.get(place) != wanted[place]}
    found = _copy(port, board, due, [place for place in board.hashes if place not in files], on_progress)
    if wrong := _differences(found, wanted):
        raise DeviceError(
            f"{wrong[0]} is damaged after copying, so the firmware was not started; flash again"
        )
    _restart(port, "; ".join(["import os", *(f"os.rename('/{a}', '/{b}')" for a, b in renames.items())]))
    if wait and not _has_started(port, hil):
        raise DeviceError(
            f"the files are in place, but no frame came from {port} in {start_limit_s(port):g} s; "
            "`mpremote repl` shows what the board says"
        )
    on_progress(1.0)
    version = ".".join(map(str, board.version))
    name = pin_map.name if pin_map else board.pin_map
    return Flashed(board.machine, version, len(files), len(due), board.backup, name)


def differing_files(port: str) -> list[str]:
    """Files that are missing, changed or left over. This stops the firmware, and starts it again."""
    found = _survey(port).hashes
    _restart(port)
    if MAIN in found:
        _has_started(port, any("/hil/" in place for place in found))
    files = build()
    for name in found.keys() & UPDATE_FILES:  # an update over CAN leaves /lib/ucap unused
        updated = installed_files(pack_image(files, firmware_build()), name)
        if found.get(MAIN) == _hash(updated[MAIN]):
            return [] if found[name] == _hash(updated[name]) else [name]
        del found[name]
    as_compiled = {place: _hash(content) for place, content in files.items()}
    as_source = {place: _hash(source.read_bytes()) for place, source in micropython_sources().items()}
    return min(_differences(found, as_compiled), _differences(found, as_source), key=len)


def start_limit_s(port: str) -> float:
    """A board loads the firmware in two seconds. Behind a URL it may be an emulated one, which is slow."""
    return 300.0 if "://" in port else 20.0


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _differences(found: Mapping[str, str], wanted: Mapping[str, str]) -> list[str]:
    return sorted(place for place in {*found, *wanted} if found.get(place) != wanted.get(place))


def _survey(port: str) -> Survey:
    return Survey(*json.loads(run_scripts(port, [_SURVEY])[-1]))


def _check_interpreter(board: Survey) -> None:
    version = ".".join(map(str, board.version))
    if board.implementation != "micropython":
        raise DeviceError(
            f"the board runs {board.implementation}; use --circuitpython DRIVE for CircuitPython"
        )
    if "RP2040" not in board.machine and "RP2350" not in board.machine:
        raise DeviceError(f"the board is a {board.machine}; the firmware needs an RP2040 or an RP2350")
    if tuple(board.version) < OLDEST_MICROPYTHON:
        oldest = ".".join(map(str, OLDEST_MICROPYTHON))
        raise DeviceError(f"the board has MicroPython {version}; install {oldest} or later")
    if (board.mpy & 0xFF, board.mpy >> 8 & 3) != MPY_VERSION:
        raise DeviceError(f"MicroPython {version} cannot load what this mpy-cross compiles; install 1.28")
    if board.mpy >> 10 & 0x0F not in _ARM_THUMB:
        raise DeviceError("the board's MicroPython cannot load Arm code; on a Pico 2, install the Arm build")
    if board.heap_bytes < LEAST_HEAP_BYTES:
        raise DeviceError(
            f"the board's MicroPython has {board.heap_bytes // 1000} kB of heap, and the firmware needs "
            f"{LEAST_HEAP_BYTES // 1000} kB; install the plain image for the Pico"
        )


def _copy(
    port: str, board: Survey, due: Mapping[str, bytes], stale: list[str], on_progress: Callable[[float], None]
) -> dict[str, str]:
    """Returns the hashes on the board afterwards."""
    folders = sorted({f"/{parent}" for place in due for parent in PurePosixPath(place).parents[:-1]})
    prepare = ["import os"]
    if board.backup:
        prepare.append(f"os.rename('/{MAIN}', '/{board.backup}')")
        stale.remove(MAIN)
    prepare += [f"os.remove({'/' + place!r})" for place in sorted(stale, key=lambda place: place != MAIN)]
    prepare.append(f"for folder in {folders!r}:\n try: os.mkdir(folder)\n except OSError: pass")
    total = sum(map(len, due.values()))
    done = 0

    def on_line(line: str) -> None:
        nonlocal done
        if line in due:
            done += len(due[line])
            on_progress(0.05 + 0.85 * done / max(total, 1))

    scripts = ["\n".join(prepare) + _PUT]
    for place, content in due.items():
        scripts.append(f"put({place!r}, {base64.b64encode(zlib.compress(content, 9, _WINDOW_BITS))!r})")
    return Survey(*json.loads(run_scripts(port, [*scripts, _SURVEY], on_line=on_line)[-1])).hashes


def _restart(port: str, first: str = "pass") -> None:
    run_scripts(port, [first], then_reset=True)


def _has_started(port: str, hil: bool) -> bool:
    """The port goes away during the restart, and comes back."""
    time.sleep(_RESET_S)
    deadline_s = time.monotonic() + start_limit_s(port)
    while time.monotonic() < deadline_s:
        try:
            with open_port(port) as stream:
                heard = b""
                while time.monotonic() < deadline_s:
                    heard = heard[-_CHUNK_BYTES:] + stream.read(_CHUNK_BYTES)
                    if HIL_BANNER in heard if hil else PacketDecoder().feed(heard, 0.0):
                        return True
        except (DeviceError, OSError):
            time.sleep(_RETRY_S)
    return False
