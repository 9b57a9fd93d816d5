"""Which of the firmware's files are always loaded together, as their imports show."""

import ast
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

_STARTS = ("main", "ucap.hil.remote")  # what these import stays loaded
_BUILDER = "ucap.components"  # what this imports can be imported again only until it has run
_BUILDING = (_BUILDER, "ucap.pack.joining")  # all of their code runs in that time


def is_apart(module: str) -> bool:
    """These are started, or imported, by their files' names."""
    return module.startswith("ucap.hil.") or "." not in module


def blocks(node: ast.AST) -> Iterator[list[ast.stmt]]:
    """Each list of statements that can run, the node's own first."""
    for _, value in ast.iter_fields(node):
        if isinstance(value, list) and value and isinstance(value[0], ast.stmt | ast.excepthandler):
            running = [each for each in value if not _for_typing(each)]
            yield [each for each in running if isinstance(each, ast.stmt)]
            for each in running:
                yield from blocks(each)


def _for_typing(node: ast.AST) -> bool:
    """`if TYPE_CHECKING:`, with that constant written in."""
    return isinstance(node, ast.If) and isinstance(node.test, ast.Constant) and not node.test.value


class Imports:
    """`trees` are by dotted module name."""

    def __init__(self, trees: Mapping[str, ast.Module]) -> None:
        self._trees = trees
        self._needs = {module: self.of(next(blocks(tree), [])) for module, tree in trees.items()}

    def of(self, block: list[ast.stmt]) -> list[str]:
        """The firmware's modules that these statements import."""
        names = [
            whole if (whole := f"{node.module}.{alias.name}") in self._trees else str(node.module)
            for node in block
            if isinstance(node, ast.ImportFrom)
            for alias in node.names
        ]
        return [name for name in names if name in self._trees]

    def groups(self) -> list[list[str]]:
        """Each in an order in which it can run. A file that nothing imports is in none."""
        causes = self._causes()
        needed = {name for names in self._needs.values() for name in names}
        groups: dict[object, list[str]] = defaultdict(list)
        for module in self._closure(sorted(causes)):
            # A file of functions may run just once. Beside a class that is in use, it would stay loaded.
            has_class = any(isinstance(node, ast.ClassDef) for node in self._trees[module].body)
            groups[causes[module] if has_class or module in needed else module].append(module)
        return list(groups.values())

    def _causes(self) -> dict[str, object]:
        """For each file, the imports that can be the first to load it."""
        built = self._closure(self._needs.get(_BUILDER, ()))
        while_building = [
            block
            for module, tree in self._trees.items()
            for node in ([tree] if module in _BUILDING else _constructors(tree) if module in built else ())
            for block in blocks(node)
        ]
        numbers: dict[str, set[int]] = defaultdict(set)
        loaded_later: set[str] = set()
        for number, block in enumerate(self._optional_blocks()):
            loaded = self._closure(self.of(block))
            for module in loaded:
                numbers[module].add(number)
            if block not in while_building and _BUILDER not in loaded:
                loaded_later.update(loaded)
        for number, module in enumerate(self._named_singly(), 1):
            for loaded_with in self._closure([module]):
                numbers[loaded_with].add(-number)
        causes: dict[str, object] = {module: frozenset(found) for module, found in numbers.items()}
        causes |= {module: (_BUILDER,) for module in built if module not in loaded_later}
        starts = [tree for module, tree in self._trees.items() if module in _STARTS]
        for root in reversed([name for tree in starts for block in blocks(tree) for name in self.of(block)]):
            causes |= dict.fromkeys(self._closure([root]), (root,))
        return causes

    def named(self, node: ast.AST) -> list[str]:
        """The modules in a call of `import_gradually` or `import_singly`."""
        match node:
            case ast.Call(ast.Name(), [ast.Constant(str(text))]):
                names = [f"ucap.{name}" for name in text.split()]
                return names if "." in text and all(name in self._trees for name in names) else []
        return []

    def _named_singly(self) -> list[str]:
        """These are loaded one at a time, so that the background is never away for long."""
        return [name for tree in self._trees.values() for node in ast.walk(tree) for name in self.named(node)]

    def _optional_blocks(self) -> Iterator[list[ast.stmt]]:
        for module, tree in self._trees.items():
            yield from list(blocks(tree))[0 if is_apart(module) else 1 :]

    def _closure(self, roots: Iterable[str]) -> list[str]:
        ordered: dict[str, None] = {}

        def visit(module: str) -> None:
            if module not in ordered:
                for name in self._needs[module]:
                    visit(name)
                ordered[module] = None

        for root in roots:
            visit(root)
        return list(ordered)


def _constructors(tree: ast.Module) -> list[ast.AST]:
    return [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef) and node.name == "__init__"]
