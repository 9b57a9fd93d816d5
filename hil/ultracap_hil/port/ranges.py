"""Works out what a viper function's integers can be, so that the port leaves out checks that cannot fail.

A local's range holds all that is assigned to it anywhere. One that keeps growing gets the whole word, which
the check on each assignment then holds it to.
"""

import ast
import operator
from collections.abc import Iterator

Range = tuple[int, int]

WORD: Range = (-(1 << 31), (1 << 31) - 1)
_ANY: Range = (-(1 << 64), 1 << 64)
_LOADS: dict[str, Range] = {"ptr8": (0, 0xFF), "ptr16": (0, 0xFFFF), "ptr32": _ANY}
_CORNERS = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul}
_SHIFTS = {ast.LShift: operator.lshift, ast.RShift: operator.rshift}
_ROUNDS = 4  # before a growing range is given up


def within(inner: Range, outer: Range) -> bool:
    return outer[0] <= inner[0] and inner[1] <= outer[1]


def called(node: ast.AST) -> str:
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else ""


def _assignments(function: ast.FunctionDef) -> Iterator[tuple[str, ast.expr]]:
    """Each local's name with each value that it is given. A parameter's is a call of its type."""
    for parameter in function.args.args:
        yield parameter.arg, ast.Call(parameter.annotation or ast.Name("object"), [], [])
    for node in ast.walk(function):
        match node:
            case ast.Assign(targets, value):
                yield from ((target.id, value) for target in targets if isinstance(target, ast.Name))
            case ast.AugAssign(ast.Name(name), op, value):
                yield name, ast.BinOp(ast.Name(name), op, value)
            case ast.For(ast.Name(name), values):
                yield name, values


class Ranges:
    def __init__(self, function: ast.FunctionDef, constants: dict[str, int]) -> None:
        assignments = list(_assignments(function))
        kinds = {
            name: {called(value) for other, value in assignments if other == name} for name, _ in assignments
        }
        self._pointers = {name: _LOADS.get(min(kind), _ANY) for name, kind in kinds.items() if len(kind) == 1}
        self._names = {name: (value, value) for name, value in constants.items()}
        self._unset = set(kinds)
        rounds = 0
        while [name for name, value in assignments if self._widen(name, value, rounds >= _ROUNDS)]:
            rounds += 1
        self._unset = set()

    def _widen(self, name: str, value: ast.expr, at_once: bool) -> bool:
        if any(isinstance(node, ast.Name) and node.id in self._unset for node in ast.walk(value)):
            return False
        low, high = self.of(value)
        low, high = max(low, WORD[0]), min(high, WORD[1])
        old = (low, high) if name in self._unset else self._names[name]
        if name not in self._unset and within((low, high), old):
            return False
        if at_once:
            low, high = WORD[0] if low < old[0] else low, WORD[1] if high > old[1] else high
        self._unset.discard(name)
        self._names[name] = (min(low, old[0]), max(high, old[1]))
        return True

    def of(self, node: ast.expr) -> Range:
        match node:
            case ast.Constant(int(value)):
                return value, value
            case ast.Name(name):
                return self._names.get(name, _ANY)
            case ast.Attribute(ast.Name(module), name):
                return self._names.get(f"{module}.{name}", _ANY)
            case ast.Subscript(ast.Name(name)):
                return self._pointers.get(name, _ANY)
            case ast.UnaryOp(ast.USub(), operand):
                low, high = self.of(operand)
                return -high, -low
            case ast.IfExp(_, body, orelse):
                ends = (*self.of(body), *self.of(orelse))
                return min(ends), max(ends)
            case ast.Call(ast.Name("int"), [value]):
                return self.of(value)
            case ast.Call(ast.Name("range"), [*bounds]) if 1 <= len(bounds) <= 2:
                return self.of(bounds[0])[0] if bounds[1:] else 0, min(self.of(bounds[-1])[1], WORD[1]) - 1
            case ast.BinOp(left, op, right):
                return _combined(self.of(left), type(op), self.of(right))
        return _ANY


def _combined(left: Range, op: type[ast.operator], right: Range) -> Range:
    apply = _CORNERS.get(op) or (_SHIFTS.get(op) if within(right, (0, 31)) else None)
    if apply:
        corners = [apply(a, b) for a in left for b in right]
        return min(corners), max(corners)
    positive = [side[1] for side in (left, right) if side[0] >= 0]
    if op is ast.BitAnd and positive:
        return 0, min(positive)
    if op in (ast.BitOr, ast.BitXor) and len(positive) == 2:
        return 0, (1 << max(positive).bit_length()) - 1
    return _ANY
