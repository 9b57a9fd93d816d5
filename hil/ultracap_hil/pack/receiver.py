"""Hands a module the frames that its MCP2515 would keep: two at most, and fewer of some."""

from ultracap_hil.bench import Bench
from ultracap_hil.plant.scan_trace import pins
from ultracap_hil.wiring.harness import CanFrame


class Receiver:
    """Two filters fill buffer 0, and buffer 1 when that is full. The other four have buffer 1 alone."""

    def __init__(self, module: Bench) -> None:
        self.overruns = 0
        self._module = module
        self._buffers: list[CanFrame | None] = [None, None]

    def hear(self, identifier: int, data: bytes) -> None:
        harness = self._module.harness
        if wiring := getattr(
            self._module.target, "wiring", None
        ):  # an emulated Pico has the chip's own model
            wiring.can.deliver(identifier, data)
            return
        if not harness.accepts_can(identifier) or harness.can_blocked or len(data) != 8:
            return
        full = [any(held is waiting for waiting in harness.can_in) for held in self._buffers]
        first = {identifier, identifier & ~31 | pins.ALL_NODES} & {*harness.can_accepted[:2]}
        buffer = 0 if first and not full[0] else 1
        if full[buffer]:
            self.overruns += 1
        else:
            self._buffers[buffer] = frame = (identifier, data)
            harness.can_in.append(frame)
