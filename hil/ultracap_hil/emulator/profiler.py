"""Times the firmware's functions from outside, so that measuring costs the emulated processor nothing.

MicroPython calls any function through a pointer, with the function object as the first argument. The
profiler knows those objects' addresses, notes the stack pointer at each such call, and takes the function
to have returned once the stack is back there.
"""

import ast
import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cache

from ultracap.files import device_folder
from ultracap.flashing.package import prepared_firmware
from ultracap_hil.emulator.engine import ASLEEP
from ultracap_hil.emulator.pico import Pico

_SAMPLE_NS = 4000
_STACK_POINTER = 13
_NO_FLOOR = 0xFFFF_FFFF

LIST_FUNCTIONS = """
import sys
board.{slow_watchdog}()
for path, module in sys.modules.items():
    for name, value in module.__dict__.items() if path.startswith('ucap.') else ():
        members = {'': value}
        if isinstance(value, type):
            members = value.__dict__ if getattr(value, '__module__', '') == path else {}
        for member, function in members.items():
            if type(function).__name__ == 'function' and id(function) >> 28 == 2:
                print('function', id(function), path, name + '.' * bool(member) + member)
"""


@dataclass(eq=False)
class Timing:
    name: str
    folder: str
    calls: int = 0
    longest_s: float = 0.0


@cache
def _defined(home: str) -> dict[str, tuple[str, str]]:
    """Each function and method in a module of the board, by what it is called there; and its folder."""
    _, short_names, short_global_names, linker = prepared_firmware()
    assert linker
    names = {}
    for module in linker.parts[home]:
        source = (device_folder() / f"{module.replace('.', '/')}.py").read_text(encoding="utf-8")
        folder = module.split(".")[1]
        for node in ast.parse(source).body:
            short = short_global_names.get(name := getattr(node, "name", ""), name)
            if isinstance(node, ast.FunctionDef):
                names[short] = node.name, folder
            elif isinstance(node, ast.ClassDef):
                for method in [inner.name for inner in node.body if isinstance(inner, ast.FunctionDef)]:
                    names[f"{short}.{short_names.get(method, method)}"] = f"{node.name}.{method}", folder
    return names


class Profiler:
    """`listing` holds what LIST_FUNCTIONS printed on this Pico, with the firmware's parts built."""

    def __init__(self, pico: Pico, listing: str) -> None:
        self._functions = {
            int(address): Timing(*_defined(module)[name])
            for address, module, name in re.findall(r"function (\d+) (\S+) (\S+)", listing)
            if name in _defined(module)  # else it was only imported there
        }
        self._own_ns: dict[Timing, float] = defaultdict(float)
        self._engine, self._clock = pico.engine, pico.mcu.clock
        self._registers = pico.mcu.core.registers
        self._stack: list[tuple[int, Timing, float]] = []
        self._charged_ns = 0.0
        self._sampler = self._clock.create_alarm(self._sample)
        self._engine.watch_calls(self._functions, self._on_call)
        self._sampler.schedule(_SAMPLE_NS)

    def stop(self) -> None:
        self._engine.watch_calls((), None)
        self._sampler.cancel()

    def take_own_ns(self) -> Counter[Timing]:
        """Each function's time since the last call, without the firmware's functions that it called."""
        self._charge()
        own_ns = Counter({timing: max(0, round(ns)) for timing, ns in self._own_ns.items()})
        self._own_ns.clear()
        return own_ns

    def _on_call(self, through_pointer: bool) -> None:
        stack_pointer = self._registers[_STACK_POINTER]
        if self._stack and self._stack[-1][0] <= stack_pointer:
            self._unwind(stack_pointer)
        timing = through_pointer and self._functions.get(self._registers[0])
        if timing and not (self._stack and self._stack[-1][1] is timing):  # else a helper passes it on
            self._charge()
            self._stack.append((stack_pointer, timing, self._clock.nanos))
            self._engine.call_floor = stack_pointer

    def _sample(self) -> None:
        if self._stack and self._clock.nanos - self._stack[-1][2] > _SAMPLE_NS:  # it has its frame
            self._unwind(self._registers[_STACK_POINTER])
        self._sampler.schedule(_SAMPLE_NS)

    def _unwind(self, stack_pointer: int) -> None:
        while self._stack and self._stack[-1][0] <= stack_pointer:
            self._charge()
            _, timing, entered_ns = self._stack.pop()
            timing.calls += 1
            timing.longest_s = max(timing.longest_s, (self._clock.nanos - entered_ns) / 1e9)
            self._engine.call_floor = self._stack[-1][0] if self._stack else _NO_FLOOR

    def _charge(self) -> None:
        working_ns = self._clock.nanos - self._engine.spun_ns - self._engine.spent_ns()[ASLEEP]
        if self._stack:
            self._own_ns[self._stack[-1][1]] += working_ns - self._charged_ns
        self._charged_ns = working_ns
