"""What a check can look at: the pins, the frames on the links, and the plant's truth. Never the firmware."""

from typing import Annotated, Any, Literal

import numpy as np

from ultracap.state import ModuleState
from ultracap_hil.plant.scan_trace import pins
from ultracap_hil.rig.checks import ASKED, AT_THE_END, COUNTED, HEARD, PINS, Value
from ultracap_hil.rig.counters import CounterName
from ultracap_hil.rig.module_run import Run
from ultracap_hil.rig.registry import Cell, EventName, FaultName, Function, Registry, known
from ultracap_hil.wiring.harness import TICKS_MASK
from ultracap_protocol.commands import INFO
from ultracap_protocol.settings import SETTINGS

QUANTITIES = Registry("quantity")


def _cell_keys() -> list[str]:
    state = ModuleState()
    state.cell_count = 1
    return list(state.status()["cells"][0])


ModuleKey = Annotated[
    str, lambda key, _: known(key, [key for key in ModuleState().status() if key not in _LISTS])
]
CellKey = Annotated[str, lambda key, _: known(key, _cell_keys())]
_LISTS = ("cells", "faults", "outputs")


def total(function: Function) -> Function:
    AT_THE_END.add(function)
    return QUANTITIES.add(function)


def asked(function: Function) -> Function:
    ASKED.add(function)
    return total(function)


def heard(function: Function) -> Function:
    HEARD.add(function)
    return QUANTITIES.add(function)


def counted(function: Function) -> Function:
    COUNTED.add(function)
    return total(function)


# The pins.


@QUANTITIES.add
def output(run: Run, *, pin: Literal["contactor", "precharge", "fan", "charger", "test_resistor"]) -> bool:
    """Whether the "contactor", "precharge", "fan", "charger" or "test_resistor" pin is on."""
    return bool(run.plant.outputs & getattr(pins, f"{pin.upper()}_OUTPUT"))


@QUANTITIES.add
def outputs_safe(run: Run) -> bool:
    """Whether contactor, precharge, charger and balancer are all off. A cell over its rating may bleed."""
    return run.plant.outputs_safe


@QUANTITIES.add
def balanced_cell(run: Run) -> int:
    """The cell that the balancer is connected to; 0 for none."""
    return run.plant.balanced_cell


@QUANTITIES.add
def cells_bleeding(run: Run) -> int:
    """How many of the monitor chips' bleed switches are closed."""
    return int(run.plant.bleeding.sum())


PINS.update((output, outputs_safe))


# The plant's truth.


@QUANTITIES.add
def contacts_closed(run: Run) -> bool:
    """Whether the contactor's contacts touch."""
    return run.plant.path.closed


@QUANTITIES.add
def current_a(run: Run) -> float:
    """The true current at that instant, ripple included."""
    return run.plant.current_a


@QUANTITIES.add
def cell_v(run: Run, *, cell: Cell) -> float:
    """A cell's true voltage."""
    return float(run.plant.cell_v[cell - 1])


@QUANTITIES.add
def highest_cell_v(run: Run) -> float:
    """The highest true cell voltage."""
    return float(run.plant.cell_v.max())


@QUANTITIES.add
def lowest_cell_v(run: Run) -> float:
    """The lowest true cell voltage."""
    return float(run.plant.cell_v.min())


@QUANTITIES.add
def spread_v(run: Run) -> float:
    """From the lowest true cell voltage to the highest."""
    return float(np.ptp(run.plant.cell_v))


@QUANTITIES.add
def temperature_c(run: Run) -> float:
    """The hottest cell's true temperature."""
    return float(run.plant.cells.temperature_c.max())


@total
def inrush_a(run: Run) -> float:
    """The largest current that closing the contacts has caused."""
    return run.plant.path.inrush_a


@total
def broken_a(run: Run) -> float:
    """The largest current that opening the contacts has broken."""
    return run.plant.path.broken_a


@total
def balancer_charge_as(run: Run, *, cell: Cell | None = None) -> float:
    """What the balancer has put into a cell, or into all."""
    given = run.plant.balancer_given_c
    return float(given[cell - 1] if cell else given.sum())


# The frames.


@heard
def fault(run: Run, *, kind: FaultName) -> bool:
    """Whether the latest status frame on CAN shows this fault."""
    return kind in (run.reported("faults") or ())


@heard
def ready(run: Run) -> bool:
    """Whether the latest status frame says that charging and balancing are done."""
    return "ready" in (run.reported("outputs") or ())


@heard
def reported(run: Run, *, key: ModuleKey) -> Any:
    """A value of `ultracap status --json`, from the latest CAN frames."""
    return run.reported(key)


@total
def cell_reported(run: Run, *, cell: Cell, key: CellKey) -> Any:
    """One cell's value of `ultracap status --json`."""
    return run.bench.status()["cells"][cell - 1][key] if run.reported("cell_count") else None


@total
def cells_flagged(run: Run, *, key: CellKey) -> int:
    """How many cells have this flag or estimate, such as "weak" or "esr_ohm"."""
    return sum(bool(cell[key]) for cell in run.bench.status()["cells"])


def _events(run: Run, kind: str, cell: int | None) -> list[dict[str, Any]]:
    return [e for e in run.bench.heard.events if e["kind"] == kind and cell in (None, e["cell"])]


@total
def events(run: Run, *, kind: EventName, cell: Cell | None = None) -> int:
    """How many such events were sent on CAN since power-on."""
    return len(_events(run, kind, cell))


@total
def event_value(run: Run, *, kind: EventName, cell: Cell | None = None) -> float | None:
    """The value of the latest such event."""
    return next((event["value"] for event in reversed(_events(run, kind, cell))), None)


@QUANTITIES.add
def silence_s(run: Run, *, over: Literal["serial", "can"]) -> float:
    """The time since a sample came over "serial", or the frame 0x200 over "can"."""
    return run.bench.time_s - run.heard_s[over]


@total
def clock_wraps(run: Run) -> int:
    """How often the board's microsecond clock has wrapped."""
    harness = run.bench.harness
    return int((harness.time_us + harness.ticks_us) // (TICKS_MASK + 1))


@counted
def wraps(run: Run, *, key: CounterName) -> int:
    """How often a counter in the frames has wrapped: "sample_time", "sample_cycle", "stack_counter",
    "event_number" or "reply_sequence"."""
    return run.counters.wraps[key]


@counted
def skips(run: Run, *, key: Literal["sample_cycle", "stack_counter", "event_number"]) -> int:
    """How often "sample_cycle", "stack_counter" or "event_number" has not risen by exactly 1."""
    return run.counters.skips[key]


# The frames against the truth.


@QUANTITIES.add
def voltage_error_v(run: Run) -> float | None:
    """How far the highest or the lowest cell voltage on CAN is from the truth."""
    highest_v, lowest_v = run.reported("highest_v"), run.reported("lowest_v")
    if highest_v is None:
        return None
    return float(max(abs(highest_v - highest_cell_v(run)), abs(lowest_v - lowest_cell_v(run))))


@total
def esr_error_ohm(run: Run) -> float | None:
    """The largest error of a cell's ESR; none while a cell has no estimate."""
    esr_ohm = [cell["esr_ohm"] for cell in run.bench.status()["cells"]]
    return float(abs(esr_ohm - run.plant.cells.model.fast_ohm).max()) if esr_ohm and all(esr_ohm) else None


@total
def capacitance_error_percent(run: Run) -> float | None:
    """The largest error of a cell's capacitance; none while a cell has no estimate."""
    cells = run.bench.status()["cells"]
    if not cells or not all(cell["capacitance_f"] for cell in cells):
        return None
    true_f = run.plant.cells.model.fast_capacitance_f([cell["capacitance_at_v"] for cell in cells])
    return 100 * float(abs([cell["capacitance_f"] for cell in cells] / true_f - 1).max())


# Asked over the serial port.


@asked
def counter(run: Run, *, key: Annotated[str, lambda key, _: known(key, INFO)]) -> int:
    """A row of the information table. An error counter named here is spared the closing check."""
    return run.counter(key)


@asked
def setting(run: Run, *, key: Annotated[str, lambda key, _: known(key, SETTINGS)]) -> Value:
    """The value in force."""
    return run.client().setting(key)


@asked
def logged_s(run: Run, *, kind: EventName, cell: Cell | None = None) -> float | None:
    """When the event log says that the latest such event came, on the scenario's clock."""
    client = run.client()
    for number in reversed(client.event_numbers()):
        event = client.event(number)
        if event and event["kind"] == kind and cell in (None, event["cell"]):
            return float(event["time_s"]) + run.started_s[min(event["boot"], len(run.started_s)) - 1]
    return None
