"""What a scenario can do at a given time: break something, mend it, or ask the controller."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

from ultracap.client import Client, RefusedError
from ultracap.errors import InputError
from ultracap.settings_file import parse_table
from ultracap_hil.plant.monitor_chips import Failure
from ultracap_hil.rig import meter
from ultracap_hil.rig.checks import Verdict
from ultracap_hil.rig.loads import Amperes, LoadTable
from ultracap_hil.rig.module_run import Run
from ultracap_hil.rig.registry import (
    Amount,
    Cell,
    Celsius,
    Count,
    Number,
    Positive,
    Registry,
    Volts,
    between,
    convert,
    known,
)
from ultracap_protocol import messages
from ultracap_protocol.commands import OPERATIONS, RESULTS, VALUE_LIMIT
from ultracap_protocol.storage import SETTING_ROW

ACTIONS = Registry("do")

Wire = Annotated[int, lambda wire, context: between(0, context.cells)(wire, context)]
Answer = Annotated[str, lambda name, _: known(name, [*RESULTS, "any"])]
RawSettings = Annotated[Any, lambda table, context: parse_table(convert(table, dict, context))]
LinkName = Literal["serial", "can"]


# The host's requests. Each adds a check that the answer is the expected one.


def _ask(run: Run, what: str, over: str, answer: str, request: Callable[[Client], object]) -> None:
    asked_s, result = run.time_s, "ok"
    try:
        request(run.client(over))
    except RefusedError as refusal:
        result = refusal.result
    if answer != "any":
        run.answers.append(Verdict(f"answer to {what}", result, "==", answer, result == answer, asked_s))


@ACTIONS.add
def close(run: Run, *, over: LinkName = "serial", answer: Answer = "ok") -> None:
    """Ask for the contactor to close."""
    _ask(run, "close", over, answer, lambda client: client.set_contactor(True))


@ACTIONS.add
def open(run: Run, *, over: LinkName = "serial") -> None:
    """Ask for the contactor to open."""
    _ask(run, "open", over, "ok", lambda client: client.set_contactor(False))


@ACTIONS.add
def clear(run: Run, *, over: LinkName = "serial") -> None:
    """Clear the latched faults whose cause has gone."""
    _ask(run, "clear", over, "ok", Client.clear_faults)


@ACTIONS.add
def ping(run: Run, *, over: LinkName = "serial") -> None:
    """Send a request that changes nothing. The run fails if no answer comes."""
    run.client(over).check_version()


@ACTIONS.add
def request(
    run: Run,
    *,
    operation: Annotated[str, lambda name, _: known(name, OPERATIONS)],
    key: Annotated[int, between(0, 0xFFFF)] = 0,
    value: Annotated[int, between(-VALUE_LIMIT, VALUE_LIMIT)] = 0,
    over: LinkName = "serial",
    answer: Answer = "ok",
) -> None:
    """Send any request of the protocol."""
    _ask(run, operation, over, answer, lambda client: client.request(operation, key, value))


@ACTIONS.add
def configure(run: Run, *, settings: RawSettings, over: LinkName = "serial", answer: Answer = "ok") -> None:
    """Change settings."""
    _ask(run, ", ".join(settings), over, answer, lambda client: client.change_settings(settings))


@ACTIONS.add
def forget_cell(run: Run, *, cell: Cell, answer: Answer = "ok") -> None:
    """Tell the controller that a cell was replaced."""
    _ask(run, "forget_cell", "serial", answer, lambda client: client.forget_cell(cell))


# The module and its surroundings.


@ACTIONS.add
def load(run: Run, *, load: LoadTable) -> None:
    """Change to another load, whose time starts now."""
    run.plant.set_load(load(run))


@ACTIONS.add
def set_cell(run: Run, *, cell: Cell, voltage_v: Volts) -> None:
    """Put a cell at this voltage, as after a long rest."""
    run.plant.cells.settle_cell(cell, voltage_v)


@ACTIONS.add
def change_cell(
    run: Run, *, cell: Cell, esr_ohm: Positive | None = None, leakage_ohm: Positive | None = None
) -> None:
    """Give a cell another ESR or leakage."""
    model = run.plant.cells.model
    model.fast_ohm[cell - 1] = esr_ohm or model.fast_ohm[cell - 1]
    model.leakage_ohm[cell - 1] = leakage_ohm or model.leakage_ohm[cell - 1]


@ACTIONS.add
def temperature(run: Run, *, module_c: Celsius | None = None, board_c: Celsius | None = None) -> None:
    """Bring the cells and their surroundings, or the board, to a temperature at once."""
    if module_c is not None:
        run.plant.cells.temperature_c[:] = run.plant.cells.ambient_c = module_c
    if board_c is not None:
        run.plant.board_c = board_c


@ACTIONS.add
def interlock(run: Run, *, closed: bool) -> None:
    """Open or close the interlock loop."""
    run.plant.interlock_closed = closed


@ACTIONS.add
def contactor(run: Run, *, state: Literal["good", "welded", "stuck_open"]) -> None:
    """Make the contacts "welded", "stuck_open" or "good"."""
    run.plant.path.welded, run.plant.path.stuck_open = state == "welded", state == "stuck_open"


@ACTIONS.add
def vehicle_link(run: Run, *, voltage_v: Number, capacitance_f: Positive) -> None:
    """Replace what is on the far side of the contactor. A huge capacitance is a stiff supply, or a short."""
    run.plant.path.link_v, run.plant.path.link_f = voltage_v, capacitance_f


@ACTIONS.add
def precharge_resistor(run: Run, *, resistance_ohm: Positive) -> None:
    """Give the precharge resistor another value. A huge one is open."""
    run.plant.path.precharge_ohm = resistance_ohm


@ACTIONS.add
def balancer(run: Run, *, current_a: Annotated[float, between(0, 100)]) -> None:
    """Set the current that the balancer really delivers."""
    run.plant.balancer_a = current_a
    run.plant.set_outputs(run.plant.outputs, run.plant.balanced_cell)


# The measurement.


@ACTIONS.add
def open_wire(run: Run, *, wire: Wire, looks_empty: bool = False) -> None:
    """Open the sense wire above cell `wire`; 0 is the bottom one. Its cells hit the rails, or read 0 V."""
    if run.plant.chips:  # at a monitor chip it floats instead
        run.plant.chips.open_wire(wire)
    else:
        run.plant.bus.open_wire(wire, looks_empty)


@ACTIONS.add
def chip(run: Run, *, state: Failure, number: Annotated[int, between(1, 3)] = 1) -> None:
    """Make a monitor chip "hang", "reset", or be "garbled", "frozen", "dead" or "good"."""
    if not run.plant.chips or number > len(run.plant.chips.chips):
        raise InputError(f"{run.scenario.name}: the module has no monitor chip {number}")
    run.plant.chips.fail(number, state)


@ACTIONS.add
def calibrate(run: Run, *, voltages_v: tuple[Volts, Volts]) -> None:
    """Calibrate each channel by a perfect meter at two voltages. It takes some 6 s, and an open contactor."""
    cells = run.plant.cells
    meter.calibrate(run.bench, voltages_v, 0.5, lambda volts: cells.settle_at(volts + 0 * cells.inner_v))


@ACTIONS.add
def reference(run: Run, *, reads_v: Volts) -> None:
    """Make the 0 V channel clamp at this voltage, in place of its rectifier's drop."""
    run.plant.bus.channel_v[0] = reads_v


@ACTIONS.add
def mend_wires(run: Run) -> None:
    """Undo open_wire and reference."""
    run.plant.bus.mend()
    if run.plant.chips:
        run.plant.chips.open_wires.clear()


@ACTIONS.add
def sense_error(run: Run, *, cell: Cell, error_v: Volts, cycles: Count = 0) -> None:
    """Add to what the front end sees of a cell: for so many cycles, or from now on."""
    errors_v = run.plant.sense_errors_v
    errors_v[cell - 1] = error_v
    if cycles:
        run.after_cycles(cycles, lambda: errors_v.put(cell - 1, 0.0))


@ACTIONS.add
def adc(run: Run, *, stuck_at: Annotated[int, between(0, 4095)] | None = None) -> None:
    """Make the ADC return one code; without the key, mend it."""
    run.plant.adc.stuck_at = stuck_at


@ACTIONS.add
def adc_drift(run: Run, *, gain: Annotated[float, between(0.5, 2)] = 1.0) -> None:
    """Multiply all that the ADC reads, as when its reference drifts; without the key, mend it."""
    run.plant.adc.gain = gain


@ACTIONS.add
def link_divider(run: Run, *, gain: Amount = 1.0) -> None:
    """Multiply what the link's divider gives (0 is a broken wire); without the key, mend it."""
    run.plant.sensors.link_gain = gain


@ACTIONS.add
def thermistor(run: Run, *, state: Literal["good", "open", "shorted"]) -> None:
    """Make the thermistor "open", "shorted" or "good"."""
    run.plant.sensors.thermistor = state


@ACTIONS.add
def current_sensor(run: Run, *, gain: Number = 1.0, offset_a: Amperes | None = None) -> None:
    """Set the sensor's gain (0 is dead, -1 reversed) and offset; without keys, mend it."""
    run.plant.sensors.current_gain, run.plant.sensors.current_offset_a = gain, offset_a


# The controller's board and links.


@ACTIONS.add
def link(run: Run, *, over: LinkName, blocked: bool) -> None:
    """Make CAN or the serial port take no frames, as when it is unplugged or never read."""
    if over == "can":
        run.bench.harness.can_blocked = blocked
    else:
        run.bench.harness.serial_blocked = blocked


@ACTIONS.add
def twin(run: Run) -> None:
    """Put one status frame of another controller with the same node number on the bus."""
    run.bench.harness.deliver_can(messages.can_identifier(messages.STATUS, run.node), bytes(8))


@ACTIONS.add
def crash(run: Run) -> None:
    """Raise an exception inside the next cycle."""
    run.bench.harness.crash_next_scan = True
    run.bench.crashes_expected += 1


@ACTIONS.add
def flash(run: Run, *, broken: bool = False, stall_s: Annotated[float, between(0, 0.4)] = 0.045) -> None:
    """Make each write to flash fail, or take this long."""
    run.bench.harness.flash_broken = broken
    run.bench.harness.flash_stall_us = round(stall_s * 1e6)


@ACTIONS.add
def damage_settings(run: Run) -> None:
    """Flip a bit in every stored copy of the settings; it shows at the next start."""
    stored = run.bench.harness.flash
    for name in [name for name in stored if name.startswith(SETTING_ROW.file)]:
        stored[name] = stored[name][:-1] + bytes([stored[name][-1] ^ 1])


@ACTIONS.add
def power_cycle(
    run: Run, *, off_s: Annotated[float, between(0, 4e8)] = 0.0, by_watchdog: bool = False
) -> None:
    """Switch the controller off and on. The scenario's clock leaves out the time off."""
    run.bench.harness.watchdog_fired = by_watchdog
    run.power_cycle(off_s)
