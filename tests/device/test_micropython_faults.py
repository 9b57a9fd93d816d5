"""What MicroPython gets wrong, up to 1.28 at least, must not be in the firmware."""

import ast

import pytest

from ultracap.files import device_folder

LOCALS_IN_REGISTERS = 3


def negated_in_place(source):
    """`-x` and `~x` overwrite x itself where it lives in a register."""
    for function in ast.walk(ast.parse(source)):
        if "micropython.viper" not in map(ast.unparse, getattr(function, "decorator_list", ())):
            continue
        compiled = compile(ast.Module([function], []), "", "exec").co_consts
        code = next(each for each in compiled if getattr(each, "co_name", "") == function.name)
        for node in ast.walk(function):
            if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub | ast.Invert):
                operand = node.operand
                while isinstance(operand, ast.Call) and ast.unparse(operand.func) in ("int", "uint"):
                    operand = operand.args[0]
                if ast.unparse(operand) in code.co_varnames[:LOCALS_IN_REGISTERS]:
                    yield f"{function.name}: {ast.unparse(node)}"


def test_no_viper_function_negates_one_of_its_first_locals():
    sources = [path.read_text(encoding="utf-8") for path in device_folder().rglob("*.py")]
    assert [found for source in sources for found in negated_in_place(source)] == [], "write 0 - x"


@pytest.mark.parametrize(("value", "found"), [("-a", 1), ("~int(c)", 1), ("-d", 0), ("0 - a", 0)])
def test_the_search_knows_the_fault(value, found):
    source = f"@micropython.viper\ndef f(a: int, b: int):\n c = a\n d = b\n return {value}"
    assert len(list(negated_in_place(source))) == found


def test_no_attribute_is_deleted():
    """Its value stays in the object's table, so the heap never gets it back. Assign None."""
    trees = [ast.parse(path.read_bytes()) for path in device_folder().rglob("*.py")]
    attributes = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Attribute)]
    assert [ast.unparse(node) for node in attributes if isinstance(node.ctx, ast.Del)] == []


def test_no_assignment_builds_a_tuple_by_accident():
    """MicroPython spares the tuple only for two or three values that stand in no parentheses."""
    for path in device_folder().rglob("*.py"):
        lines = path.read_text(encoding="utf-8").splitlines()
        for node in ast.walk(ast.parse("\n".join(lines))):
            match node:
                case ast.Assign([ast.Tuple()], ast.Tuple(values) as value):
                    bracketed = value.col_offset < values[0].col_offset or value.lineno < values[0].lineno
                    assert len(values) <= 3 and not bracketed, f"{path.name}, line {node.lineno}"
