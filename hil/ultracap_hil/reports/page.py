"""One self-contained HTML page of text, tables and plots. Every text that goes in is escaped."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ultracap.files import write_atomically

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 62rem; margin: 2rem auto; }
body { padding: 0 1rem; }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #d5dae1; }
img { max-width: 100%; }
.table { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .8rem; border-bottom: 1px solid #e4e8ed; text-align: left; }
td.number { white-space: nowrap; }
.number { text-align: right; }
h1, p { overflow-wrap: anywhere; }
@media (max-width: 600px) {
  body { font-size: 14px; margin: 1rem auto; }
  h1 { font-size: 1.5em; }
  h2 { font-size: 1.2em; }
  th, td { padding: .2rem .4rem; }
  img { max-width: none; width: 640px; }
}
.marked { background: #fdeceb; font-weight: 600; }
"""


def time_plots(labels: Sequence[str]) -> tuple[Figure, list[Axes]]:
    """Plots above each other on one time axis, with these labels on their vertical axes."""
    figure = Figure(figsize=(9.5, 0.6 + 2 * len(labels)), layout="constrained")
    plots = list(figure.subplots(len(labels), sharex=True, squeeze=False)[:, 0])
    for plot, label in zip(plots, labels, strict=True):
        plot.set_ylabel(label)
        plot.grid(alpha=0.3)
    plots[-1].set_xlabel("Time, s")
    return figure, plots


class Page:
    def __init__(self, title: str) -> None:
        self._title = escape(title)
        self._parts = [f"<h1>{self._title}</h1>"]

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def table(
        self, headers: Sequence[str], rows: Iterable[Sequence[object]], marked: Iterable[int] = ()
    ) -> None:
        """`marked` are the positions of rows to stress; their text must say why."""
        texts = [[str(value) for value in row] for row in rows]
        numeric = [
            all(row[n].strip("+-.,0123456789e %±") == "" for row in texts) for n in range(len(headers))
        ]
        stressed = set(marked)

        def line(tag: str, values: Sequence[str], stress: bool) -> str:
            opening = (f"<{tag} class=number>" if number else f"<{tag}>" for number in numeric)
            cells = "".join(f"{o}{escape(value)}</{tag}>" for o, value in zip(opening, values, strict=True))
            return f"<tr{' class=marked' * stress}>{cells}</tr>"

        lines = [line("th", headers, False), *(line("td", row, n in stressed) for n, row in enumerate(texts))]
        self._parts.append("<div class=table><table>\n" + "\n".join(lines) + "\n</table></div>")

    def plot(self, figure: Figure, description: str) -> None:
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=110)
        data = base64.b64encode(image.getvalue()).decode()
        self._parts.append(
            f'<p class=table><img alt="{escape(description)}" src="data:image/png;base64,{data}"></p>'
        )

    def write(self, path: Path) -> None:
        head = (
            '<!doctype html><html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{self._title}</title><style>{_STYLE}</style></head><body>"
        )
        write_atomically(path, "\n".join([head, *self._parts, "</body></html>\n"]))
