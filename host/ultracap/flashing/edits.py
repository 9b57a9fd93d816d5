"""Changes parts of a source and keeps its line numbers, so that tracebacks still match the original."""

import ast
from collections.abc import Mapping

Span = tuple[int, int, int, int]  # the first line and its column, the last line and its end; as in `ast`


def span_of(node: ast.AST) -> Span:
    return node.lineno, node.col_offset, node.end_lineno, node.end_col_offset  # type: ignore[attr-defined]


def replace_spans(source: str, texts: Mapping[Span, str]) -> str:
    lines = source.encode().split(b"\n")  # the tree's columns count bytes
    for (first, start, last, end), text in sorted(texts.items(), reverse=True):
        joined = lines[first - 1][:start] + text.encode() + lines[last - 1][end:]
        lines[first - 1 : last] = [joined] + [b""] * (last - first)
    return b"\n".join(lines).decode()


def without_abstract_methods(source: str) -> str:
    """Each would take heap, only to raise NotImplementedError."""
    if "NotImplementedError" not in source:
        return source
    methods = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.FunctionDef)]
    abstract = [node for node in methods if ast.unparse(node.body[-1]) == "raise NotImplementedError"]
    return replace_spans(source, {span_of(node): "pass" for node in abstract if len(node.body) <= 2})
