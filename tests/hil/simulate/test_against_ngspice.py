"""`simulate` against a circuit simulation, in which the pores are a ladder and not the model's RC pairs."""

import shutil

import numpy as np
import pytest

from ultracap_hil.circuit.ngspice import simulate

CELLS, FARADS, OHMS, RATED_V, START_V = 6, 350, 0.0033, 2.7, 2.4
K_PER_W, J_PER_K = 12, 70
RUNGS = 24
TIMES_S = [0, 2, 2.001, 8, 8.001, 12, 16, 22, 22.001, 22.2, 22.201, 60]
SHARES = [0, 0, -0.5, -0.5, 0, 0, 0.6, 0, -1, -1, 0, 0]


def deck(kind, values):
    """One cell. Half of its ESR is electrolyte, 57 % of which is in the pores; the heat is ESR times i²."""
    phi, pores_ohm, empty_f = (5**0.5 - 1) / 2, 0.285 * OHMS, FARADS / (1 + 0.2 * 2 / RATED_V)
    per_v = 0.2 / RATED_V
    points = " ".join(f"{time_s} {value}" for time_s, value in zip(TIMES_S, values, strict=True))
    lines = [
        "a cell under a profile",
        ".options abstol=1e-4 chgtol=1e-3 reltol=1e-4 method=gear",  # the defaults are for picofarads
        f"Vwanted wanted 0 PWL({points})",
        f"Bload 0 fed I=V(wanted){f'/{CELLS}/max(V(top),0.1)' * (kind == 'power_w')}",
        "Vmeter fed top 0",
        f"Rseries top n0 {OHMS - pores_ohm}",
        f"Bheat 0 warm I={OHMS}*I(Vmeter)*I(Vmeter)",
        f"Cheat warm 0 {J_PER_K}",
        f"Rheat warm 0 {K_PER_W}",
        ".ic V(warm)=0",
    ]
    for n in range(1, RUNGS + 1):
        lines += [
            f"Rpore{n} n{n - 1} n{n} {3 * pores_ohm / RUNGS / (2 if n == 1 else 1)}",
            # Node q counts the charge, from which the voltage follows: dQ/dU rises with it.
            f"Bfast{n} f{n} 0 V=(sqrt(1+2*{per_v}*V(q{n}))-1)/{per_v}",
            f"Vfast{n} n{n} f{n} 0",
            f"Bcount{n} 0 q{n} I=I(Vfast{n})",
            f"Ccount{n} q{n} 0 {empty_f / RUNGS}",
            f".ic V(q{n})={START_V + per_v * START_V**2 / 2} V(m{n})={START_V} V(s{n})={START_V}",
        ]
        for node, ohm_power, farad_power in (("m", -15, 5), ("s", -17, 3)):
            lines += [
                f"R{node}{n} n{n} {node}{n} {OHMS * phi**ohm_power * RUNGS}",
                f"C{node}{n} {node}{n} 0 {FARADS * phi**farad_power / RUNGS}",
            ]
    return "\n".join([*lines, ".save V(top) I(Vmeter) V(warm)", ".tran 10m 60 0 20m", ".end", ""])


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
@pytest.mark.parametrize(("kind", "peak"), [("current_a", 70), ("power_w", 800)])
def test_every_figure_is_within_one_percent(cli, tmp_path, figure, kind, peak):
    values = peak * np.array(SHARES)
    path = tmp_path / "job.csv"
    np.savetxt(path, np.column_stack([TIMES_S, values]), "%g", ",", header=f"time_s,{kind}")
    settings = {
        "module.cells": CELLS,
        "cell.capacitance_f": FARADS,
        "cell.esr_ohm": OHMS,
        "cell.cold_esr_percent": 100,
    }
    words = [f"--set={key}={value}" for key, value in settings.items()]
    words += ["--start-voltage", CELLS * START_V, "--thermal-resistance", K_PER_W, "--heat-capacity", J_PER_K]
    ours = cli("simulate", path, *words, "--json").json
    spice = simulate(deck(kind, values), 59.99)
    volts, amps = CELLS * spice["v(top)"], spice["i(vmeter)"]
    start_v, squares = CELLS * START_V, (amps[1:] ** 2 + amps[:-1] ** 2) / 2
    pairs = {  # the voltages by how far they move, which is the harder test
        "sag": (start_v - ours["lowest_v"], start_v - volts.min()),
        "rise": (ours["highest_v"] - ours["lowest_v"], np.ptp(volts)),
        "end": (ours["end_v"] - ours["lowest_v"], volts[-1] - volts.min()),
        "peak": (ours["peak_current_a"], np.abs(amps).max()),
        "loss": (ours["loss_j"], CELLS * OHMS * squares @ np.diff(spice["time"])),
        "heat": (ours["hottest_c"] - 25, spice["v(warm)"].max()),
    }
    errors = {name: abs(mine / theirs - 1) for name, (mine, theirs) in pairs.items()}
    figure(f"simulate against ngspice, {kind}: worst {100 * max(errors.values()):.2f} %")
    assert max(errors.values()) < 0.01, errors
