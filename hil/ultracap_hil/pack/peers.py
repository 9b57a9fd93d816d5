"""Stands in for the other modules of a coordinated pack, around one controller whose time is measured.

They are all sound, lack a contactor and a sensor, and show what the controller's own module would.
"""

from collections.abc import Callable, Mapping

from ultracap_hil.wiring.flash_image import settings_in_force
from ultracap_protocol import pack
from ultracap_protocol.layout import Message
from ultracap_protocol.messages import MAX_NODES, STATES, ZERO_LEVEL, check_value

_CELL_LEVEL = ZERO_LEVEL + 22_000
_BIAS = 0x8000
_USUAL_SERIES = 8
_INVERTER_MV = 327_000
_POLL_CYCLES = 3  # the least that node 0 leaves between two polls of one module


def with_peers(settings: Mapping[str, int]) -> Mapping[str, int]:
    """A coordinated pack of no stated size is a string of eight, or as long as an inverter allows."""
    in_force = settings_in_force(settings)
    if not in_force["pack.coordinated"] or in_force["pack.series"] or in_force["fitted.link_divider"]:
        return settings
    most = _INVERTER_MV // (in_force["module.cells"] * in_force["cell.rated_v"])
    return {
        **settings,
        "pack.series": min(_USUAL_SERIES, most) if in_force["can.inverter"] else _USUAL_SERIES,
    }


class Peers:
    """`settings` are the controller's, in force and raw. `deliver` puts a frame on its bus."""

    def __init__(self, settings: Mapping[str, int], deliver: Callable[[int, bytes], None]) -> None:
        self._node, self._base_id = settings["can.node"], settings["can.base_id"]
        self._series = settings["pack.series"] or 1
        self._own_parts = settings["fitted.contactor"], settings["fitted.current_sensor"]
        self._deliver = deliver
        self._turns = [0] * MAX_NODES
        self._cycles = 0
        self._earlier_ma = 0
        stack = 1100 * settings["module.cells"]
        self._pages = (
            (stack, _BIAS, 1 << pack.MARKS.index("no_sensor")),
            (6000, 6000, _BIAS + 1200),
            (_CELL_LEVEL, _CELL_LEVEL, 0x101),
            (stack * 6 // 5, stack * 2 // 3, 0xFF01),
            (3000, 3000, _BIAS + 250),
        )

    def hear(self, identifier: int, _data: bytes) -> None:
        """A frame of the controller's."""
        node = identifier - pack.identifier(pack.POLL, 0, self._base_id)
        if 0 < node < MAX_NODES:
            self._turns[node] = turn = (self._turns[node] + 1) % (2 * len(self._pages) - 2)
            page = turn % 2 and (turn + 1) // 2
            words = list(self._pages[page])
            if not page and node % self._series == 1 % self._series:  # it has what its string would lack
                elsewhere = node >= self._series
                words[2] |= (elsewhere or not self._own_parts[0]) << pack.MARKS.index("closed")
                words[2] |= (elsewhere or not self._own_parts[1]) << pack.MARKS.index("sensor")
            self._send(pack.REPORT, node, 0, page, *words)

    def cycle(self, current_a: float) -> None:
        self._cycles += 1
        later_ma = round(1000 * current_a)
        if not self._own_parts[1] and self._cycles % 2:
            string = self._node // self._series
            self._send(pack.STRING_CURRENT, string, 0, self._cycles % 256, self._earlier_ma, later_ma)
        self._earlier_ma = later_ma
        if self._node and self._cycles % _POLL_CYCLES == 0:
            orders = STATES.index("closed") | sum(
                1 << pack.ORDERS.index(name) for name in ("wanted", "source")
            )
            orders ^= (not self._own_parts[1]) << pack.ORDERS.index("source")
            layout = self._series + 64 * pack.VERSION
            self._send(pack.POLL, self._node, 0, layout, orders, 1, 0, pack.NO_CAUSE, pack.NO_TARGET)

    def _send(self, message: Message, number: int, *raw: int) -> None:
        identifier = pack.identifier(message, number, self._base_id)
        data = message.build({field.name: value for field, value in zip(message.fields, raw, strict=True)})
        self._deliver(identifier, bytes([check_value(identifier, data)]) + data[1:])
