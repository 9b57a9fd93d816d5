"""The signals and switches of a bench, by name and as the firmware's bits."""

from collections.abc import Iterable

from ultracap.boards.pin_map import SIGNALS, SWITCHES
from ultracap_hil.plant.scan_trace import pins


def signal_bit(name: str) -> int:
    return 1 << SIGNALS.index(name)


def switch_bit(name: str) -> int:
    return int(pins.ENABLE_CLOSED << SWITCHES.index(name))


def wires_mask(names: Iterable[str]) -> int:
    """As `Board.wires`."""
    return sum(signal_bit(n) if n in SIGNALS else switch_bit(n) << pins.SWITCHES_SHIFT for n in set(names))
