"""The `micropython` and `rp2040` targets run the shortened firmware; these are the rules' corners."""

import sys
from types import ModuleType

import pytest

from ultracap.flashing.global_names import GlobalShortener
from ultracap.flashing.names import Shortener
from ultracap_hil.emulator.image import read_image
from ultracap_hil.emulator.pico import Pico
from ultracap_hil.emulator.repl import execute

SOURCE = """
import math

class Tank:
    limit = 5

    def __init__(self, level, label="é"):
        self.level = level
        self._label, self.floor = label, 1
        self.by_string = []

    def fill(self, amount):
        self.level += sum(amount for amount in (amount, 1))
        self.by_string.append(math.floor(self.level))
        return self._describe()

    def _describe(self):
        return self._label

    def append(self, item):
        return item

class Boiler(Tank):
    def __init__(self, heat):
        super().__init__(
            2, label="hot"
        )
        self.heat = heat

    def _describe(self):
        return super()._describe() * self.heat

class Valve:
    def __init__(self, tank):
        self.tank = tank
        self.heat = 7

valve = Valve(Boiler(2))
result = valve.tank.fill(3), valve.tank.level, valve.heat, getattr(valve.tank, "by_string"), valve.tank.limit
"""


def test_a_shortened_program_does_the_same_on_the_same_lines():
    shortened = Shortener({"ucap.tank": SOURCE}).shortened()["ucap.tank"]
    space = {}
    exec(shortened, space)
    assert space["result"] == ("hothot", 6, 7, [6], 5)
    assert shortened.count("\n") == SOURCE.count("\n")
    assert not [name for name in ("level", "amount", "_describe", "heat", "tank") if name in shortened]


def test_names_that_could_mean_something_else_stay():
    board = "class Pico:\n    def __init__(self, pin):\n        self._pin = pin\n        pin.level(1)\n"
    names = Shortener({"ucap.tank": SOURCE, "ucap.boards.pico": board}).names
    assert set(names) == {"_label", "fill", "_describe", "heat", "tank", "_pin"}


@pytest.mark.parametrize("count", [3, 12, 40])
def test_micropython_puts_each_attribute_in_the_slot_of_its_hash(count, pico_image):
    """On the Pico, whose hashes have one byte; the unix port's have two."""
    body = "".join(f"        self.field_{number} = {number}\n" for number in range(count))
    source = f"class Many:\n    def __init__(self):\n{body}    def step(self):\n        pass\n"
    shortener = Shortener({"ucap.many": source})
    script = shortener.shortened()["ucap.many"] + "print(*[hash(name) & 255 for name in Many().__dict__])"
    hashes = [int(word) for word in execute(Pico(read_image(pico_image)), script).split()]
    size = {3: 4, 12: 17, 40: 47}[count]
    slots = [hashed % size for hashed in hashes]
    assert slots == sorted(set(slots))
    assert len(set(shortener.names.values())) == count + 1


def test_global_names_change_in_every_module_that_uses_them(monkeypatch):
    sources = {
        "ucap.tools": "TABLE = (3, 4)\ndef double(n):\n    return 2 * n\nclass Kept:\n    pass\n",
        "ucap.user": "from ucap import tools\nfrom ucap.tools import double as twice, TABLE\n"
        "def double(aa):\n    return aa\nresult = twice(TABLE[0]), tools.double(5), double(1)\n",
        "main": "from ucap.tools import Kept\nfrom ucap.user import result\n",
    }
    shortener = GlobalShortener(sources, ["aa", "ab", "ac"])
    assert shortener.names == {"TABLE": "ab", "double": "ac"}
    monkeypatch.setitem(sys.modules, "ucap", package := ModuleType("ucap"))
    for name, text in shortener.shortened().items():
        monkeypatch.setitem(sys.modules, name, module := ModuleType(name))
        setattr(package, name.removeprefix("ucap."), module)
        exec(text, vars(module))
    assert module.result == (6, 10, 1)
