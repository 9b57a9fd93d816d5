import numpy as np
import pytest

from ultracap_hil.demo.drive import MODULE
from ultracap_hil.demo.source import endless_drive
from ultracap_hil.plant.cells import CellString


def test_demo_finds_the_weak_cell_and_recharges_the_low_one(cli, tmp_path):
    cells = cli("demo", "--json", "--report", tmp_path / "demo.html").json["cells"]
    assert [cell["cell"] for cell in cells if cell["weak"]] == [7]
    assert min(cells, key=lambda cell: cell["health_percent"])["cell"] == 7
    assert max(cells, key=lambda cell: cell["balancer_charge_as"])["cell"] == 13
    for cell in cells:
        assert cell["esr_ohm"] == pytest.approx(cell["true_esr_ohm"], abs=10e-6)
        assert cell["capacitance_f"] == pytest.approx(cell["true_capacitance_f"], rel=0.02)
    page = (tmp_path / "demo.html").read_text(encoding="utf-8")
    assert page.count("<img") == 2
    assert "Weak cells: 7" in page


@pytest.mark.long
def test_viper_gives_the_same_numbers(cli):
    assert cli("demo", "--target", "micropython").out == cli("demo").out


def test_a_report_that_cannot_be_written_is_refused_before_the_drive(cli, tmp_path):
    result = cli("demo", "--report", tmp_path / "missing" / "demo.html")
    assert (result.code, result.out) == (2, "")
    assert "does not exist" in result.err


def test_the_monitors_demo_never_fills_or_empties_its_module():
    cells, load = CellString(MODULE, np.random.default_rng(1)), endless_drive()
    seen_v = []
    for time_s in np.arange(0, 3600, 0.5):
        current_a = load(time_s, *cells.source())
        cells.step(0.5, current_a)
        seen_v.append(cells.terminal_v(current_a))
    assert np.min(seen_v) > MODULE.rated_v / 2 and np.max(seen_v) < MODULE.rated_v
    assert np.ptp(np.array(seen_v)[-400:, 0]) > 0.2
