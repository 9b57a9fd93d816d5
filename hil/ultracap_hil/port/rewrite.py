"""Adds to each viper function the checks that viper leaves out, keeping the source's line numbers.

Sums, products and left shifts wrap modulo 2**32 on a board, so a chain of them is right whenever its final
value fits. Only that value is checked, and not even that under a mask, which asks for the low bits alone.
A check that cannot fail is left out. Other functions have their products checked while the heap is locked.
"""

import ast
import copy
from collections.abc import Callable

from ultracap_hil.port.ranges import WORD, Range, Ranges, called, within

ConstantsOf = Callable[[str], dict[str, int]]  # by a module's name

_WRAPPING = (ast.Add, ast.Sub, ast.Mult, ast.LShift)
_POINTERS = ("ptr8", "ptr16", "ptr32")
_SMALL_RANGE = (-(1 << 30), (1 << 30) - 1)
_NOT_NEGATIVE = (0, 1 << 200)  # the array itself refuses an index past its end
_SMALL = "-1073741823 <= (_value := X) <= 1073741823"  # CPython compares these fastest
_WORD = f"_value if {_SMALL} else fit_word(_value)"
_BOXED = f"_value if {_SMALL} else refuse_boxed(_value)"
_BOXED_OBJECT = "refuse_boxed(_value) if type(_value := X) is int and _value.bit_length() > 30 else _value"
_LARGE = "refuse_if_locked(_value) if type(_value := X) is int and _value.bit_length() > 30 else _value"
_INDEX = "_value if (_value := X) >= 0 else refuse_index(_value)"
_SHIFT = "_value if 0 <= (_value := X) < 32 else refuse_shift(_value)"


def _guard(template: str, value: ast.expr) -> ast.expr:
    guarded = ast.parse(template, mode="eval").body
    holder = next(node for node in ast.walk(guarded) if isinstance(node, ast.NamedExpr))
    for node in ast.walk(guarded):
        ast.copy_location(node, value)
    holder.value = value
    return guarded


def _can_wrap(node: ast.AST) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, _WRAPPING)


class _Checker(ast.NodeTransformer):
    def __init__(self, constants: dict[str, int], function: ast.FunctionDef) -> None:
        self._constants = constants
        self._returns_int = isinstance(function.returns, ast.Name) and function.returns.id == "int"
        self._ranges = Ranges(function, constants)

    def _held(self, node: ast.expr, allowed: Range, template: str) -> ast.expr:
        safe = within(self._ranges.of(node), allowed)
        return self._unchecked(node) if safe else _guard(template, self._unchecked(node))

    def _unchecked(self, node: ast.expr) -> ast.expr:
        """Visit a chain of wrapping operations without checking its own value."""
        if not isinstance(node, ast.BinOp):
            return self.visit(node)
        passes_wrap = _can_wrap(node) or (isinstance(node.op, ast.BitAnd) and self._is_mask(node.right))
        node.left = self._unchecked(node.left) if passes_wrap else self.visit(node.left)
        if isinstance(node.op, ast.LShift | ast.RShift):
            node.right = self._held(node.right, (0, 31), _SHIFT)
        else:
            node.right = self._unchecked(node.right) if _can_wrap(node) else self.visit(node.right)
        return node

    def _is_mask(self, node: ast.expr) -> bool:
        return isinstance(node, ast.Constant | ast.Name) or called(node) == "int"

    def _boxed(self, node: ast.expr) -> ast.expr:
        return self._held(node, _SMALL_RANGE, _BOXED) if isinstance(node, ast.BinOp) else self.visit(node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        return self._held(node, WORD, _WORD) if _can_wrap(node) else self._unchecked(node)

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self._constants:
            return ast.copy_location(ast.Constant(self._constants[node.id]), node)
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        if (name := ast.unparse(node)) in self._constants:
            return ast.copy_location(ast.Constant(self._constants[name]), node)
        node.value = self.visit(node.value)
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        if called(node) in _POINTERS:
            return self.visit(node.args[0])
        if called(node) == "int" and ast.unparse(node.args[0]) in self._constants:
            return self.visit(node.args[0])
        node.func = self.visit(node.func)
        node.args = [self._boxed(argument) for argument in node.args]
        return node

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        node.value = self.visit(node.value)
        node.slice = self._held(node.slice, _NOT_NEGATIVE, _INDEX)
        return node

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.stmt:
        before = copy.deepcopy(node.target)
        before.ctx = ast.Load()
        value = ast.copy_location(ast.BinOp(before, node.op, node.value), node)
        return self.visit_Assign(ast.copy_location(ast.Assign([node.target], value), node))

    def visit_Assign(self, node: ast.Assign) -> ast.stmt:
        if not isinstance(node.targets[0], ast.Attribute):
            node.value = self.visit(node.value)
        elif isinstance(node.value, ast.Name):
            node.value = _guard(_BOXED_OBJECT, self.visit(node.value))
        else:
            node.value = self._boxed(node.value)
        node.targets = [self.visit(target) for target in node.targets]
        return node

    def visit_Return(self, node: ast.Return) -> ast.stmt:
        if node.value:
            node.value = (
                _guard(_BOXED, self._unchecked(node.value)) if self._returns_int else self.visit(node.value)
            )
        return node


class _LargeIntegers(ast.NodeTransformer):
    """In bytecode, an integer of over 30 bits is allocated."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        return _guard(_LARGE, node) if isinstance(node.op, ast.Mult | ast.LShift) else node

    def visit_comprehension(self, node: ast.comprehension) -> ast.comprehension:
        return node  # Python allows no guard there


def constants_in(module: ast.Module, constants_of: ConstantsOf) -> dict[str, int]:
    """The const() names that the module defines or imports, which flashing too replaces by their values."""
    found: dict[str, int] = {}
    for node in module.body:
        if isinstance(node, ast.ImportFrom) and node.module:
            known = constants_of(node.module)
            found |= {name.asname or name.name: known[name.name] for name in node.names if name.name in known}
            for name in node.names:  # which may be a module of constants
                of_module = constants_of(f"{node.module}.{name.name}") if name.name not in known else {}
                found |= {
                    f"{name.asname or name.name}.{key}": value
                    for key, value in of_module.items()
                    if "." not in key
                }
        if (
            isinstance(node, ast.Assign)
            and isinstance(node.value, ast.Call)
            and called(node.value) == "const"
        ):
            expression = compile(ast.Expression(node.value.args[0]), "const", "eval")
            found[ast.unparse(node.targets[0])] = eval(expression, {}, found)
    return found


def rewrite(module: ast.Module, constants: dict[str, int]) -> ast.Module:
    for node in list(ast.walk(module)):
        if isinstance(node, ast.FunctionDef):
            is_viper = "micropython.viper" in map(ast.unparse, node.decorator_list)
            checker = _Checker(constants, node) if is_viper else _LargeIntegers()
            node.body = [checker.visit(statement) for statement in node.body]
    return module
