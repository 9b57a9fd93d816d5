"""A Pico frees the components' constructors once they are built. No other target would notice a later use."""

import ast

from ultracap.files import device_folder

SOURCES = [ast.parse(path.read_text()) for path in (device_folder() / "ucap").rglob("*.py")]
NOT_COMPONENTS = {"Background", "OnDemand", "Room", "Settings", "Evidence", "History"}


def later_constructions(tree, classes):
    """Of a class that the module holds from its start, in a method other than a constructor."""
    held = {alias.name for node in tree.body if isinstance(node, ast.ImportFrom) for alias in node.names}
    held |= {node.name for node in tree.body if isinstance(node, ast.ClassDef)}
    for owner in (node for node in tree.body if isinstance(node, ast.ClassDef)):
        for method in (node for node in owner.body if isinstance(node, ast.FunctionDef)):
            calls = {ast.unparse(node.func) for node in ast.walk(method) if isinstance(node, ast.Call)}
            if method.name != "__init__":
                yield from calls & held & classes


def test_no_component_constructs_a_class_that_it_imported_at_its_start():
    classes = {node.name for tree in SOURCES for node in tree.body if isinstance(node, ast.ClassDef)}
    found = {name for tree in SOURCES for name in later_constructions(tree, classes)}
    assert found <= NOT_COMPONENTS, "import it inside the method, `with OnDemand():`"
