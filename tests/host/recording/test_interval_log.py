import csv
from contextlib import closing
from datetime import datetime

import pytest

from ultracap.errors import InputError
from ultracap.following.timeline import Sample
from ultracap.monitor.dashboard import Dashboard
from ultracap.monitor.sources import load_recording
from ultracap.readers.module_log import open_module_log
from ultracap.readers.options import ReadOptions
from ultracap.recording import interval_log
from ultracap.recording.csv_log import recorded_events
from ultracap.recording.interval_log import IntervalLog

EVENT = {"kind": "started", "cell": None, "value": 0, "unit": ""}


def rows_of(path):
    return list(csv.DictReader(line for line in path.read_text().splitlines() if line[0] != "#"))


def write(path, samples, append=False):
    with closing(IntervalLog(path, 1, append)) as log:
        for sample in samples:
            log.add(sample)
        log.add_event(EVENT)


def resting(seconds, cells=2):
    return [Sample(step / 10, 0, [2.0] * cells, 20) for step in range(10 * seconds)]


def test_a_row_has_the_means_and_one_samples_spike_and_replay_reads_the_means(tmp_path):
    samples = resting(3)
    samples[14] = Sample(1.4, -300, [2.0, 2.9], 30)
    samples[20:] = [Sample(7.5, 0, [2.0, 2.0], None, lost=55)]
    write(tmp_path / "a.csv", samples)
    first, spiked, late = rows_of(tmp_path / "a.csv")
    expected = {"time_s": 1, "samples": 10, "current_a": -30, "min_current_a": -300, "max_current_a": 0}
    expected |= {"cell_2_v": 2.09, "min_cell_2_v": 2, "max_cell_2_v": 2.9, "max_stack_v": 4.9}
    expected |= {"temperature_c": 21, "max_temperature_c": 30}
    assert {key: float(spiked[key]) for key in expected} == expected
    assert (first["max_cell_2_v"], late["time_s"], late["max_temperature_c"]) == ("2.0000", "7.000", "")
    assert "# gap: 55 samples lost\n7.000" in (tmp_path / "a.csv").read_text()
    with open_module_log(tmp_path / "a.csv") as log:
        (read,) = log.chunks()
    assert (read.time_s.tolist(), read.cell_v[1].tolist()) == ([0, 1, 7], [2, 2.09])


def test_the_monitor_charts_the_extremes(tmp_path):
    samples, dashboard = resting(3), Dashboard("")
    samples[14] = Sample(1.4, -30, [2.0, 2.6], 20)
    write(tmp_path / "a.csv", samples)
    load_recording(dashboard, tmp_path / "a.csv", ReadOptions(), {})
    chart = dashboard.modules[0].history.thinned(0, 3, 100)
    assert (max(chart["cells_v"][1]), min(chart["current_a"])) == (2.6, -30)


@pytest.mark.parametrize(("later_s", "time_s"), [(3600, 3601), (-86400, 2)])
def test_append_goes_on_after_a_torn_row_even_if_the_clock_went_back(tmp_path, monkeypatch, later_s, time_s):
    path, now_s = tmp_path / "a.csv", 1.7e9
    monkeypatch.setattr(interval_log.time, "time", lambda: now_s)
    write(path, resting(2), append=True)
    path.write_text(path.read_text() + "2.000,0.0")
    now_s += later_s
    write(path, resting(1), append=True)
    rows = rows_of(path)
    assert [float(row["time_s"]) for row in rows] == [0, 1, time_s]
    assert datetime.fromisoformat(rows[-1]["began_utc"]).timestamp() == now_s
    assert [event["time_s"] for event in recorded_events(path)] == [1.9, time_s + 0.9]


def test_append_leaves_a_file_of_another_kind_or_module_as_it_is(tmp_path):
    path = tmp_path / "a.csv"
    write(path, resting(1))
    for content, cause in ((path.read_text(), "is of 2 cells"), ("precious", "not a log of record")):
        path.write_text(content)
        with pytest.raises(InputError, match=cause):
            write(path, resting(1, cells=3), append=True)
        assert path.read_text() == content


def test_record_every_keeps_the_firmwares_spike(cli, plug_in, tmp_path):
    bench = plug_in()
    errors_v = bench.plant.sense_errors_v
    bench.cycle_hooks.append(lambda: errors_v.__setitem__(2, 0.3 * (1.2 < bench.time_s < 1.235)))
    assert (
        cli("record", tmp_path / "a.csv", "--every", 0.5, "--duration", 1.5, "--json").json["samples"] == 150
    )
    rows = rows_of(tmp_path / "a.csv")
    assert [row["samples"] for row in rows] == ["50"] * 3
    rises_v = [float(row["max_cell_3_v"]) - bench.plant.cell_v[2] for row in rows]
    assert rises_v == pytest.approx([0, 0.3, 0], abs=0.03)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("a.xlsx --every 1", "writes a .csv"),
        ("a.csv --append", "needs --every"),
        ("a.csv --every 1e-9", "least"),
    ],
)
def test_bad_usage_is_named(cli, words, cause):
    outcome = cli("record", *words.split())
    assert outcome.code == 2 and cause in outcome.err
