"""Discharges of commercial 25 F cells, measured by Andreas Hanschek and Simon Dusini (CC BY 4.0).

The capacitance is that between 0.8 and 0.4 of rated voltage; the ESR is the authors' drop over the current.
"""

import pytest

CELLS = {
    "C_A3_DUT1_V2_Kyocera_25F_cut.csv": (27.34, 0.0296),
    "C_A4_DUT1_V1_EATON_25F_cut.csv": (25.83, 0.0187),
    "C_A4_DUT1_V1_Maxwell_25F_cut.csv": (26.50, 0.0259),
    "C_A4_DUT1_V1_WuerthElektronik_25F_cut.csv": (29.09, 0.0299),
    "C_B1_DUT1_V1_Kyocera_25F_cut.csv": (27.25, 0.0221),
    "C_B1_DUT1_V1_Vishay_25F_cut.csv": (27.53, 0.0282),
}


def plain_log(source, path):
    """3 s of rest in front, cut at 0.4 of rated voltage. Returns the data sheet's values as --set words."""
    head, _, rows = source.read_text().partition("time,value,derivative\n")
    sheet = dict(line.split(",", 1) for line in head.splitlines() if "," in line)
    volts = [float(row.split(",")[1]) for row in rows.splitlines()]
    end = next(n for n, voltage_v in enumerate(volts) if voltage_v < 0.4 * float(sheet["U_R"]))
    samples = [(0, volts[0])] * 301 + [(-float(sheet["I_dc"]), voltage_v) for voltage_v in volts[1:end]]
    path.write_text(
        "time_s,current_a,cell_1_v\n" + "".join(f"{n / 100},{i},{u}\n" for n, (i, u) in enumerate(samples))
    )
    keys = {"cell.capacitance_f": "capacitance", "cell.esr_ohm": "ESR", "cell.rated_v": "U_R"}
    return [f"--set={key}={sheet[name]}" for key, name in keys.items()]


@pytest.mark.parametrize("form", ["plain", "as saved"])
@pytest.mark.parametrize("name", CELLS)
def test_replay_finds_capacitance_and_esr(name, form, real_data, tmp_path, cli, figure):
    source, log = real_data / "discharge" / name, tmp_path / "log.csv"
    words = [source] if form == "as saved" else [log, *plain_log(source, log)]
    result = cli("replay", *words, "--json").json
    (cell,) = result["cells"]
    capacitance_error, esr_error = (
        cell["capacitance_f"] / CELLS[name][0] - 1,
        cell["esr_ohm"] / CELLS[name][1] - 1,
    )
    figure(f"capacitance {capacitance_error:+.1%}, ESR {esr_error:+.1%}")
    assert abs(capacitance_error) <= 0.08
    assert abs(esr_error) <= 0.20
    assert result["events"] == []


@pytest.mark.parametrize("rest_rows", [1, 50])
@pytest.mark.parametrize("name", [name for name in CELLS if "A3" in name or "EATON" in name])
def test_one_step_after_a_short_rest_gives_an_esr(name, rest_rows, real_data, tmp_path, cli, figure):
    log = tmp_path / "log.csv"
    words = plain_log(real_data / "discharge" / name, log)
    header, *rows = log.read_text().splitlines()
    log.write_text("\n".join([header, *rows[301 - rest_rows : 3000]]))
    (cell,) = cli("replay", log, *words, "--json").json["cells"]
    error = cell["esr_ohm"] / CELLS[name][1] - 1
    figure(f"ESR {error:+.1%} ± {cell['esr_uncertainty_ohm'] / cell['esr_ohm']:.1%}")
    assert cell["esr_ohm"] == pytest.approx(CELLS[name][1], rel=0.1)
    assert cell["esr_uncertainty_ohm"] > 0
