"""Compiles the C sources beside this file on first use, and keeps the result in the user's cache folder."""

import ctypes
import hashlib
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from ultracap.errors import InputError
from ultracap.files import write_atomically

_SOURCES = Path(__file__).parent
_FLAGS = ("-O2", "-std=gnu11", "-shared", "-fPIC", "-fno-semantic-interposition", "-ffp-contract=off")
_CHIP, _WORD, _TIME = ctypes.c_void_p, ctypes.c_uint32, ctypes.c_double
_ARGUMENTS = {
    "tick": (_CHIP, _TIME),
    "set_alarm": (_CHIP, _WORD, _TIME),
    "read_word": (_CHIP, _WORD),
}


class NoLibraryError(Exception):
    """Its text says why."""


def _kept_path() -> Path:
    digest = hashlib.sha256(repr((_FLAGS, sys.platform, platform.machine(), platform.libc_ver())).encode())
    for source in sorted(_SOURCES.glob("*.[ch]")):
        digest.update(source.read_bytes())
    folder = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    return folder / "ultracap" / f"rp2040-{digest.hexdigest()[:16]}.so"


def _compile(target: Path) -> None:
    compiler = next(filter(None, map(shutil.which, ("cc", "gcc", "clang"))), None)
    if not compiler:
        raise NoLibraryError("no C compiler (cc, gcc or clang) was found")
    words = [compiler, *_FLAGS, str(_SOURCES / "chip.c"), "-o", str(target), "-lm"]
    done = subprocess.run(words, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode:
        raise NoLibraryError(f"{compiler} failed: {' '.join(done.stderr.split())[:200]}")


@cache
def load() -> ctypes.PyDLL:
    """A PyDLL keeps the interpreter's lock during a call, and raises what a hook has left."""
    if sys.implementation.name != "cpython" or sys.byteorder != "little":
        raise NoLibraryError("the compiled engine needs CPython on a little-endian processor")
    kept = _kept_path()
    try:
        library = ctypes.PyDLL(str(kept))
    except OSError:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            built = Path(folder) / kept.name
            try:
                _compile(built)
                with suppress(OSError, InputError):  # then each process compiles its own
                    kept.parent.mkdir(parents=True, exist_ok=True)
                    write_atomically(kept, built.read_bytes())
                    built = kept
                library = ctypes.PyDLL(str(built))
            except OSError as error:
                raise NoLibraryError(str(error)) from error
    for name, arguments in _ARGUMENTS.items():
        getattr(library, name).argtypes = arguments
    library.read_word.restype = library.status_word.restype = _WORD
    return library
