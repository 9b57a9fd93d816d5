"""Times the flashed firmware on the emulated Pico, while it does everything that it can do at once."""

import itertools
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from ultracap.boards import read_board
from ultracap.errors import DeviceError
from ultracap.flashing.package import BOARD_FILE, MAIN, prepared_firmware
from ultracap.flashing.user_file import USER_FILE
from ultracap.settings_file import parse_table
from ultracap_hil.bench import matching_settings
from ultracap_hil.emulator.cache import FlashCache
from ultracap_hil.emulator.controller import EmulatedController
from ultracap_hil.emulator.profiler import LIST_FUNCTIONS, Profiler
from ultracap_hil.emulator.stopwatch import Stopwatch
from ultracap_hil.emulator.storage import with_stored_files
from ultracap_hil.pack.peers import Peers, with_peers
from ultracap_hil.plant import loads
from ultracap_hil.plant.plant import Plant
from ultracap_hil.plant.spec import PlantSpec
from ultracap_hil.wiring.flash_image import flash_with, settings_in_force
from ultracap_hil.wiring.harness import Harness
from ultracap_protocol import messages
from ultracap_protocol.commands import INFO, OPERATIONS
from ultracap_protocol.faults import FAULT_NAMES
from ultracap_protocol.framing import encode_frame
from ultracap_protocol.settings import SETTINGS

# The pulse waits for the balancer to start and settle. Its window closes at 9.3 s, and is solved and saved by
# 14 s. A longer run goes on to the longest window.
_LOAD = [(2.8, 0), (0.5, -200), (6.7, 0), *[(2, 100), (2, -100)] * 1000]
_REQUEST_CYCLES = 7  # so that requests meet every other periodic task in turn
_CLOCK_HZ = 125e6
_FILLING_CYCLES = 2  # of the cache, which starts empty
_BEHIND_CYCLES = 20  # the background may lag the core by this
_BEFORE_TICK = 0.7  # of a period
_PATIENCE_STEPS = 1000
_RETRY_STEPS = 15

# main.py runs as it is, but finds this in place of the scheduler's endless loop. `x.{name}` is an attribute.
_MEASURED_RUN = """
import gc, time
from ucap.scheduler import Scheduler
def collected(name):
    gc.collect()
    print(name, gc.mem_free())
def run(board):
    scheduler = Scheduler(board)
    estimator = scheduler.{background}.{step}.{monitoring}.{estimator}
    if {first!r}:
        scheduler.{background}.{core}.{paused} = True
        exec({first!r}, dict(board=board))
        scheduler.{background}.{core}.{paused} = False
    print("begun 0")
    solving, work = 0, scheduler.{background}.{step}
    while work.{number} < {cycles}:
        scheduler.{step}()
        solving += estimator.{windows}.{closed_rows} > 0
        if solving == 30:
            solving += 1
            collected("solving")
    before = gc.mem_alloc()
    time.sleep_ms(80)  # the core runs alone
    print("allocated", gc.mem_alloc() - before)
    for _ in range(30):
        scheduler.{step}()
    while estimator.{_job}:
        scheduler.{step}()
    collected("heap")
    while True:
        scheduler.{step}()
"""
_MODBUS_READ = bytes.fromhex("01 04 0000 002a 71d5")  # all of the module's registers, from address 1
_MODBUS_CYCLES = 25
_HEARTBEAT_CYCLES = 25
_SETTINGS_DAMAGED = 1 << FAULT_NAMES.index("settings_damaged")
_ATTRIBUTE = re.compile(r"\.{(\w+)}")
_FIGURE = re.compile(rb"(begun|solving|allocated|heap) (\d+)\r")


@dataclass(frozen=True)
class Method:
    profile: bool = False
    cache: bool = True
    warm_up_cycles: int = 0  # run before the timed ones, and far quicker
    board: str = "pico"  # one of BOARDS
    wires: bool = False  # five signals and switches on the Pico's free pins
    user_code: bytes = b""


def _request(number: int, operation: str, key: int) -> bytes:
    fields = {
        "operation": list(OPERATIONS).index(operation),
        "sequence": number % 256,
        "key": key,
        "value": 0,
    }
    return messages.REQUEST.build(fields)


def _in_units(key: str, in_force: Mapping[str, int]) -> float:
    return float(SETTINGS[key].from_raw(in_force[key]))


def _harness(settings: Mapping[str, int], in_force: Mapping[str, int], wires: bool) -> Harness:
    front_end: Any = SETTINGS["module.front_end"].from_raw(in_force["module.front_end"])
    spec = PlantSpec(cells=in_force["module.cells"], cell_start_v={1: 2.0}, front_end=front_end)
    if front_end != "square_wave":  # full enough to be bled
        spec = replace(spec, start_v=2.4, cell_start_v={1: 2.3})
    spec = replace(
        spec,
        current_range_a=_in_units("current.range_a", in_force),
        test_resistor_ohm=_in_units("backup.resistor_ohm", in_force),
        has_fixed_reference=bool(in_force["fitted.fixed_reference"]),
        has_link_divider=bool(in_force["fitted.link_divider"]),
    )
    if wires:
        spec = replace(spec, wires=["ok", "ready", "heartbeat", "clear", "spare_1"])
    if wires and spec.test_resistor_ohm:  # which takes one of their pins
        spec = replace(spec, wires=spec.wires[:-1])
    chosen = parse_table(matching_settings(spec) | {"contactor.auto_close": True}) | dict(settings)
    harness = Harness(Plant(spec), flash_with(chosen))
    harness.plant.set_load(loads.steps(_LOAD))
    return harness


class _Run:
    def __init__(
        self, firmware: bytes, harness: Harness, in_force: Mapping[str, int], cycles: int, profile: bool
    ) -> None:
        main = (
            prepared_firmware()
            .texts[MAIN]
            .encode()
            .replace(b"ucap.scheduler import run", b"measured_run import run")
        )
        if profile:  # it knows functions by their addresses, which must stay
            main = main.replace(b"OnDemand.frees = not from_source", b"")
        short_names = prepared_firmware().short_names
        program, listing = (
            _ATTRIBUTE.sub(lambda name: "." + short_names.get(name[1], name[1]), text)
            for text in (_MEASURED_RUN, LIST_FUNCTIONS)
        )
        measured = program.format(first=listing * profile, cycles=cycles).encode()
        firmware = with_stored_files(firmware, {"main.py": main, "lib/measured_run.py": measured})
        self.harness, self._node = harness, in_force["can.node"]
        self._polled = in_force["modbus.enabled"]
        self._expects_heartbeat = in_force["can.heartbeat_s"]
        self._status_id = messages.can_identifier(messages.STATUS, 0)  # as the defaults send it
        self.said = bytearray()
        self.frames: list[tuple[int, bytes]] = []
        self.cycles = 0
        self.tripped = False
        harness.on_can = self._hear
        harness.on_serial = self.said.extend
        self.controller = EmulatedController(firmware, harness)
        self._peers = (
            Peers(in_force, self.controller.wiring.can.deliver) if in_force["pack.coordinated"] else None
        )

    def _hear(self, identifier: int, data: bytes) -> None:
        self.frames.append((identifier, data))
        if identifier == self._status_id and int.from_bytes(data[1:5], "little") & _SETTINGS_DAMAGED:
            raise DeviceError("these settings leave too little heap, so the firmware has set them aside")
        if identifier == self._status_id + self._node:
            self.tripped |= data[0] == messages.STATES.index("tripped")
        if self._peers:
            self._peers.hear(identifier, data)

    def cycle(self) -> None:
        request = _request(self.cycles, "get_setting", SETTINGS["protection.overvoltage_v"].number)
        if self.cycles % (2 * _REQUEST_CYCLES) == 0:
            self.harness.serial_in += encode_frame(messages.REQUEST.serial_type, request)
        elif self.cycles % _REQUEST_CYCLES == 0:
            self._deliver(request)
        if self._expects_heartbeat and self.cycles % _HEARTBEAT_CYCLES == 1:
            beat = _request(self.cycles, "heartbeat", 0)
            self.harness.serial_in += encode_frame(messages.REQUEST.serial_type, beat)
        if self._polled and self.cycles % _MODBUS_CYCLES == 0:
            self.harness.uart.deliver(_MODBUS_READ)
        self.cycles += 1
        self._step()

    def figures_up_to(self, last: str) -> dict[str, int]:
        """What the measured run has printed."""
        self._step_until(lambda: re.search(last.encode() + rb" \d+\r", self.said))
        return {name.decode(): int(value) for name, value in _FIGURE.findall(self.said)}

    def info(self, name: str) -> int:
        request = _request(0, "get_info", list(INFO).index(name))
        reply_id = messages.can_identifier(messages.REPLY, self._node)
        self.frames.clear()
        steps = itertools.count()

        def replies() -> list[bytes]:
            if next(steps) % _RETRY_STEPS == 0:  # among a pack's frames, the chip may have no room for it
                self._deliver(request)
            return [data for at, data in self.frames if at == reply_id and data[1:4] == request[1:4]]

        reply = self._step_until(replies)[0]
        return int.from_bytes(reply[4:], "little")

    def _deliver(self, request: bytes) -> None:
        self.harness.deliver_can(messages.can_identifier(messages.REQUEST, self._node), request)

    def _step(self) -> None:
        if self._peers:
            self._peers.cycle(self.harness.plant.current_a)
        self.controller.step()
        if self.harness.crashes:
            raise DeviceError(f"the firmware crashed: {' '.join(self.harness.crashes[0].split())}")

    def _step_until(self, look: Callable[[], Any]) -> Any:
        for _ in range(_PATIENCE_STEPS):
            if found := look():
                return found
            self._step()
        raise DeviceError("the firmware on the emulated Pico does not answer")


def time_firmware(
    firmware: bytes,
    cycles: int,
    settings: Mapping[str, int] | None = None,
    method: Method = Method(),
    on_progress: Callable[[float], None] = lambda cycles: None,
) -> dict[str, Any]:
    """`firmware` is a flashed Pico's flash, and `settings` are {key: raw}."""
    pin_map = read_board(method.board)
    keys = {setting.number: key for key, setting in SETTINGS.items()}
    chosen = {keys[number]: raw for number, raw in pin_map.pins["SETTING_DEFAULTS"]} | dict(settings or {})
    chosen = dict(with_peers(chosen))
    in_force = settings_in_force(chosen)
    harness = _harness(chosen, in_force, method.wires)
    if method.user_code:
        harness.flash[USER_FILE] = method.user_code
    if method.board != "pico":
        harness.flash[BOARD_FILE] = pin_map.stored()
    untimed = 1 + method.warm_up_cycles + _FILLING_CYCLES
    run = _Run(firmware, harness, in_force, untimed + cycles + _BEHIND_CYCLES, method.profile)
    pico, plant = run.controller.pico, harness.plant
    run.figures_up_to("begun")
    listing = run.said.decode(errors="replace")
    for _ in range(method.warm_up_cycles):
        run.cycle()
    cache = FlashCache(pico, method.board) if method.cache else None
    watch = Stopwatch(pico, cache, Profiler(pico, listing) if method.profile else None)
    period_s = _in_units("scan.period_s", in_force)
    # A step ends near the end of the core's work, so this lies between two of its ticks.
    watch.end_cycles_every(period_s, _BEFORE_TICK * period_s)
    for _ in range(_FILLING_CYCLES):
        run.cycle()
    watch.forget()
    run.frames.clear()
    began_s, scans, balanced = pico.time_s, run.controller.front_end.scans, 0
    for cycle in range(cycles):
        run.cycle()
        balanced += bool(plant.balanced_cell or plant.bleeding.any())
        on_progress(cycle + 1)
    times, tripped = watch.stop(), run.tripped
    result: dict[str, Any] = {
        "period_s": period_s,
        "cycles": cycles,
        "scans_per_s": round((run.controller.front_end.scans - scans) / (pico.time_s - began_s)),
        "scan_s": round(run.controller.front_end.longest_s, 6),
        "can_frames": len(run.frames),
    }
    printed = run.figures_up_to("heap")
    result |= {
        "allocated_bytes": printed["allocated"],
        "heap_free_bytes": printed["heap"],
        "heap_free_solving_bytes": printed.get("solving"),
        "missed_deadlines": run.info("missed_deadlines"),
        "busy_worst_s": run.info("busy_worst_us") / 1e6,
        "busy_mean_s": times["cpu_mean_s"],
        "dropped_frames": run.info("can_dropped") + run.info("serial_dropped"),
        "front_end_errors": run.info("front_end_errors"),
        "windows_solved": run.info("windows_solved"),
        "balancing_cycles": balanced,
        "tripped": tripped,
        "cells": plant.spec.cells,
        "front_end": plant.spec.front_end,
        "board": method.board,
        "clock_hz": _CLOCK_HZ,
    }
    return result | times
