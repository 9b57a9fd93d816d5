"""A controller on the bench: the firmware on a target, the plant at its pins, and a host on its links."""

from collections.abc import Callable, Mapping, MutableMapping
from types import TracebackType
from typing import Any, Self

from ultracap.client import Client, RefusedError
from ultracap.errors import DeviceError
from ultracap.links.link import Link, Packet
from ultracap.links.serial_port import PacketDecoder
from ultracap.settings_file import parse_table
from ultracap_hil.listener import Listener
from ultracap_hil.plant.plant import Plant
from ultracap_hil.plant.spec import PlantSpec
from ultracap_hil.targets import TargetChoice, start_target
from ultracap_hil.wiring.flash_image import flash_with, stored_setting
from ultracap_hil.wiring.harness import Harness, PowerCut
from ultracap_protocol import messages
from ultracap_protocol.framing import encode_frame
from ultracap_protocol.messages import Message

_LONGEST_STEP_S = 0.05  # of the background, which sends once in each
_RECEIVE_BUFFERS = 2  # of the CAN chip


class FirmwareCrashError(DeviceError):
    """The firmware raised an exception that nobody had injected."""


def matching_settings(spec: PlantSpec) -> dict[str, object]:
    """What a user would enter for this module: the data sheet's values, and the hardware's."""
    # The default resistor is too large for a module of a few cells, which closes only if it is not stated.
    stated_ohm = 0 if spec.precharge_ohm == PlantSpec.precharge_ohm else min(spec.precharge_ohm, 10_000)
    return {
        "module.cells": spec.cells,
        "module.chemistry": spec.chemistry,
        "module.front_end": spec.front_end,
        "cell.capacity_ah": spec.capacity_ah,
        "charger.enabled": spec.charger_a > 0,
        "cell.capacitance_f": spec.capacitance_f,
        "cell.esr_ohm": spec.esr_ohm,
        "cell.rated_v": spec.rated_v,
        "current.range_a": spec.current_range_a,
        "balancing.current_a": spec.balancer_a,
        "balancing.lead_ohm": spec.balancer_lead_ohm,
        "balancing.delay_s": spec.balancer_delay_s,
        "contactor.precharge_ohm": stated_ohm,
        "backup.resistor_ohm": spec.test_resistor_ohm,
        "backup.resistor_w": spec.test_resistor_w if spec.test_resistor_ohm else 0,
        **{f"fitted.{key[4:]}": value for key, value in vars(spec).items() if key.startswith("has_")},
    }


class Bench:
    """`settings` are {key: value} on top of those that match the plant, unless `flash` already holds some."""

    def __init__(
        self,
        spec: PlantSpec | None = None,
        settings: Mapping[str, object] | None = None,
        *,
        seed: int = 1,
        target: TargetChoice | str = "cpython",
        flash: MutableMapping[str, bytes] | None = None,
        ticks_us: int = 0,
    ) -> None:
        self.plant = Plant(spec, seed)
        if flash is None:
            flash = flash_with(parse_table(matching_settings(self.plant.spec) | dict(settings or {})))
        self.harness = Harness(self.plant, flash, ticks_us)
        self.harness.serial_number = b"SIM" + (seed % (1 << 40)).to_bytes(5)
        self.harness.on_can = self._hear_can
        self.harness.on_serial = self._hear_serial
        self.heard = Listener(stored_setting(flash, "can.base_id"))  # on CAN
        self.can_taps: list[Callable[[int, bytes], None]] = []
        self.sent_taps: list[Callable[[int, bytes], None]] = []  # hear what others send on CAN
        self.serial_taps: list[Callable[[bytes], None]] = []
        self.cycle_hooks: list[Callable[[], None]] = []  # called after each cycle
        # Each hears a client's operation, key and value: with None as it is sent, then with its result.
        self.request_taps: list[Callable[[str, int, int, str | None], None]] = []
        self.start_hooks: list[Callable[[bool], None]] = []  # power is back; True if it failed in a write
        self.crashes_expected = 0
        self._choice = TargetChoice(target) if isinstance(target, str) else target
        self.target = start_target(self._choice, self.harness)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.close()

    def close(self) -> None:
        self.target.close()

    @property
    def time_s(self) -> float:
        return self.harness.time_us * 1e-6

    def step(self) -> None:
        try:
            self.target.step()
        except PowerCut:
            self.power_cycle(in_write=True)
        if len(self.harness.crashes) > self.crashes_expected:
            raise FirmwareCrashError(f"the firmware crashed: {self.harness.crashes[-1].strip()}")
        for hook in self.cycle_hooks:
            hook()

    def run(self, duration_s: float, until: Callable[[], object] | None = None) -> bool:
        """Returns whether `until` came true, which ends the run early."""
        end_s = self.time_s + duration_s
        while self.time_s < end_s:
            self.step()
            if until and until():
                return True
        return False

    def power_cycle(self, off_s: float = 0.0, *, in_write: bool = False) -> None:
        self.target.close()
        self.harness.power_off(off_s)
        for hook in self.start_hooks:
            hook(in_write)
        self.target = start_target(self._choice, self.harness)

    def status(self) -> dict[str, Any]:
        """The document that `ultracap status --json` prints, from the latest CAN frames."""
        return self.heard.state().status()

    def identifier(self, message: Message, node: int) -> int:
        return messages.can_identifier(message, node, self.heard.base_id)

    def send_can(self, identifier: int, data: bytes) -> None:
        """As another device on the bus. A flood of one identifier is lost, and holds up no other."""
        if sum(waiting == identifier for waiting, _ in self.harness.can_in) < _RECEIVE_BUFFERS:
            self.harness.deliver_can(identifier, data)
        for tap in self.sent_taps:
            tap(identifier, data)

    def tap_bus(self, on_frame: Callable[[Any], None]) -> None:
        """It hears all of the bus as python-can messages."""
        import can  # which is slow to import

        def tap(identifier: int, data: bytes) -> None:
            on_frame(can.Message(self.time_s, identifier, is_extended_id=False, data=data))

        self.can_taps.append(tap)
        self.sent_taps.append(tap)

    def serial_client(self) -> Client:
        """Its waits run the bench."""
        return _TappedClient(self, _SerialLink(self))

    def can_client(self, node: int = 0) -> Client:
        return _TappedClient(self, _CanLink(self, node))

    def close_contactor(self) -> None:
        self.serial_client().request("set_contactor", 0, 1)
        if not self.run(10, lambda: self.plant.path.closed and not self.plant.path.precharging):
            raise DeviceError(f"the contactor did not close; faults: {self.status()['faults']}")

    def _hear_can(self, identifier: int, data: bytes) -> None:
        self.heard.hear_can(identifier, data, self.time_s)
        for tap in self.can_taps:
            tap(identifier, data)

    def _hear_serial(self, data: bytes) -> None:
        for tap in self.serial_taps:
            tap(data)


class _TappedClient(Client):
    def __init__(self, bench: Bench, link: Link) -> None:
        super().__init__(link)
        self._taps = bench.request_taps

    def request(self, operation: str, key: int = 0, value: int = 0) -> int:
        self._tell(operation, key, value, None)
        try:
            reply = super().request(operation, key, value)
        except RefusedError as refusal:
            self._tell(operation, key, value, refusal.result)
            raise
        self._tell(operation, key, value, "ok")
        return reply

    def _tell(self, operation: str, key: int, value: int, result: str | None) -> None:
        for tap in self._taps:
            tap(operation, key, value, result)


class _BenchLink(Link):
    """It hears only while it waits, so one that is left lying about costs nothing."""

    name = "the bench"

    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self._packets: list[Packet] = []

    def now_s(self) -> float:
        return self._bench.time_s

    def close(self) -> None:
        self._packets = []

    def _step_with(self, taps: list[Any], tap: Callable[..., None], timeout_s: float) -> list[Packet]:
        self._packets = []
        taps.append(tap)
        try:
            self._bench.step()
            if not self._packets:
                self._bench.run(min(timeout_s, _LONGEST_STEP_S), lambda: self._packets)
        finally:
            taps.remove(tap)
        return self._packets


class _SerialLink(_BenchLink):
    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self._decoder = PacketDecoder()

    def send(self, message: Message, data: bytes) -> None:
        self._bench.harness.serial_in += encode_frame(message.serial_type, data)

    def receive(self, timeout_s: float) -> list[Packet]:
        return self._step_with(self._bench.serial_taps, self._hear, timeout_s)

    def _hear(self, data: bytes) -> None:
        self._packets += self._decoder.feed(data, self.now_s())


class _CanLink(_BenchLink):
    def __init__(self, bench: Bench, node: int) -> None:
        super().__init__(bench)
        self._node = node
        self.checked_id = bench.identifier(messages.CHECKED_REQUEST, node)

    def send(self, message: Message, data: bytes) -> None:
        self._bench.send_can(self._bench.identifier(message, self._node), data)

    def receive(self, timeout_s: float) -> list[Packet]:
        return self._step_with(self._bench.can_taps, self._hear, timeout_s)

    def _hear(self, identifier: int, data: bytes) -> None:
        known = messages.identify_can(identifier, self._bench.heard.base_id)
        if known and known[1] == self._node:
            self._packets.append(Packet(known[0], data, self.now_s(), self._node))
