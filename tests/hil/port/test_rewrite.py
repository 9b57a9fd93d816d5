"""The port must catch what a board would get silently wrong, and nothing that it gets right."""

import threading
from array import array

import pytest

from ultracap_hil.port import compile_checked, install, load
from ultracap_hil.port.checks import HEAP, NAMES, ViperError


def run(body, *, a=0, b=0):
    install()
    source = "import micropython\n@micropython.viper\ndef f(self, data, a: int, b: int) -> int:\n"
    source += "    p = ptr32(data)\n" + "".join(f"    {line}\n" for line in body.split("; "))
    names = dict(NAMES)
    exec(compile_checked(source, "kernel.py"), names)
    return names["f"](type("Holder", (), {})(), array("I", [5, 6, 7]), a, b)


@pytest.mark.parametrize(
    ("body", "a", "b"),
    [
        ("return (a * b) >> 8", 1 << 16, 1 << 15),
        ("a += b; return 0", 2**31 - 1, 1),
        ("a = a - b; return 0", -(2**31), 1),
        ("return 1 if a << 20 > b else 0", 1 << 11, 0),
        ("p[0] = a + b; return 0", 2**30, 2**30),
        ("return a + b", 2**29, 2**29),
        ("self.x = a + b; return 0", 2**29, 2**29),
        ("a += b; self.x = a; return 0", 2**29, 2**29),
        ("return abs(a + b)", 2**29, 2**29),
        ("return p[a - 1]", 0, 0),
        ("p[a] = 1; return 0", -1, 0),
        ("return a >> b", 1, 32),
    ],
)
def test_overflow_boxing_and_negative_indices_are_caught(body, a, b):
    with pytest.raises(ViperError):
        run(body, a=a, b=b)


@pytest.mark.parametrize(
    ("body", "error"), [("return p[3]", IndexError), ("p[0] = a - 1; return 0", OverflowError)]
)
def test_the_end_of_an_array_and_a_negative_store_are_caught(body, error):
    with pytest.raises(error):
        run(body)


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("return (a * b) & 0xFFFF", 0),
        ("return a * b - a * b + 3", 3),
        ("p[1] += 4; return p[1]", 10),
        ("return -a >> 19", -2),
        ("return -a << 10", -(2**30)),
    ],
)
def test_what_wraps_harmlessly_passes(body, expected):
    assert run(body, a=1 << 20, b=1 << 20) == expected


@pytest.mark.parametrize("product", ["a << 18", "a * (1 << 18)"])
def test_bytecode_may_pass_30_bits_only_while_the_heap_is_unlocked(product):
    names = dict(NAMES)
    exec(compile_checked(f"def f(a):\n    return ({product}) // 1000\n", "plain.py"), names)
    assert names["f"](4096) == 2**30 // 1000
    HEAP.lock()
    try:
        assert names["f"](4095) == 4095 * 2**18 // 1000
        with pytest.raises(MemoryError):
            names["f"](4096)
    finally:
        HEAP.unlock()


def test_a_controller_in_another_thread_does_not_lock_this_ones_heap():
    allocating = load("common.heap").ALLOCATING
    thread = threading.Thread(target=allocating.lock)
    thread.start()
    thread.join()
    with allocating:
        pass
    assert not HEAP.locked
