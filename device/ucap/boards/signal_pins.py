"""The pins of the signals and the switches. Loaded only where the board file names one."""

from ucap.boards.board import ENABLE_CLOSED, SWITCHES_SHIFT

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class SignalPins:
    def __init__(self, pins: "Any", board: "Any") -> None:
        self._signals = [
            (1 << n, board.output(pin, 0)) for n, pin in enumerate(pins.SIGNALS) if pin is not None
        ]
        self._switches = [
            (ENABLE_CLOSED << n, board.input(pin)) for n, pin in enumerate(pins.SWITCHES) if pin is not None
        ]
        self.wires = (
            sum(bit for bit, _ in self._signals) | sum(bit for bit, _ in self._switches) << SWITCHES_SHIFT
        )
        self._read_contacts = board.read_inputs

    def drive(self, signals: int, which: int) -> None:
        for bit, pin in self._signals:
            if which & bit:
                pin(signals & bit)

    def read(self) -> int:
        closed = self._read_contacts()
        for bit, pin in self._switches:
            if not pin():
                closed |= bit
        return closed
