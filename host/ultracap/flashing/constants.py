"""Writes each constant's value where it is used, across modules, before the firmware is compiled.

MicroPython does that only within one module. Elsewhere a constant costs a look-up at each use and RAM for
its name. Line numbers stay as they are, so the compiler's errors still match the source.
"""

import ast
from collections.abc import Iterator, Mapping

from ultracap.flashing.edits import replace_spans, span_of

_Name = tuple[str, str]  # a module, and a name in it
_Value = int | bytes | str
_LONGEST_TEXT = 16  # a longer one is kept once, and not in each module that uses it


class _Module:
    def __init__(self, name: str, source: str) -> None:
        self.name = name
        self.source = source
        self.tree = ast.parse(source)
        self.parents = {child: node for node in ast.walk(self.tree) for child in ast.iter_child_nodes(node)}
        self.imports = [node for node in self.tree.body if isinstance(node, ast.ImportFrom)]
        self.imported = {
            alias.asname or alias.name: (node.module or "", alias.name)
            for node in self.imports
            for alias in node.names
        }
        self.assignments = {
            node.targets[0].id: node
            for node in self.tree.body
            if isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name)
            if node.targets[0].id.isupper()
        }

    def origin(self, node: ast.AST) -> _Name | None:
        """Where a name, or a module's attribute, is defined."""
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load):
            return self.imported.get(node.id, (self.name, node.id))
        if (
            isinstance(node, ast.Attribute)
            and isinstance(node.value, ast.Name)
            and node.value.id in self.imported
        ):
            return ".".join(self.imported[node.value.id]), node.attr
        return None

    def takes_a_number(self, node: ast.AST) -> bool:
        """In viper a name is an object and a number is an int, and only some places accept either."""
        own = self.assignments.get(node.id) if isinstance(node, ast.Name) else None
        if (own and isinstance(own.value, ast.Call)) or isinstance(
            self.parents[node], ast.Call | ast.Subscript
        ):
            return True
        while node in self.parents:
            node = self.parents[node]
            if isinstance(node, ast.FunctionDef) and "micropython.viper" in map(
                ast.unparse, node.decorator_list
            ):
                return False
        return True


def inline_constants(sources: Mapping[str, str]) -> dict[str, str]:
    """Takes and returns the source of each module, by its dotted name."""
    modules = {name: _Module(name, source) for name, source in sources.items()}
    values = _evaluate(modules)
    edits: dict[str, dict[ast.AST, str]] = {name: {} for name in modules}
    for module in modules.values():
        for node in _outermost_uses(module, module.tree, values):
            edits[module.name][node] = f"({values[module.origin(node)]!r})"
    remaining = {name: list(_outside(module.tree, edits[name])) for name, module in modules.items()}
    still_read = {modules[name].origin(node) for name in modules for node in remaining[name]}
    passed_whole = {
        ".".join(modules[name].imported[node.id])
        for name in modules
        for node in remaining[name]
        if isinstance(node, ast.Name) and node.id in modules[name].imported
        if not isinstance(modules[name].parents[node], ast.Attribute)
    }
    for name, module in modules.items():
        for constant, assignment in module.assignments.items():
            if (name, constant) in values and (name, constant) not in still_read and name not in passed_whole:
                inner = set(ast.walk(assignment))
                edits[name] = {node: text for node, text in edits[name].items() if node not in inner}
                edits[name][assignment] = "pass"
        used = {node.id for node in remaining[name] if isinstance(node, ast.Name)}
        for statement in module.imports:
            kept = [ast.unparse(alias) for alias in statement.names if (alias.asname or alias.name) in used]
            edits[name][statement] = f"from {statement.module} import {', '.join(kept)}" if kept else "pass"
    return {
        name: replace_spans(module.source, {span_of(node): text for node, text in edits[name].items()})
        for name, module in modules.items()
    }


def _evaluate(modules: Mapping[str, _Module]) -> dict[_Name | None, _Value]:
    """Every upper-case name that is a short text, or integer arithmetic on literals and other such names."""
    values: dict[_Name | None, _Value] = {}

    def spelled(module: _Module, node: ast.expr) -> ast.expr:
        match node:
            case ast.Call(func=ast.Name("const"), args=[inner]):
                return spelled(module, inner)
            case ast.BinOp(left, operator, right) if not isinstance(operator, ast.Div | ast.Pow):
                return ast.BinOp(spelled(module, left), operator, spelled(module, right))
            case ast.UnaryOp(ast.USub() | ast.Invert() as operator, operand):
                return ast.UnaryOp(operator, spelled(module, operand))
            case ast.Constant(int()):
                return node
            case ast.Constant(bytes(text) | str(text)) if 0 < len(text) <= _LONGEST_TEXT:
                return node
        return ast.Constant(values[module.origin(node)])

    known = -1
    while known != len(values):
        known = len(values)
        for module in modules.values():
            for name, assignment in module.assignments.items():
                try:
                    arithmetic = ast.fix_missing_locations(ast.Expression(spelled(module, assignment.value)))
                except KeyError:
                    continue
                values[module.name, name] = eval(compile(arithmetic, name, "eval"))
    return values


def _outermost_uses(
    module: _Module, node: ast.AST, values: Mapping[_Name | None, _Value]
) -> Iterator[ast.AST]:
    if module.origin(node) in values and module.takes_a_number(node):
        yield node
    else:
        for child in ast.iter_child_nodes(node):
            yield from _outermost_uses(module, child, values)


def _outside(node: ast.AST, replaced: Mapping[ast.AST, str]) -> Iterator[ast.AST]:
    """What is left to run. MicroPython never evaluates an annotation."""
    if node not in replaced:
        yield node
        annotations = (getattr(node, "annotation", None), getattr(node, "returns", None))
        for child in ast.iter_child_nodes(node):
            if child not in annotations:
                yield from _outside(child, replaced)
