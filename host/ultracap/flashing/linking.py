"""Joins the firmware's files that are always loaded together into one module.

On a Pico each module takes about 300 bytes of heap beside its code, and 20 ms to find. Two files are joined
if the same imports lead to both. So a start loads no more code than it would from the single files.
"""

import ast
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping

from ultracap.errors import InputError
from ultracap.flashing.edits import Span, replace_spans, span_of

_PACKAGE = "ucap"
_STARTS = ("main", "ucap.hil.remote")  # what these import stays loaded
_APART = "ucap.hil."  # these are imported by their files' names
_WITH_TABLE = "ucap.common.crash_place"  # its first empty string
_FRAME = re.compile(r'File "(?:[^"]*/)?(\w+)(?:\.py)?", line (\d+)')


def _stem(module: str) -> str:
    return module.rpartition(".")[2]


def _for_typing(node: ast.AST) -> bool:
    """`if TYPE_CHECKING:`, with that constant written in."""
    return isinstance(node, ast.If) and isinstance(node.test, ast.Constant) and not node.test.value


def _blocks(node: ast.AST) -> Iterator[list[ast.stmt]]:
    """Each list of statements that can run, the node's own first."""
    for _, value in ast.iter_fields(node):
        if isinstance(value, list) and value and isinstance(value[0], ast.stmt | ast.excepthandler):
            running = [each for each in value if not _for_typing(each)]
            yield [each for each in running if isinstance(each, ast.stmt)]
            for each in running:
                yield from _blocks(each)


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
        self._modules = set(sources)
        self._trees = {module: ast.parse(source) for module, source in sources.items()}
        self._apart = [name for name in sources if name.startswith(_APART) or "." not in name]
        imports = {
            module: [self._imported(block) for block in _blocks(tree)] or [[]]
            for module, tree in self._trees.items()
        }
        self._needs = {module: blocks[0] for module, blocks in imports.items()}
        at_start = [[name] for start in _STARTS for block in imports.get(start, ()) for name in block]
        later = [block for module, blocks in imports.items() for block in blocks[module not in self._apart :]]
        leading_to = self._leading_to(later) | self._leading_to(at_start, len(later))

        needed = {name for names in self._needs.values() for name in names}
        groups: dict[object, list[str]] = defaultdict(list)
        for module in self._closure(sorted(leading_to)):
            # A file of functions may run just once. Beside a class that is in use, it would stay loaded.
            has_class = any(isinstance(node, ast.ClassDef) for node in self._trees[module].body)
            groups[frozenset(leading_to[module]) if has_class or module in needed else module].append(module)
        folders = {
            part for module in sources for part in module.split(".")[1:-1]
        }  # an older build's would win
        self.parts = {
            f"{_PACKAGE}.{_stem(group[-1])}{'_' * (_stem(group[-1]) in folders)}": group
            for group in groups.values()
        }
        self.homes = {module: home for home, group in self.parts.items() for module in group}
        self._first_lines: dict[str, list[tuple[int, str]]] = {}
        for home, group in self.parts.items():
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

        for group in self.parts.values():
            _refuse_clashes({module: trees[module] for module in group})
        joined = {home: "\n".join(map(text, group)) for home, group in self.parts.items()}
        return {f"{_PACKAGE}.__init__": ""} | joined | {module: text(module) for module in self._apart}

    def in_source_terms(self, traceback: str) -> str:
        """With the single files' names and lines."""

        def place(frame: re.Match[str]) -> str:
            line = int(frame[2])
            firsts = self._first_lines.get(frame[1], [(0, frame[1])])
            first, stem = max((first, stem) for first, stem in firsts if first < max(line, 1))
            return f'File "{stem}", line {line - first}'

        return _FRAME.sub(place, traceback)

    def _imported(self, block: list[ast.stmt]) -> list[str]:
        """The firmware's modules that these statements import."""
        names = [
            whole if (whole := f"{node.module}.{alias.name}") in self._modules else str(node.module)
            for node in block
            if isinstance(node, ast.ImportFrom)
            for alias in node.names
        ]
        return [name for name in names if name in self._modules]

    def _closure(self, roots: list[str]) -> list[str]:
        """In an order in which they can run."""
        ordered: dict[str, None] = {}

        def visit(module: str) -> None:
            if module not in ordered:
                for name in self._needs[module]:
                    visit(name)
                ordered[module] = None

        for root in roots:
            visit(root)
        return list(ordered)

    def _leading_to(self, entries: list[list[str]], first: int = 0) -> dict[str, set[int]]:
        numbers = defaultdict(set)
        for number, roots in enumerate(entries, first):
            for module in self._closure(roots):
                numbers[module].add(number)
        return numbers

    def _edits(self, module: str, tree: ast.Module) -> dict[Span, str]:
        edits = {}
        for node in [statement for block in _blocks(tree) for statement in block]:
            if isinstance(node, ast.ImportFrom) and self._imported([node]):
                edits[span_of(node)] = self._import(module, node)
        for call in ast.walk(tree):
            match call:
                case ast.Call(ast.Name(), [ast.Constant(str(names)) as given]) if self._are_modules(names):
                    homes = [_stem(self.homes[f"{_PACKAGE}.{name}"]) for name in names.split()]
                    edits[span_of(given)] = repr(" ".join(homes))
        return edits

    def _are_modules(self, names: str) -> bool:
        """As `import_gradually` and `import_singly` take them."""
        return "." in names and all(f"{_PACKAGE}.{name}" in self._modules for name in names.split())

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


def _refuse_clashes(trees: Mapping[str, ast.Module]) -> None:
    origins: dict[str, str] = {}
    for module, tree in trees.items():
        for name, origin in _bindings(module, tree):
            if origins.setdefault(name, origin) != origin:
                raise InputError(f"{origin} and {origins[name]} would share one module; rename one of them")
