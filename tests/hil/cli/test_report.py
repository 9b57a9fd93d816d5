"""One simulated drive, recorded in two forms, and what report, replay and monitor make of them."""

import json
from contextlib import closing

import pytest

from tests.support.histories import ageing_record, cell_7_doubles_in_five_years, no_change
from ultracap.health.record import with_forecasts
from ultracap.monitor.dashboard import Dashboard
from ultracap.monitor.sources import load_recording
from ultracap.readers.options import ReadOptions
from ultracap.recording.can_log import CanLog
from ultracap.recording.csv_log import CsvLog
from ultracap.recording.recorder import Recorder
from ultracap_hil.bench import Bench
from ultracap_hil.plant import loads
from ultracap_hil.plant.spec import PlantSpec

MODULE = PlantSpec(cells=5, cell_extra_esr_ohm={4: 280e-6}, capacitance_spread=0.02, esr_spread=0)
WRITERS = {"a<b>.csv": CsvLog, "drive.asc": CanLog}


@pytest.fixture(scope="module", params=WRITERS)
def drive(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("drive") / request.param
    with Bench(MODULE, {"balancing.enabled": False}) as bench, closing(WRITERS[path.name](path)) as log:
        bench.close_contactor()
        bench.plant.set_load(loads.steps([(3, 0), (4, -150), (4, 0), (4, 150), (4, 0)]))
        Recorder(log, 25).follow(lambda: bench.serial_client().link)
    return path


def test_the_report_names_the_cell_to_replace(cli, drive):
    result = cli("report", drive, "--json").json
    assert [cell["esr_ohm"] for cell in result["cells"]] == pytest.approx(
        [560e-6] * 3 + [840e-6, 560e-6], rel=0.05
    )
    assert [row["cell"] for row in result["replace"]] == [4]
    assert [(event["kind"], event["cell"]) for event in result["recorded_events"]] == [("weak_cell", 4)]
    page = drive.with_suffix(".html").read_text(encoding="utf-8")
    assert "Replace cell 4: its ESR is" in page and page.count("<img") == 2
    assert "<b>" not in page


def test_replay_holds_the_recording_to_other_limits(cli, drive):
    def kinds(*words):
        return [event["kind"] for event in cli("replay", drive, "--json", *words).json["events"]]

    assert set(kinds()) <= {"weak_cell"}
    assert kinds("--set", "protection.overcurrent_a=100").count("overcurrent") == 2


def test_report_takes_a_settings_file_with_set_on_top(cli, tmp_path):
    log, settings = tmp_path / "rest.csv", tmp_path / "module.toml"
    log.write_text("time_s,current_a,cell_1_v\n" + "".join(f"{n / 10},0,2\n" for n in range(20)))
    settings.write_text('[cell]\ncapacitance_f = 350\nesr_ohm = 0.003\nrated_v = "default"\n')
    result = cli("report", log, "--settings", settings, "--set", "cell.esr_ohm=0.004", "--json").json
    assert result["data_sheet"] == pytest.approx({"capacitance_f": 350, "esr_ohm": 0.004, "rated_v": 2.7})


def test_the_monitor_opens_the_recording(drive):
    dashboard = Dashboard(drive.name)
    load_recording(dashboard, drive, ReadOptions(), {})
    shown = dashboard.view(None)["shown"]
    assert (shown["headline"], shown["problems"][0]["cells"], shown["stale"]) == ("Warning", [4], False)
    assert min(dashboard.modules[0].history.thinned(0, 20, 50)["current_a"]) == pytest.approx(-150, abs=5)


def test_a_log_at_rest_is_not_taken_for_healthy_cells(cli, tmp_path):
    rows = "".join(f"{n / 100},0,2.1\n" for n in range(100))
    (tmp_path / "rest.csv").write_text("time_s,current_a,cell_1_v\n" + rows)
    assert "cannot judge the cells" in cli("report", tmp_path / "rest.csv").out


def test_a_health_record_is_plotted_alone_or_beside_a_log_of_the_same_module(cli, tmp_path):
    record = with_forecasts(ageing_record(cell_7_doubles_in_five_years, no_change, cells=7))
    (tmp_path / "years.json").write_text(json.dumps(record))
    told = "Cell 7 reaches its end of life first, by its ESR: in about 3.0 years"
    assert cli("report", tmp_path / "years.json").out.startswith(told)
    page = (tmp_path / "years.html").read_text(encoding="utf-8")
    assert told in page and page.count("<img") == 1

    def report_of(cells):
        header = "time_s,current_a" + "".join(f",cell_{n + 1}_v" for n in range(cells))
        (tmp_path / "rest.csv").write_text(
            "\n".join([header, *(f"{n / 100},0" + ",2.1" * cells for n in range(20))])
        )
        return cli("report", tmp_path / "rest.csv", "--health", tmp_path / "years.json")

    assert "is of 7 cells" in report_of(2).err
    assert told in report_of(7).out and told in (tmp_path / "rest.html").read_text(encoding="utf-8")
