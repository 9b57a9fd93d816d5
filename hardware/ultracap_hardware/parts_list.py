"""The parts list, as CSV, with what is checked and an estimate of the cost."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from ultracap_hardware.circuit import Circuit, Part

NOT_CHECKED = "not checked"
_COLUMNS = (
    "quantity", "maker", "number", "description", "data_sheet", "footprint", "references",
    "pins", "usd_for_one_board", "usd_a_board_for_ten", "price_source",
)  # fmt: skip
# A piece's price falls with this power of the quantity: steeply for small parts on reels.
_REEL_DISCOUNT, _DISCOUNT = 0.3, 0.07


@dataclass
class Line:
    part: Part
    quantity: int = 0
    references: list[str] = field(default_factory=list)

    def usd_a_board(self, boards: int) -> float:
        discount = _REEL_DISCOUNT if self.part.prefix in ("R", "C", "D") else _DISCOUNT
        return float(self.quantity * self.part.usd * (self.quantity * boards) ** -discount)


def lines_of(circuit: Circuit) -> list[Line]:
    """All that is bought, with the plugs and the sensors."""
    lines: dict[str, Line] = {}
    for component in (each for each in circuit.components if each.fitted and each.part.usd):
        for part, count in ((component.part, 1), *component.part.needs):
            line = lines.setdefault(part.number, Line(part))
            line.quantity += count
            line.references.append(
                component.reference if part is component.part else f"({component.reference})"
            )
    return sorted(lines.values(), key=lambda line: (line.part.prefix, line.part.value))


def cost_usd(circuit: Circuit, boards: int) -> float:
    """Of one board's parts, when so many are built."""
    return sum(line.usd_a_board(boards) for line in lines_of(circuit))


def pins_check(part: Part) -> str:
    if not part.pins:
        return ""
    if part.symbol.startswith("~"):
        return f"held to KiCad's symbol of a like part, {part.symbol[1:]}"
    if part.symbol:
        return f"held to KiCad's symbol {part.symbol}"
    if "pins" in part.checked:
        return "held to a data sheet"
    return "only numbered" if all(pin.isdigit() for pin in part.pins) else NOT_CHECKED


def as_csv(rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def parts_list(circuit: Circuit) -> str:
    rows: list[Sequence[object]] = [_COLUMNS]
    for line in lines_of(circuit):
        part = line.part
        checked = f"checked: {part.checked}" if part.checked else NOT_CHECKED
        what = line.quantity, part.maker, part.number, part.description, checked, part.footprint
        prices = (f"{line.usd_a_board(boards):.2f}" for boards in (1, 10))
        rows.append((*what, " ".join(line.references), pins_check(part), *prices, "estimate"))
    return as_csv(rows)
