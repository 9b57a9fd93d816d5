import pytest

from ultracap.flashing.compiler import compile_source
from ultracap.flashing.constants import inline_constants

WIRE = (
    "from micropython import const\nFLAG = const(0x7E)\nLOW = const(-3)\nNAME = 'µ, and too long to repeat'\n"
)


def inlined(source):
    return inline_constants({"ucap.wire": WIRE, "ucap.user": source})


def test_values_replace_names_in_every_form_and_lines_stay():
    source = (
        "from ucap import wire as w\n"
        "from ucap.wire import (\n    FLAG,\n    LOW,\n)\n"
        "_MASK = 1 << w.FLAG % 4\n"
        "def f():\n"
        "    return 'µ', FLAG, 2 - LOW, LOW ** 2, _MASK\n"
    )
    result = inlined(source)
    names = {}
    exec(result["ucap.user"], names)
    assert names["f"]() == ("µ", 126, 5, 9, 4)
    assert names["f"].__code__.co_firstlineno == 7
    assert "FLAG" not in result["ucap.wire"] and "NAME" in result["ucap.wire"]


def test_viper_keeps_a_name_where_it_needs_an_object():
    source = (
        "import micropython\nfrom ucap.wire import FLAG, LOW\n"
        "@micropython.viper\ndef f(x: object, c: bool):\n"
        "    return x if c else FLAG, int(LOW)\n"
    )
    result = inlined(source)
    assert "else FLAG, int((-3))" in result["ucap.user"]
    assert "FLAG = " in result["ucap.wire"] and "LOW" not in result["ucap.wire"]
    assert compile_source(result["ucap.user"], "user.py").startswith(b"M\x06")


@pytest.mark.parametrize("use", ["getattr(wire, 'LOW')", "print(wire)"])
def test_a_module_that_is_used_whole_keeps_its_constants(use):
    assert "LOW = " in inlined(f"from ucap import wire\n{use}\n")["ucap.wire"]


def test_a_short_text_is_written_in_and_an_empty_one_is_left_to_be_filled():
    result = inlined("FIELDS = b'U1.'\nTABLE = ''\nfound = FIELDS, TABLE\n")["ucap.user"]
    assert result == "pass\nTABLE = ''\nfound = (b'U1.'), TABLE\n"
