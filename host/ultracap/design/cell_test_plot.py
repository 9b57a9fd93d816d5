"""The plot of `characterize`."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ultracap.design.cell_test import Findings
from ultracap.design.plots import literal, panels
from ultracap.readers.cell_test import CellTest

_MOST_IN_LEGEND = 12
_MANY_CYCLES = 20
_HOURS_FROM_S = 7200


def cell_tests(names: Sequence[str], tests: Sequence[CellTest], findings: Sequence[Findings]) -> Figure:
    loaded = [each.loaded for each in findings if each.loaded]
    cycled = any(len(result.cycles) > 1 for result in loaded)
    unit, scale_s = ("h", 3600) if max(test.time_s[-1] for test in tests) > _HOURS_FROM_S else ("s", 1)
    figure, axes = panels(
        "Cell test" if loaded else "Self-discharge",
        (f"Time, {unit}", "Voltage, V"),
        *[("Voltage, V", "Capacitance dQ/dU, F")] * bool(loaded),
        *[("Cycle", "Capacitance, F")] * cycled,
    )
    for name, test, found in zip(names, tests, findings, strict=True):
        (line,) = axes[0].plot(test.time_s / scale_s, test.voltage_v, label=literal(name))
        if rest := found.open:
            left_s = np.linspace(rest.duration_s / 2, 0, 30)
            fitted_v = rest.to_v * np.exp(left_s / rest.time_constant_s)
            axes[0].plot((rest.start_s + rest.duration_s - left_s) / scale_s, fitted_v, "k--", linewidth=1)
        if result := found.loaded:
            style = {"fmt": "o-", "color": line.get_color(), "capsize": 2}
            axes[1].errorbar(
                *np.reshape(result.curve, (-1, 2)).T, result.curve_uncertainty_f or None, **style
            )
            if cycled:
                farads = [(cycle.capacitance_f, cycle.capacitance_uncertainty_f) for cycle in result.cycles]
                size = 2 if len(farads) > _MANY_CYCLES else None
                axes[2].errorbar(range(1, len(farads) + 1), *np.transpose(farads), markersize=size, **style)
                if len(loaded) == 1 and (fade := result.fade):
                    axes[2].axhline(farads[fade.first_cycle - 1][0], color="0.5", linestyle=":")
                    axes[2].set_title(f"Retention {fade.retention_percent:.1f} %", fontsize="medium")
                axes[2].locator_params(axis="x", integer=True)
    for axis in axes[1:]:
        axis.set_ylim(0, max(axis.get_ylim()[1], 1.3 * max(result.capacitance_f for result in loaded)))
    if len(names) <= _MOST_IN_LEGEND:
        figure.legend(loc="outside lower center", ncols=min(2, len(axes)), fontsize="small")
    return figure
