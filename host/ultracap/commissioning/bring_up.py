"""The steps of a new board's first power-up, and what the controller can see of each.

The checks only read. Whoever holds the board closes the contactor, and says what the meter and the lamp show.
"""

from collections.abc import Callable, Iterator
from statistics import median
from typing import NamedTuple

from ultracap.client import Client
from ultracap.commissioning.checks import FAILED, PASSED, SKIPPED, WARNING, Check
from ultracap.commissioning.installation import fitted
from ultracap.commissioning.verification import running_checks

Finding = tuple[str, str]  # a check's result, and its detail

_ROOM_C = (5, 45)
_ZERO_SHARE = 0.01  # of the current sensor's range
_LEAST_STRING_V, _STRING_SHARE = 1.0, 0.05
_SHORTED_V = 0.15
_CHANGE_S = 1.0


class Step(NamedTuple):
    name: str
    do: str
    expect: str
    look: Callable[[Client], Iterator[Finding]] | None = None
    by_eye: bool = False  # the controller cannot see all that is expected
    lasting: bool = False  # what `look` expects is still so on a finished installation


def _finding(good: bool, detail: str) -> Finding:
    return PASSED if good else FAILED, detail


def _from_verify(client: Client, wanted: Callable[[Check], bool]) -> Iterator[Finding]:
    for check in filter(wanted, running_checks(client)):
        yield check.result, f"{check.name}: {check.detail}"


def _firmware(client: Client) -> Iterator[Finding]:
    client.check_version()
    yield from _from_verify(
        client, lambda check: check.name in ("reference channel", "fixed reference", "timing")
    )


def _sensors(client: Client) -> Iterator[Finding]:
    status = client.status()
    if fitted(client, "thermistor"):
        celsius = None if "thermistor_failed" in status["faults"] else status["temperature_c"]
        if celsius is None:
            yield FAILED, "the thermistor is open or shorted"
        else:
            yield PASSED if _ROOM_C[0] <= celsius <= _ROOM_C[1] else WARNING, f"{celsius:g} °C"
    if fitted(client, "current_sensor") and status["state"] in ("open", "tripped"):
        amperes, zero_a = status["current_a"], _ZERO_SHARE * float(client.setting("current.range_a"))
        if amperes is None or "current_implausible" in status["faults"]:
            yield FAILED, "the current sensor does not read zero; check its wires, then run ultracap clear"
        else:
            yield _finding(abs(amperes) <= zero_a, f"{amperes:g} A")


def _interlock(is_open: bool) -> Callable[[Client], Iterator[Finding]]:
    def look(client: Client) -> Iterator[Finding]:
        if fitted(client, "interlock"):
            seen = "interlock_open" in client.status()["faults"]
            yield _finding(seen == is_open, f"the loop is {'open' if seen else 'closed'}")

    return look


def _equal_string(client: Client) -> Iterator[Finding]:
    cells = client.status()["cells"]
    if unread := [str(cell["cell"]) for cell in cells if cell["voltage_v"] is None or cell["open_wire"]]:
        yield FAILED, f"no reading, or an open wire, at cell {', '.join(unread)}"
        return
    middle_v = median(cell["voltage_v"] for cell in cells)
    yield _finding(middle_v >= _LEAST_STRING_V, f"{len(cells)} cells at about {middle_v:.2f} V")
    for cell in cells:
        if abs(cell["voltage_v"] - middle_v) > _STRING_SHARE * max(middle_v, _LEAST_STRING_V):
            yield FAILED, f"cell {cell['cell']} reads {cell['voltage_v']:.2f} V"


def _first_is_shorted(client: Client) -> Iterator[Finding]:
    """A leap to 0 V also counts as an open wire, after which the cell may have no reading."""
    cells = client.status()["cells"]
    empty = [cell["cell"] for cell in cells if abs(cell["voltage_v"] or 0) < _SHORTED_V]
    yield _finding(empty == [1], f"at 0 V: {', '.join(f'cell {cell}' for cell in empty) or 'no cell'}")


def _closed(client: Client) -> Iterator[Finding]:
    if fitted(client, "contactor"):
        wait_s = _CHANGE_S + float(client.setting("contactor.precharge_timeout_s"))
        state = client.wait_for_status(lambda status: status["state"] != "precharging", wait_s)["state"]
        yield _finding(state == "closed", ", ".join([f"the state is {state}", *client.status()["faults"]]))


def _overvoltage(client: Client) -> Iterator[Finding]:
    status = client.status()
    seen = "overvoltage" in status["faults"]
    yield _finding(seen, f"{'' if seen else 'no '}overvoltage at {status['stack_voltage_v']} V")


def _module(client: Client) -> Iterator[Finding]:
    doubts = list(_from_verify(client, lambda check: check.result in (FAILED, WARNING)))
    yield from doubts or [(PASSED, "every check of the running firmware")]


STEPS = (
    Step(
        "supplies",
        "With no Pico and no plug but the supply's, switch on, limited to 0.5 A",
        "against GND: P15V 15 V, P5V 5 V, VREF 3.3 V, STACK_OK 4.8 V. Against V_GND: V_5V 5 V. "
        "Against B_GND: B_12V 12 V",
        by_eye=True,
    ),
    Step(
        "firmware",
        "Fit the three jumpers, and a Pico after `ultracap flash --board ultracap`. Set `module.cells`",
        "the lamp PERMIT lights within 10 s. The 0 V channel reads two diodes",
        _firmware,
        by_eye=True,
        lasting=True,
    ),
    Step(
        "watchdog",
        "Hold the Pico's RUN pin to GND, then let it go",
        "the lamp goes dark within 1 s, and lights again after the start",
        by_eye=True,
    ),
    Step(
        "sensors",
        "Plug in the current sensor and the thermistor. Set `current.range_a`, then `ultracap clear`",
        "room temperature, and about 0 A",
        _sensors,
        lasting=True,
    ),
    Step("interlock open", "Leave IN1 open", "the fault `interlock_open`", _interlock(is_open=True)),
    Step(
        "interlock closed", "Join IN1 to 0 V", "that fault has gone", _interlock(is_open=False), lasting=True
    ),
    Step(
        "string",
        "Wire a string of 100 Ω resistors to SENSE as you would the cells. Give each 2 V from a second "
        "supply, limited to 50 mA. Then `ultracap clear`",
        "all cells read alike, within 5 %",
        _equal_string,
    ),
    Step("order", "Short the lowest resistor", "cell 1 reads 0 V, and no other", _first_is_shorted),
    Step(
        "coils",
        "Take the short away. Plug in the coils, with no load on their contacts. Then `ultracap clear` and "
        "`ultracap contactor close`",
        "the precharge relay closes, then the contactor",
        _closed,
        by_eye=True,
    ),
    Step(
        "cut-off",
        "Raise the string slowly to 3 V a resistor",
        "at 2.85 V the firmware trips, and at 2.9 V the lamp goes dark",
        _overvoltage,
        by_eye=True,
    ),
    Step(
        "module",
        "In the string's place, plug in a module that is nearly empty, and then its balancing wires. "
        "Enter its data sheet, then `ultracap clear`",
        "every check of `ultracap verify` passes",
        _module,
        lasting=True,
    ),
)


def look_at(step: Step, client: Client) -> Check:
    """The worst that the controller sees."""
    findings = list(step.look(client)) if step.look else []
    for result in (FAILED, WARNING, PASSED):
        if details := [detail for found, detail in findings if found == result]:
            return Check(step.name, result, "; ".join(details))
    return Check(step.name, SKIPPED, "its parts are not fitted, or are in use")
