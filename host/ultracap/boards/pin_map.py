"""A board file's tables: what they may hold, whether the chip can do that, and the firmware's form of it."""

from collections.abc import Callable, Iterator, Mapping
from itertools import combinations
from typing import Any, NamedTuple

from ultracap.errors import InputError
from ultracap_protocol.settings import SETTINGS

Table = Mapping[str, Any]


class Chip(NamedTuple):
    pins: int
    analog: range


CHIPS = {
    "rp2040": Chip(30, range(26, 30)),
    "rp2350a": Chip(30, range(26, 30)),
    "rp2350b": Chip(48, range(40, 48)),
}

# In the order of their bits in device/ucap/boards/board.py.
SIGNALS = (
    *("ok", "warning", "no_warning", "ready", "charge_allowed", "discharge_allowed", "heartbeat"),
    *("spare_1", "spare_2", "spare_3", "spare_4"),
)
SWITCHES = ("enable", "clear", "test")

_SWITCHING = ("contactor", "precharge", "fan", "charger")
_SPI = ("clock", "out", "in")
# Each table's required keys, and its optional ones.
_KEYS = {
    "outputs": ((), (*_SWITCHING, "test_resistor", "rs485_driver", *SIGNALS)),
    "inputs": ((), ("current", "thermistor", "interlock", "auxiliary", "multiplexer", *SWITCHES)),
    "uart": (("tx", "rx"), ()),
    "can": (_SPI, ("select", "crystal_hz")),
    "square_wave": (("first_line", "bus"), ("balancer_on", "balancer_latch")),
    "ltc6811": ((*_SPI, "select"), ()),
    "max11068": (("scl", "sda"), ()),
    "monitor_chips": ((), ("enable",)),
    "other": ((), ("held_low", "held_high", "taken")),
}
_FRONT_ENDS = ("square_wave", "ltc6811", "max11068")
_ANALOG = ("inputs.current", "inputs.thermistor", "square_wave.bus")
_CRYSTALS_HZ = (8_000_000, 16_000_000)
_SCAN_LINES = 9
_PIO_PINS = 32
_MULTIPLEXER_LINES = 0b110


class _Bus(NamedTuple):
    """The RP2040's and RP2350's table of pin functions repeats, so a pin's number gives both."""

    name: str
    roles: tuple[str | None, ...]
    unit: Callable[[int], int]


_SPI_BUS = _Bus("SPI", ("in", None, "clock", "out"), lambda pin: pin >> 3 & 1)
_BUSES = {
    "uart": _Bus("UART", ("tx", "rx", None, None), lambda pin: pin + 4 >> 3 & 1),
    "can": _SPI_BUS,
    "ltc6811": _SPI_BUS,
    "max11068": _Bus("I2C", ("sda", "scl"), lambda pin: pin >> 1 & 1),
}


class _Use(NamedTuple):
    key: str
    pin: int
    front_ends: frozenset[str]  # that need it


def _check_form(table: Table) -> None:
    for name, section in table.items():
        if name not in _KEYS or not isinstance(section, dict):
            raise InputError(f"{name!r:.40} is not one of the tables {', '.join(_KEYS)}")
        required, optional = _KEYS[name]
        for key, value in section.items():
            if key not in required + optional:
                raise InputError(f"[{name}] has no key {key!r:.40}; it has {', '.join(required + optional)}")
            listed = name == "other"
            if isinstance(value, list) != listed or (listed and any(type(n) is not int for n in value)):
                raise InputError(f"{name}.{key} is {'a list of numbers' if listed else 'one number'}")
            if not listed and type(value) is not int:
                raise InputError(f"{name}.{key} is a whole number, not {value!r:.40}")
        if missing := [key for key in required if key not in section]:
            raise InputError(f"[{name}] needs {', '.join(missing)}")
    balancer = "balancer_latch" in table.get("square_wave", {})
    if balancer and "can" not in table:
        raise InputError(
            "the balancer shares the SPI of [can]; without a CAN chip, leave out only its select"
        )
    if "can" in table and "select" not in table["can"] and (not balancer or "crystal_hz" in table["can"]):
        raise InputError("[can] needs select")
    if "rs485_driver" in table.get("outputs", {}) and "uart" not in table:
        raise InputError("outputs.rs485_driver needs the table [uart]")
    if not table.keys() & _FRONT_ENDS:
        raise InputError(f"no front end has pins; add one of the tables {', '.join(_FRONT_ENDS)}")
    if table.get("can", {}).get("crystal_hz", _CRYSTALS_HZ[-1]) not in _CRYSTALS_HZ:
        raise InputError(f"can.crystal_hz is {' or '.join(map(str, _CRYSTALS_HZ))}")
    if "square_wave" in table and "multiplexer" in table.get("inputs", {}):
        raise InputError("with [square_wave], its second and third lines drive the multiplexer")


def _uses(table: Table) -> Iterator[_Use]:
    always, with_chips = frozenset(_FRONT_ENDS), frozenset(_FRONT_ENDS[1:])
    for name, section in table.items():
        needed = (
            frozenset({name}) if name in _FRONT_ENDS else with_chips if name == "monitor_chips" else always
        )
        for key, value in section.items():
            if key == "first_line":
                for line in range(_SCAN_LINES):
                    shared = _MULTIPLEXER_LINES >> line & 1
                    yield _Use(f"{name}.{key} + {line}", value + line, always if shared else needed)
            elif key == "multiplexer":
                yield from (_Use(f"{name}.{key} + {line}", value + line, always) for line in range(2))
            elif name == "other":
                yield from (_Use(f"{name}.{key}", pin, always) for pin in value)
            elif key != "crystal_hz":
                yield _Use(f"{name}.{key}", value, with_chips if key == "charger" else needed)


def _unit(table: Table, name: str) -> int:
    bus = _BUSES[name]
    pins = {role: table[name][role] for role in bus.roles if role}
    for role, pin in pins.items():
        if bus.roles[pin % len(bus.roles)] != role:
            raise InputError(f"{name}.{role}: GP{pin} cannot be the {role!r} of an {bus.name} unit")
    units = {role: bus.unit(pin) for role, pin in pins.items()}
    if len(set(units.values())) > 1:
        told = ", ".join(f"{role} to {bus.name}{unit}" for role, unit in units.items())
        raise InputError(f"the pins of [{name}] belong to different units: {told}")
    return next(iter(units.values()))


def check_pins(table: Table, chip: Chip) -> None:
    """One front end runs at a time, so pins that only different ones need may be the same."""
    _check_form(table)
    uses = list(_uses(table))
    for use in uses:
        most = min(chip.pins, _PIO_PINS) if "+" in use.key else chip.pins
        if not 0 <= use.pin < most:
            raise InputError(f"{use.key} is GP{use.pin}, but must be GP0 to GP{most - 1}")
        if use.key in _ANALOG and use.pin not in chip.analog:
            raise InputError(f"{use.key} needs an analogue pin, GP{chip.analog[0]} to GP{chip.analog[-1]}")
    for one, other in combinations(uses, 2):
        if one.pin == other.pin and one.front_ends & other.front_ends:
            raise InputError(f"GP{one.pin} is used twice: by {one.key} and {other.key}")
    units = {name: _unit(table, name) for name in _BUSES if name in table}
    if "can" in units and units.get("ltc6811") == units["can"]:
        raise InputError(f"[can] and [ltc6811] both use SPI{units['can']}; each needs a unit of its own")


def firmware_pins(table: Table) -> dict[str, Any]:
    """Of a checked table."""

    def pins(name: str, *keys: str) -> list[int | None]:
        return [table.get(name, {}).get(key) for key in keys]

    def bus(name: str, *keys: str) -> list[int | None] | None:
        return [_unit(table, name), *pins(name, *keys)] if name in table else None

    def if_any(name: str, *keys: str) -> list[int | None]:
        return pins(name, *keys) if table.get(name, {}).keys() & keys else []

    multiplexer, other = pins("inputs", "multiplexer")[0], table.get("other", {})
    if "square_wave" in table:
        first_line, lines = table["square_wave"]["first_line"], (1 << _SCAN_LINES) - 1
    else:
        first_line, lines = (0, 0) if multiplexer is None else (multiplexer - 1, _MULTIPLEXER_LINES)
    front_end = SETTINGS["module.front_end"]
    fitted = next(name for name in _FRONT_ENDS if name in table)
    return {
        "FIRST_SCAN_LINE": first_line,
        "WIRED_LINES": lines,
        "ANALOG_INPUTS": pins("square_wave", "bus") + pins("inputs", "current", "thermistor"),
        "OUTPUTS": pins("outputs", *_SWITCHING),
        "INPUTS": pins("inputs", "interlock", "auxiliary"),
        "TEST_RESISTOR": pins("outputs", "test_resistor")[0],
        "SIGNALS": if_any("outputs", *SIGNALS),
        "SWITCHES": if_any("inputs", *SWITCHES),
        "RS485_DRIVER": pins("outputs", "rs485_driver")[0],
        "BALANCER_ON": pins("square_wave", "balancer_on")[0],
        "BALANCER_LATCH": pins("square_wave", "balancer_latch")[0],
        "HELD_LOW": other.get("held_low", []),
        "HELD_HIGH": other.get("held_high", []),
        "UART": bus("uart", "tx", "rx"),
        "SPI": bus("can", *_SPI),
        "CAN_SELECT": pins("can", "select")[0],
        "CAN_CRYSTAL_HZ": table.get("can", {}).get("crystal_hz", _CRYSTALS_HZ[-1]),
        "MONITOR_I2C": bus("max11068", "scl", "sda"),
        "MONITOR_SPI": bus("ltc6811", *_SPI),
        "MONITOR_SELECT": pins("ltc6811", "select")[0],
        "MONITOR_ENABLE": pins("monitor_chips", "enable")[0],
        "SETTING_DEFAULTS": [] if "square_wave" in table else [[front_end.number, front_end.to_raw(fitted)]],
    }
