"""The one place that builds the components for the settings. What is not used is not imported.

It is loaded on demand, and so is all that only some settings need: new settings free the old ones' code.
"""

from micropython import const

from ucap.boards.board import ALL_SIGNALS, SWITCHES_SHIFT, Board
from ucap.common import wire
from ucap.common.counters import Counters
from ucap.common.faults import Faults
from ucap.comms.can_link import CanLink
from ucap.comms.serial_link import SerialLink
from ucap.comms.telemetry import Telemetry
from ucap.contactor.contactor import Contactor
from ucap.controls import Controls
from ucap.core.core import Core
from ucap.monitoring import Monitoring
from ucap.outputs import Outputs
from ucap.protection.plausibility import Plausibility
from ucap.step import Step
from ucap.store.setting_names import MAX11068
from ucap.store.settings import Settings
from ucap.store.storage import Storage

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_SMALL_CELL_MF = const(500000)
_STACK_FRAME_MA = const(1638000)


def build(
    board: Board, storage: Storage, faults: Faults, counters: Counters, can: CanLink, serial: SerialLink
) -> tuple:
    """Returns the core, the background's work for each step, and what requests may control."""
    settings, learned = storage.settings, storage.learned
    for fault in range(wire.FAULT_PEER_TRIPPED, wire.FAULT_STRINGS_APART + 1):  # each is found again
        faults.release(fault)
    if settings.pack_coordinated:
        from ucap.pack import joining

        joining.borrow_current(settings)
    m = Monitoring(settings, learned, faults)
    front_end, balancer = (_monitor_chips if settings.module_front_end else _square_wave)(
        board, storage, faults, m
    )
    core = Core(board, settings, front_end, m.sensing, m.queue, m.wishes, counters)
    if board.wires & ALL_SIGNALS or settings.modbus_enabled:
        from ucap.core.core_wires import CoreWires

        core.wires = CoreWires(board, m.wishes, m.sensing.debouncer)
    if (
        not settings.module_front_end
        and settings.capacitance_mf < _SMALL_CELL_MF
        and front_end.scans_per_cycle > 1
    ):
        from ucap.core.scan_pace import ScanPace

        core.pace = ScanPace(settings, front_end)

    link = _dc_link(settings, faults, m)
    contactor = (joining.string_contactor if settings.pack_coordinated else contactor_for)(
        storage, faults, m, link
    )
    test = None
    if not settings.module_chemistry:
        from ucap.balancing.standstill import StandstillTest

        test = StandstillTest(
            settings,
            learned,
            faults,
            m.measured,
            m.estimates,
            m.switches,
            balancer,
            m.estimator.request_review,
        )
    telemetry = Telemetry(
        settings,
        can,
        serial,
        storage.events,
        faults,
        m.measured,
        m.estimates,
        m.limits,
        m.switches,
        m.wishes,
        m.cell_messages,
        m.queue.stack_frames,
    )
    step = Step(
        settings,
        storage.events,
        m,
        Outputs(settings, m.measured, m.switches, m.wishes, contactor, balancer, test),
        Plausibility(settings, learned, faults, m.measured, m.estimates, m.switches),
        telemetry,
    )
    controls = Controls(
        board, storage, faults, counters, can, serial, front_end, m, link, contactor, balancer, test
    )

    # The optional features. Each adds its own check or task to the step.
    if link:
        step.checks.append(link.check)
    if settings.current_range_ma > _STACK_FRAME_MA:
        from ucap.comms.wide_current import WideCurrent

        step.checks.append(WideCurrent(settings, m.measured, telemetry).step)
    learned.ledger.by_load = 0
    if not settings.fitted_current_sensor:
        from ucap.protection.unsensed_load import UnsensedLoad

        step.checks.append(UnsensedLoad(settings, m.measured, learned.ledger).step)
    told: "Any" = m  # the records that an inverter is told of; None where another module speaks
    if settings.pack_coordinated:
        controls.contactor, told = joining.join(board, storage, faults, can, core, step, contactor, balancer)
    if settings.heartbeat_ms and told:
        from ucap.comms.heartbeat import Heartbeat

        controls.heartbeat = Heartbeat(settings, faults, storage.intent, controls.contactor)
        step.checks.append(controls.heartbeat.step)
    else:
        faults.release(wire.FAULT_HEARTBEAT_LOST)
    drain = None
    if test and settings.resistor_mohm:
        from ucap.balancing.drain import Drain

        drain = test.drain = Drain(test.given, contactor, m.estimator)
    else:
        faults.release(wire.FAULT_TEST_RESISTOR_OPEN)
    if m.backup:
        from ucap.backup.verdict import Verdict

        verdict = Verdict(
            settings, learned, faults, m.measured, m.estimates, m.switches, m.backup, telemetry.send_own
        )
        step.checks.append(verdict.step)
        if drain:
            drain.verdict = verdict
    if settings.can_inverter and told:
        from ucap.comms.inverter import Inverter

        telemetry.inverter = Inverter(settings, can, faults, told.measured, told.estimates, told.limits)
    if board.wires & ALL_SIGNALS:
        from ucap.wires.signals import Signals

        step.checks.append(Signals(settings, faults, m).step)
    if switches := (board.wires & ~ALL_SIGNALS) >> SWITCHES_SHIFT:
        from ucap.wires.switch_inputs import SwitchInputs

        step.checks.append(SwitchInputs(settings, switches, m.measured, storage.intent, controls).step)
    uart = board.lend_uart(settings.modbus_enabled * settings.modbus_baud, settings.modbus_parity)
    if uart and settings.modbus_enabled:
        from ucap.modbus.line import Line
        from ucap.modbus.slave import Slave

        core.wires.line = Line(settings, uart)
        step.checks.append(Slave(core.wires.line, faults, m, controls, settings.modbus_allow_commands).step)
    faults.release(wire.FAULT_USER_CODE_FAILED)
    if _has_user_code(board):
        from ucap.wires.user_code import UserCode
        from ucap.wires.user_file import compile_user_file

        step.tasks.append(UserCode(storage, faults, can, m, controls, compile_user_file(board, faults)).step)
    return core, step, controls


def _has_user_code(board: Board) -> bool:
    try:
        return bool(board.read_file("user.py"))
    except (OSError, MemoryError):  # compiling it fails too, and is reported
        return True


def _square_wave(board: Board, storage: Storage, faults: Faults, m: Monitoring) -> "tuple[Any, Any]":
    from ucap.balancing.recharge import RechargeBalancer
    from ucap.drivers.square_wave import SquareWave

    scanner = SquareWave(board, storage.settings, m.sensing.fields, m.estimates.esr_drops)
    m.sensing.voltages.follow_scans(scanner)
    return scanner, RechargeBalancer(storage.settings, storage.learned, faults, m.measured, m.estimates)


def _monitor_chips(board: Board, storage: Storage, faults: Faults, m: Monitoring) -> "tuple[Any, Any]":
    from ucap.balancing.bleed import BleedBalancer

    settings = storage.settings
    if settings.module_front_end == MAX11068:
        from ucap.drivers.max11068 import Max11068 as Chips
    else:
        from ucap.drivers.ltc6811 import Ltc6811 as Chips  # type: ignore[assignment]

    chips = Chips(board, settings, m.sensing.fields, m.estimates.esr_drops)
    to_level = m.power.charge_to_half_c if settings.module_chemistry else None
    return chips, BleedBalancer(
        settings, faults, m.measured, m.estimates, m.limits, m.switches, m.wishes, chips.places, to_level
    )


def _dc_link(settings: Settings, faults: Faults, m: Monitoring) -> "Any":
    faults.release(wire.FAULT_ADC_DRIFT)  # the reference may now be unfitted; a real drift is found again
    if not (settings.fitted_link_divider or settings.fitted_fixed_reference):
        return None
    from ucap.protection.dc_link import DcLink

    return DcLink(settings, faults, m.measured, m.switches)


def contactor_for(storage: Storage, faults: Faults, m: Monitoring, link: "Any") -> Contactor:
    if storage.settings.fitted_contactor:
        return Contactor(storage.settings, faults, storage.events, storage.intent, m.measured, link)
    from ucap.contactor.no_contactor import NoContactor

    faults.release(wire.FAULT_CONTACTOR_WELDED)
    faults.release(wire.FAULT_CURRENT_IMPLAUSIBLE)
    return NoContactor(storage.settings, faults, storage.events, storage.intent, m.measured, link)
