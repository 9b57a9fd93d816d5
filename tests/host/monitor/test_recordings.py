"""A recording that is opened again shows what the live page did."""

import csv

import pytest

from ultracap.monitor import sources
from ultracap.monitor.dashboard import Dashboard
from ultracap.readers.options import ReadOptions
from ultracap_hil.bench import Bench
from ultracap_hil.plant.spec import PlantSpec


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """The live view, and a recording in which the interlock opens. The cells are 3 V ones, and far apart."""
    with Bench(PlantSpec(cells=3, rated_v=3, start_v=2.85, cell_start_v={2: 2.65})) as bench:
        module, folder = Dashboard("").add(0, "Module"), tmp_path_factory.mktemp("recorded")

        def on_tick():
            if module.known and not module.recordings:
                module.start_recording(folder)
            seconds = module.recordings[0].log.duration_s if module.recordings else 0
            bench.plant.interlock_closed = seconds < 0.3
            if seconds > 1:
                module.stop_recording()
                module.stopping.set()

        module.on_tick = on_tick
        module.follow(lambda: bench.serial_client().link)
        return module.view(whole=True), module.recordings[0]


def opened(path, **settings):
    dashboard = Dashboard("")
    sources.load_recording(dashboard, path, ReadOptions(), settings)
    return dashboard.view(0)["shown"]


@pytest.mark.parametrize("saved_again", [False, True])
def test_a_download_keeps_the_events_the_data_sheet_and_the_usable_energy(recorded, tmp_path, saved_again):
    live, recording = recorded
    text, path = recording.file(".csv").read_text(), tmp_path / "download.csv"
    path.write_text(text)
    if saved_again:  # as a spreadsheet does
        with path.open("w", newline="") as file:
            csv.writer(file).writerows(row + [""] * (6 - len(row)) for row in csv.reader(text.splitlines()))
    shown = opened(path)
    assert [event["kind"] for event in shown["events"]] == ["interlock_open"]
    assert shown["headline"] == live["headline"] == "Tripped"
    assert (shown["usable_percent"], shown["settings"]["cell.rated_v"]) == (live["usable_percent"], 3)


def test_plain_rows_give_the_usable_energy_by_the_controllers_method(recorded):
    live, recording = recorded
    shown = opened(recording.log.path, **{"cell.rated_v": 3000})
    assert shown["usable_percent"] == pytest.approx(live["usable_percent"], abs=1.5)
    assert shown["usable_percent"] > min(cell["usable_percent"] for cell in shown["cells"]) + 8
