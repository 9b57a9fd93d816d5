"""Joins the firmware's files that are always loaded together into one module.

On a Pico each module takes about 300 bytes of heap beside its code, and 35 ms to load.
"""

import ast
import re
from collections import Counter
from collections.abc import Iterator, Mapping

from ultracap.errors import InputError
from ultracap.flashing.edits import Span, replace_spans, span_of
from ultracap.flashing.load_groups import Imports, blocks, is_apart

_PACKAGE = "ucap"
_WITH_TABLE = "ucap.common.crash_place"  # its first empty string
_BUSY_BUILT_INS = ("abs", "len", "max", "min")
_SHORT_NUMBERS = 125
_LONGEST_AS_STRING = 10  # a longer string is an object, and no name
_FRAME = re.compile(r'File "(?:[^"]*/)?(\w+)(?:\.py)?", line (\d+)')


def _stem(module: str) -> str:
    return module.rpartition(".")[2]


def _for_the_compiler(node: ast.stmt, tree: ast.Module) -> bool:
    """An import of `const`, or of `micropython` for its decorators. The compiler knows both without."""
    if isinstance(node, ast.Import) and ast.unparse(node) == "import micropython":
        decorators = {part for each in ast.walk(tree) for part in getattr(each, "decorator_list", ())}
        uses = [each for each in ast.walk(tree) if isinstance(each, ast.Attribute) and each not in decorators]
        return not any(isinstance(each.value, ast.Name) and each.value.id == "micropython" for each in uses)
    return isinstance(node, ast.ImportFrom) and ast.unparse(node) == "from micropython import const"


def _bindings(module: str, tree: ast.Module) -> Iterator[tuple[str, str]]:
    """Each global name, and where its value comes from."""
    for node in tree.body:
        match node:
            case ast.FunctionDef(name=name) | ast.ClassDef(name=name) | ast.Assign([ast.Name(name)]):
                yield name, f"{module}.{name}"
            case ast.ImportFrom(origin, aliases):
                yield from ((alias.asname or alias.name, f"{origin}.{alias.name}") for alias in aliases)
            case ast.Import(aliases):
                yield from ((alias.asname or alias.name, alias.name) for alias in aliases)


class Linker:
    """`sources` are by dotted module name. `homes` says which module each becomes a part of."""

    def __init__(self, sources: Mapping[str, str]) -> None:
        trees = {module: ast.parse(source) for module, source in sources.items()}
        self._imports = Imports(trees)
        # A folder of the same name, which an older build has left, would be imported in the module's place.
        folders = {part for module in sources for part in module.split(".")[1:-1]}
        self.parts = {
            f"{_PACKAGE}.{_stem(group[-1])}{'_' * (_stem(group[-1]) in folders)}": group
            for group in self._imports.groups()
        }
        self.homes = {module: home for home, group in self.parts.items() for module in group}
        self._first_lines: dict[str, list[tuple[int, str]]] = {}
        for home, group in self.parts.items():
            _refuse_clashes({module: trees[module] for module in group})
            lines = [sources[module].count("\n") + 1 for module in group]
            self._first_lines[_stem(home)] = [(sum(lines[:n]), _stem(group[n])) for n in range(len(group))]

    def linked(self, sources: Mapping[str, str]) -> dict[str, str]:
        """`sources` are those given at first, or the same with other names. The start file comes last."""
        trees = {module: ast.parse(source) for module, source in sources.items()}
        table = "".join(
            f"|{home}" + "".join(f" {first} {stem}" for first, stem in firsts)
            for home, firsts in self._first_lines.items()
        )

        def text(module: str) -> str:
            edited = replace_spans(sources[module], self._edits(module, trees[module]))
            return edited.replace('= ""', f'= "{table}"', module == _WITH_TABLE)

        joined = {home: _tuned("\n".join(map(text, group))) for home, group in self.parts.items()}
        return (
            {f"{_PACKAGE}.__init__": ""}
            | joined
            | {module: text(module) for module in sources if is_apart(module)}
        )

    def in_source_terms(self, traceback: str) -> str:
        """With the single files' names and lines."""

        def place(frame: re.Match[str]) -> str:
            line = int(frame[2])
            firsts = self._first_lines.get(frame[1], [(0, frame[1])])
            first, stem = max((first, stem) for first, stem in firsts if first < max(line, 1))
            return f'File "{stem}", line {line - first}'

        return _FRAME.sub(place, traceback)

    def _edits(self, module: str, tree: ast.Module) -> dict[Span, str]:
        edits = {span_of(node): "pass" for node in tree.body if _for_the_compiler(node, tree)}
        for node in [statement for block in blocks(tree) for statement in block]:
            if isinstance(node, ast.ImportFrom) and self._imports.of([node]):
                edits[span_of(node)] = self._import(module, node)
        for call in ast.walk(tree):
            if isinstance(call, ast.Call) and (names := self._imports.named(call)):
                edits[span_of(call.args[0])] = repr(" ".join(_stem(self.homes[name]) for name in names))
        return edits

    def _import(self, module: str, node: ast.ImportFrom) -> str:
        home = self.homes.get(str(node.module))
        if home is None:  # it imports whole modules from a folder
            homes = [(self.homes[f"{node.module}.{alias.name}"], alias) for alias in node.names]
            aliases = [f"{_stem(home)} as {alias.asname or alias.name}" for home, alias in homes]
            return f"from {_PACKAGE} import {', '.join(aliases)}"
        if home == self.homes.get(module):
            return (
                "; ".join(f"{alias.asname} = {alias.name}" for alias in node.names if alias.asname) or "pass"
            )
        return f"from {home} import {', '.join(map(ast.unparse, node.names))}"


def _tuned(source: str) -> str:
    """Two additions on the module's first and last line, for how MicroPython finds names.

    It numbers a module's names as they first appear, and the first 128 take one byte less in each use.
    It finds a built-in name only after a search of all the module's own, which takes 7 us.
    """
    nodes = list(ast.walk(ast.parse(source)))
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    names = Counter(node.id for node in nodes if isinstance(node, ast.Name))
    built_ins = [name for name in _BUSY_BUILT_INS if name in names]
    uses = Counter(node.attr for node in nodes if isinstance(node, ast.Attribute))
    uses.update({name: count for name, count in names.items() if name in {*own, *built_ins}})
    uses.update(node.arg for node in nodes if isinstance(node, ast.arg))
    first = [name for name, _ in uses.most_common(_SHORT_NUMBERS) if len(name) <= _LONGEST_AS_STRING]
    head = f"{first}; " if len(uses) > _SHORT_NUMBERS else ""
    return head + source + "".join(f"{name} = {name}; " for name in built_ins)


def _refuse_clashes(trees: Mapping[str, ast.Module]) -> None:
    origins: dict[str, str] = {}
    for module, tree in trees.items():
        for name, origin in _bindings(module, tree):
            if origins.setdefault(name, origin) != origin:
                raise InputError(f"{origin} and {origins[name]} would share one module; rename one of them")
