"""Gives the firmware's attributes, methods and arguments short names, before it is compiled.

MicroPython keeps every distinct name in RAM, and finds an attribute by probing a nearly full hash table. So
classes share a few short names, and each name's hash is chosen to need one probe: an object's attributes get
a slot each, and its methods, which are looked for there first, point at an empty one.

A name has one short name everywhere, and two names share one only if no class has both. A name stays as it
is wherever it could mean something of Python's or the board's, or is spelled in a string.
"""

import ast
import io
import keyword
from array import array
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from string import ascii_letters, ascii_lowercase
from types import GeneratorType

from ultracap.flashing.edits import Span, replace_spans, span_of

# These call into the interpreter's own modules and objects, as do the start-up files.
_OUTWARD = ("ucap.boards.", "ucap.hil.remote")
_BUILT_IN = (
    list,
    dict,
    set,
    str,
    bytearray,
    int,
    memoryview,
    OSError,
    array,
    deque,
    GeneratorType,
    io.BytesIO,
)
_TABLE_SIZES = (2, 4, 6, 8, 10, 12, 17, 23, 29, 37, 47, 59, 73, 97, 127, 167, 223, 293, 389, 521)
_PADDING = "_"  # an attribute that makes a full table grow

_Function = ast.FunctionDef


def name_hash(name: str) -> int:
    """MicroPython's, of one byte."""
    value = 5381
    for byte in name.encode():
        value = value * 33 ^ byte
    return value & 0xFF or 1


@dataclass(eq=False)
class _Class:
    """With all that it inherits."""

    attributes: set[str] = field(default_factory=set)
    members: set[str] = field(default_factory=set)  # of the class itself
    slots: set[int] = field(default_factory=set)
    short_names: set[str] = field(default_factory=set)

    @property
    def size(self) -> int:
        return next(size for size in _TABLE_SIZES if size >= len(self.attributes))

    def probes(self, hashed: int) -> int:
        """Before the first empty slot."""
        size = self.size
        return next((n for n in range(size) if (hashed + n) % size not in self.slots), size)


def _own_attributes(node: ast.AST) -> Iterator[ast.Attribute]:
    for inner in ast.walk(node):
        match inner:
            case ast.Attribute(ast.Name("self"), _, ast.Store()):
                yield inner


def _methods(node: ast.ClassDef) -> list[_Function]:
    return [statement for statement in node.body if isinstance(statement, _Function)]


def _class_level_names(node: ast.ClassDef) -> set[str]:
    """All but its methods' and bare annotations'."""
    parts: list[ast.AST] = [decorator for method in _methods(node) for decorator in method.decorator_list]
    parts += [s for s in node.body if not isinstance(s, _Function) and getattr(s, "value", True)]
    return {inner.id for part in parts for inner in ast.walk(part) if isinstance(inner, ast.Name)}


class Shortener:
    """`sources` are by dotted module name, and `names` says what each attribute and method becomes."""

    def __init__(self, sources: Mapping[str, str]) -> None:
        self._sources = sources
        self._trees = {module: ast.parse(source) for module, source in sources.items()}
        self._nodes = {module: list(ast.walk(tree)) for module, tree in self._trees.items()}
        nodes = [node for own in self._nodes.values() for node in own]
        self._definitions = [node for node in nodes if isinstance(node, ast.ClassDef)]
        self._keywords = {node.arg for node in nodes if isinstance(node, ast.keyword)}
        self._padded: set[ast.AST] = set()
        self._classes: dict[ast.ClassDef, _Class] = {}
        for definition in self._definitions:
            self._describe(definition)
        spelled = {getattr(node, part, None) for node in nodes for part in ("id", "attr", "name", "arg")}
        self._pool = _pool(spelled)
        self.names: dict[str, str] = {}
        self._choose(self._kept(), Counter(node.attr for node in nodes if isinstance(node, ast.Attribute)))

    def shortened(self) -> dict[str, str]:
        return {module: replace_spans(text, self._edits(module)) for module, text in self._sources.items()}

    def _describe(self, definition: ast.ClassDef) -> _Class:
        if definition not in self._classes:
            own = self._classes[definition] = _Class()
            own.attributes = {node.attr for node in _own_attributes(definition)}
            declared = [s for s in definition.body if isinstance(s, ast.AnnAssign) and not s.value]
            own.attributes |= {ast.unparse(statement.target) for statement in declared}
            own.members = {method.name for method in _methods(definition)} | _class_level_names(definition)
            bases = {ast.unparse(base).split(".")[-1] for base in definition.bases}
            for base in [self._describe(other) for other in self._definitions if other.name in bases]:
                own.attributes |= base.attributes
                own.members |= base.members
            starts = [method.body for method in _methods(definition) if method.name == "__init__"]
            if starts and len(own.attributes) == own.size and len(own.members) > 1:
                simple = [s for s in starts[0] if isinstance(s, ast.Assign | ast.AnnAssign)]
                self._padded.update(simple[:1])
                own.attributes.add(_PADDING)
        return self._classes[definition]

    def _kept(self) -> set[str]:
        kept = {_PADDING, *(name for kind in _BUILT_IN for name in dir(kind))}
        for definition in self._definitions:
            kept |= _class_level_names(definition)
        # No module of the interpreter has these, so they need not stay in the boards' files.
        ours = {name for each, own in self._classes.items() if each.name == "Board" for name in own.members}
        for module, nodes in self._nodes.items():
            outward = module.startswith(_OUTWARD) or not module.startswith("ucap")
            imported = {node.asname or node.name for node in nodes if isinstance(node, ast.alias)}
            for node in nodes:
                match node:
                    case ast.Constant(str(text)):
                        kept.add(text)
                    case ast.Attribute(ast.Name(owner), name) if owner in imported:
                        kept.add(name)
                    case ast.Attribute(attr=name) | ast.FunctionDef(name=name):
                        foreign = outward and not name.startswith("_") and name not in ours
                        if name.startswith("__") or foreign:
                            kept.add(name)
        return kept

    def _choose(self, kept: set[str], uses: Counter[str]) -> None:
        owners: dict[str, list[_Class]] = defaultdict(list)
        for own in self._classes.values():
            for name in own.attributes | own.members:
                owners[name].append(own)
            for name in sorted(own.attributes & kept):
                own.slots.add((name_hash(name) + own.probes(name_hash(name))) % own.size)
        attributes = {name for own in self._classes.values() for name in own.attributes}

        def turn(name: str) -> tuple[bool, int, int, str]:
            return name not in attributes, -len(owners[name]), -uses[name], name

        for name in sorted(set(owners) - kept, key=turn):
            self.names[name] = short = self._cheapest(owners[name])
            for own in owners[name]:
                own.short_names.add(short)
                if name in own.attributes:
                    own.slots.add((name_hash(short) + own.probes(name_hash(short))) % own.size)

    def _cheapest(self, owners: list[_Class]) -> str:
        """The first of the pool among those with the fewest probes."""
        taken = set().union(*(own.short_names for own in owners))
        costs = []
        for place, (short, hashed) in enumerate(self._pool):
            if short not in taken:
                probes = sum(own.probes(hashed) for own in owners)
                if probes == 0:
                    return short
                costs.append((probes, place, short))
        return min(costs)[2]

    def _edits(self, module: str) -> dict[Span, str]:
        edits: dict[Span, str] = {}
        functions = [node for node in self._trees[module].body if isinstance(node, _Function)]
        for node in self._nodes[module]:
            if isinstance(node, ast.Attribute) and node.attr in self.names:
                _, _, line, end = span_of(node)
                edits[line, end - len(node.attr), line, end] = self.names[node.attr]
            elif isinstance(node, ast.ClassDef):
                functions += _methods(node) if node in self._trees[module].body else []
                for method in [method for method in _methods(node) if method.name in self.names]:
                    line, start = method.lineno, method.col_offset + len("def ")
                    edits[line, start, line, start + len(method.name)] = self.names[method.name]
            elif node in self._padded:
                line, start, _, _ = span_of(node)
                edits[line, start, line, start] = f"self.{_PADDING} = 0; "
        for function in functions:
            edits |= self._argument_edits(function)
        return edits

    def _argument_edits(self, function: _Function) -> dict[Span, str]:
        """A function's other local names take no RAM."""
        if function.decorator_list and ast.unparse(function.decorator_list[0]) == "micropython.asm_thumb":
            return {}  # its arguments are registers
        arguments = [arg for arg in function.args.args if arg.arg != "self" and arg.arg not in self._keywords]
        names = {arg.arg: short for arg, (short, _) in zip(arguments, self._pool, strict=False)}
        inside = [node for statement in function.body for node in ast.walk(statement)]
        if any(isinstance(node, ast.Nonlocal | ast.ClassDef | ast.JoinedStr | ast.alias) for node in inside):
            return {}
        edits = {}
        for node in [*arguments, *inside]:
            name = node.id if isinstance(node, ast.Name) else node.arg if isinstance(node, ast.arg) else ""
            if name in names:
                line, start, _, _ = span_of(node)
                edits[line, start, line, start + len(name)] = names[name]
        return edits


def _pool(spelled: set[str | None]) -> list[tuple[str, int]]:
    """A name for each hash, in the order of the hashes."""
    by_hash: dict[int, str] = {}
    for letters in product(ascii_lowercase, ascii_letters + "0123456789", ("", *ascii_lowercase)):
        name = "".join(letters)
        if name not in spelled and not keyword.iskeyword(name):
            by_hash.setdefault(name_hash(name), name)
        if len(by_hash) == 255:
            break
    return [(by_hash[hashed], hashed) for hashed in sorted(by_hash)]
