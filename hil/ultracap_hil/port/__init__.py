"""The CPython port: imports the firmware's own files, with viper's rules checked as they run."""

import ast
import importlib
import sys
import threading
from collections.abc import Sequence
from functools import cache
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType, SimpleNamespace
from typing import Any

from ultracap.files import device_folder
from ultracap_hil.port import checks
from ultracap_hil.port.rewrite import constants_in, rewrite

_PACKAGE = "ucap"


@cache
def _constants_of(module: str) -> dict[str, int]:
    path = device_folder().joinpath(*module.split(".")).with_suffix(".py")
    return constants_in(ast.parse(path.read_bytes()), _constants_of) if path.exists() else {}


def compile_checked(source: str | bytes, path: str) -> CodeType:
    module = ast.parse(source, path)
    return compile(rewrite(module, constants_in(module, _constants_of)), path, "exec")


class _Loader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        return compile_checked(
            Path(self.path).read_bytes(), self.path
        )  # never cached: it is not the source's

    def exec_module(self, module: ModuleType) -> None:
        vars(module).update(checks.NAMES)
        super().exec_module(module)
        if "gc" in vars(module):  # a collection serves only a board's heap, and takes 0.1 s and more here
            vars(module)["gc"] = SimpleNamespace(collect=lambda: None)
        if module.__name__ == f"{_PACKAGE}.common.heap":  # each thread's controllers have a heap of their own
            kinds = (type(vars(module)["ALLOCATING"]), threading.local)
            vars(module)["ALLOCATING"] = type("PerThread", kinds, {})()


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        if name.partition(".")[0] != _PACKAGE:
            return None
        spec = PathFinder.find_spec(name, path or [str(device_folder())])
        if spec and spec.origin:
            spec.loader = _Loader(name, spec.origin)
        return spec


def install() -> None:
    """After this, `import ucap...` gives the checked firmware."""
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        micropython = ModuleType("micropython")
        vars(micropython).update(const=checks.unchanged, viper=checks.unchanged)
        vars(micropython).update(heap_lock=checks.HEAP.lock, heap_unlock=checks.HEAP.unlock)
        sys.modules["micropython"] = micropython
        sys.meta_path.insert(0, _Finder())


def load(module: str) -> Any:
    """A firmware module, such as "common.wire"."""
    install()
    return importlib.import_module(f"{_PACKAGE}.{module}")


@cache
def load_bench_file(name: str) -> Any:
    """One of the files in device/hil, which are no part of the firmware's package."""
    install()
    module = ModuleType(name)
    _Loader(name, str(device_folder() / "hil" / f"{name}.py")).exec_module(module)
    return module
