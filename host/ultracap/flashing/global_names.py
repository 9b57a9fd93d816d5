"""Gives the firmware's functions, classes and tables short names too: those that its attributes already have.

A name stays as it is where a start-up file or a string spells it.
"""

import ast
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from ultracap.flashing.edits import Span, replace_spans, span_of
from ultracap.flashing.names import name_hash

_OUTWARD = "ucap.hil."
_FOR_BENCHMARKS = {"Scheduler", "add_scan"}


def _defined(tree: ast.Module) -> Iterator[str]:
    for node in tree.body:
        match node:
            case ast.FunctionDef(name=name) | ast.ClassDef(name=name) if not name.endswith("Error"):
                yield name
            case ast.Assign([ast.Name(name)], value) if not ast.unparse(value).startswith("const("):
                yield name


def _spelled(tree: ast.Module) -> set[str]:
    parts = ("id", "attr", "name", "asname", "arg")
    return {str(getattr(node, part, "")) for node in ast.walk(tree) for part in parts}


def _imports(tree: ast.Module) -> Iterator[tuple[str, ast.alias]]:
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module and node.module.startswith("ucap"):
            yield from ((node.module, alias) for alias in node.names)


class GlobalShortener:
    """`sources` are by dotted module name, and `names` says what each global name becomes."""

    def __init__(
        self, sources: Mapping[str, str], pool: Iterable[str], homes: Mapping[str, str] | None = None
    ) -> None:
        """Modules with the same home will be joined, and then share their global names."""
        self._sources = sources
        self._homes = {module: (homes or {}).get(module, module) for module in sources}
        self._trees = {module: ast.parse(source) for module, source in sources.items()}
        self._held: dict[str, set[str]] = {}  # the global names of each module
        self._modules: dict[str, set[str]] = {}  # what it calls the modules that it imports whole
        for module, tree in self._trees.items():
            whole = [alias for package, alias in _imports(tree) if f"{package}.{alias.name}" in sources]
            self._modules[module] = {alias.asname or alias.name for alias in whole}
            imported = {alias.name for _, alias in _imports(tree) if alias not in whole and not alias.asname}
            self._held[module] = {*_defined(tree), *imported}
        self.names: dict[str, str] = {}
        # Neighbouring hashes find free slots in a module's table.
        self._choose(self._candidates(), sorted(set(pool), key=name_hash))

    def shortened(self) -> dict[str, str]:
        return {module: replace_spans(text, self._edits(module)) for module, text in self._sources.items()}

    def _candidates(self) -> set[str]:
        candidates: set[str] = set()
        kept = {"TYPE_CHECKING", *_FOR_BENCHMARKS}
        for module, tree in self._trees.items():
            if not module.startswith("ucap"):
                kept |= _spelled(tree)
            (kept if module.startswith(_OUTWARD) else candidates).update(_defined(tree))
            kept.add(module.rpartition(".")[2])
            for node in ast.walk(tree):
                match node:
                    case ast.Constant(str(text)) | ast.keyword(arg=str(text)):
                        kept.add(text)
                    case ast.Global(names):
                        kept.update(names)
        return candidates - kept

    def _choose(self, candidates: set[str], pool: list[str]) -> None:
        taken = {module: self._in_scope(tree) for module, tree in self._trees.items()}
        holders = defaultdict(list)
        for module, names in self._held.items():
            for name in names & candidates:
                holders[name].append(module)
        shared: dict[str, set[str]] = defaultdict(set)
        for name in sorted(holders):
            scopes = [scope for each in holders[name] for scope in (taken[each], shared[self._homes[each]])]
            free = (short for short in pool if not any(short in scope for scope in scopes))
            self.names[name] = short = next(free, name)
            for scope in scopes:
                scope.add(short)

    @staticmethod
    def _in_scope(tree: ast.Module) -> set[str]:
        return {str(getattr(node, part, "")) for node in ast.walk(tree) for part in ("id", "name", "arg")}

    def _edits(self, module: str) -> dict[Span, str]:
        tree = self._trees[module]
        own = {name: self.names[name] for name in self._held[module] & self.names.keys()}
        starts: list[tuple[int, int, str]] = []
        for node in tree.body:
            if isinstance(node, ast.FunctionDef | ast.ClassDef) and node.name in own:
                keyword = "def " if isinstance(node, ast.FunctionDef) else "class "
                starts.append((node.lineno, node.col_offset + len(keyword), node.name))
        starts += [(alias.lineno, alias.col_offset, alias.name) for _, alias in _imports(tree)]
        for inner in ast.walk(tree):
            match inner:
                case ast.Name(name) | ast.arg(name) if name in own:
                    starts.append((inner.lineno, inner.col_offset, name))
                case ast.Attribute(ast.Name(owner), name) if owner in self._modules[module]:
                    _, _, line, end = span_of(inner)
                    starts.append((line, end - len(name), name))
        return {
            (line, start, line, start + len(name)): self.names[name]
            for line, start, name in starts
            if name in self.names
        }
