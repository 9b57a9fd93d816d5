"""Reads the user's own code, and refuses what a board could not run."""

import ast
import tokenize
from pathlib import Path

from ultracap.errors import InputError

USER_FILE = "user.py"  # what device/ucap/wires/user_file.py reads
MOST_BYTES = 4096  # the board compiles it in its heap


def read_user_file(path: Path) -> bytes:
    """As UTF-8 without a byte order mark, which MicroPython cannot read."""
    try:
        with tokenize.open(path) as file:
            source = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{path} is not Python text in UTF-8") from error
    return checked_user_code(source, str(path))


def checked_user_code(source: str, name: str) -> bytes:
    if len(source.encode()) > MOST_BYTES:
        raise InputError(f"{name} has more than {MOST_BYTES} bytes, which is all that a board compiles")
    try:
        compile(source, name, "exec", dont_inherit=True)
    except SyntaxError as error:
        raise InputError(f"{name}, line {error.lineno or 1}: {error.msg}") from error
    except (ValueError, RecursionError, MemoryError) as error:
        raise InputError(f"{name} cannot be compiled: {error}") from error
    if not any(isinstance(node, ast.FunctionDef) and node.name == "step" for node in ast.parse(source).body):
        raise InputError(f"{name} needs a function `def step(module):`")
    return source.encode()
