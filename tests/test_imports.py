"""Imports run one way: hil -> host -> protocol, hil -> device and hil -> hardware; and never in a circle."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
HARDWARE = {
    "machine",
    "board",
    "rp2",
    "digitalio",
    "analogio",
    "busio",
    "microcontroller",
    "usb_cdc",
    "memorymap",
}
# The firmware's layers, from the bottom up.
LAYERS = (
    *("common", "boards", "drivers", "store", "measure", "core", "estimate", "protection", "contactor"),
    *(
        "balancing",
        "backup",
        "update",
        "comms",
        "monitoring",
        "outputs",
        "controls",
        "step",
        "pack",
        "wires",
        "modbus",
        "components",
        "background",
        "scheduler",
    ),
)


def imports_under(folder):
    for path in sorted((ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((path, f"{node.module}.{alias.name}") for alias in node.names)


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("protocol", ("ultracap", "ultracap_hil", "ucap")),
        ("host", ("ultracap_hil", "ucap")),
        ("device", ("ultracap", "ultracap_hil", "ultracap_protocol", "construct", "numpy")),
        ("hardware", ("ultracap_hil", "ucap")),
        ("device/ucap", ("remote", "replay")),  # the normal build cannot be fed readings
        ("hil/ultracap_hil/plant", ("ultracap_hil.bench", "ultracap_hil.rig", "ultracap_hil.targets")),
        ("host/ultracap/design", ("ultracap.cli", "ultracap.client", "ultracap.links")),
        ("host/ultracap/readers", ("ultracap.cli", "ultracap.client", "ultracap.links")),
    ],
)
def test_a_folder_imports_nothing_from_above_it(folder, forbidden):
    found = list(imports_under(folder))
    assert found
    assert [
        (path.name, name) for path, name in found if f"{name}.".startswith(tuple(f"{f}." for f in forbidden))
    ] == []


def ties_within(folder):
    """Each module of the packages in this folder, and those of them that it imports, for types too."""
    modules = {
        path: ".".join(path.relative_to(ROOT / folder).with_suffix("").parts).removesuffix(".__init__")
        for path in (ROOT / folder).rglob("*.py")
    }
    ties = {module: set() for module in modules.values()}
    for path, name in imports_under(folder):
        imported = name if name in ties else name.rpartition(".")[0]
        if imported in ties:
            ties[modules[path]].add(imported)
    return ties


def test_each_layer_of_the_firmware_imports_only_from_those_below():
    def layer(module):
        return LAYERS.index(module.split(".")[1])

    ties = [
        (a, b) for a, imported in ties_within("device").items() if a.startswith("ucap.") for b in imported
    ]
    assert len(ties) > 100
    assert [(a, b) for a, b in ties if layer(b) > layer(a)] == []


@pytest.mark.parametrize("folder", ["device", "protocol", "host", "hil", "hardware"])
def test_no_imports_form_a_circle(folder):
    ties = ties_within(folder)
    assert set(TopologicalSorter(ties).static_order()) == set(ties)  # raises CycleError, and names the circle


def test_only_the_boards_touch_the_hardware():
    folders = {
        path.parent.name for path, name in imports_under("device/ucap") if name.split(".")[0] in HARDWARE
    }
    assert folders == {"boards"}
