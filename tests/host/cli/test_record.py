import json
import signal
import subprocess
import sys
import threading
import time

import can
import numpy as np
import openpyxl
import pytest

from ultracap.recording.csv_log import read_back
from ultracap_hil.bench import Bench
from ultracap_hil.plant.spec import PlantSpec


def wait_for_rows(path, rows):
    deadline_s = time.monotonic() + 30
    while not (path.exists() and path.read_text().count("\n") > rows):
        assert time.monotonic() < deadline_s
        time.sleep(0.05)


def test_every_sample_is_recorded_across_the_wrap_of_the_controllers_clock(cli, plug_in, tmp_path):
    bench = plug_in(ticks_us=(1 << 30) - 1_000_000)
    summary = cli("record", tmp_path / "a.csv", "--duration", 2, "--json").json
    rows = np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1)
    assert (summary["samples"], summary["gaps"]) == (200, 0)
    assert rows[:, 0] == pytest.approx(np.arange(200) / 100)
    assert rows[:, 2:6].mean(axis=0) == pytest.approx(bench.plant.cell_v, abs=0.015)


def test_frames_that_the_controller_dropped_are_marked_and_counted(cli, plug_in, tmp_path):
    bench = plug_in()
    bench.cycle_hooks.append(lambda: setattr(bench.harness, "serial_blocked", 1 < bench.time_s < 1.25))
    summary = cli("record", tmp_path / "a.csv", "--duration", 2, "--json").json
    assert (summary["samples"], summary["gaps"], summary["lost_samples"]) == (174, 1, 26)  # 13 steps
    assert "# gap: 26 samples lost" in (tmp_path / "a.csv").read_text()


def test_a_workbook_holds_the_events_and_leaves_no_other_file(cli, plug_in, tmp_path):
    bench = plug_in()
    bench.cycle_hooks.append(lambda: setattr(bench.plant, "interlock_closed", bench.time_s < 1))
    assert cli("record", tmp_path / "a.xlsx", "--duration", 1.5).code == 0
    assert [path.name for path in tmp_path.iterdir()] == ["a.xlsx"]
    assert openpyxl.load_workbook(tmp_path / "a.xlsx")["Events"]["E2"].value == "interlock_open"


@pytest.mark.parametrize(("there", "asked"), [("a.csv", "a.csv"), ("a.partial.csv", "a.xlsx")])
def test_an_existing_file_is_not_overwritten_unasked(cli, plug_in, tmp_path, there, asked):
    plug_in()
    (tmp_path / there).write_text("precious")
    assert cli("record", tmp_path / asked, "--duration", 0.1).code == 2
    assert (tmp_path / there).read_text() == "precious"
    assert cli("record", tmp_path / asked, "--duration", 0.1, "--force").code == 0


def test_without_a_controller_even_force_leaves_the_old_file(cli, tmp_path):
    (tmp_path / "a.csv").write_text("precious")
    assert cli("record", tmp_path / "a.csv", "--force", "--port", tmp_path / "absent").code == 1
    assert (tmp_path / "a.csv").read_text() == "precious"


def test_a_pulled_cable_is_a_gap_if_it_returns_and_exit_1_if_not(cli, cable, tmp_path):
    path = tmp_path / "a.csv"

    def fumble():
        wait_for_rows(path, 10)
        cable.pull()
        cable.bench.run(0.5)
        cable.plug()
        wait_for_rows(path, path.read_text().count("\n") + 40)
        cable.pull()

    threading.Thread(target=fumble, daemon=True).start()
    outcome = cli("record", path, "--port", cable.url, "--reconnect", 2, "--json")
    assert (outcome.code, outcome.err.count("\n")) == (1, 1)
    summary, samples = json.loads(outcome.out), list(read_back(path))
    assert summary["gaps"] >= 1 and summary["lost_samples"] >= 50
    assert samples[-1].time_s == pytest.approx((len(samples) + summary["lost_samples"] - 1) / 100)


@pytest.mark.skipif(sys.platform == "win32", reason="sends signals")
@pytest.mark.parametrize(("name", "left"), [("SIGINT", "a.xlsx"), ("SIGKILL", "a.partial.csv")])
def test_an_interrupted_or_killed_recording_can_be_replayed(cli, cable, tmp_path, name, left):
    words = [sys.executable, "-m", "ultracap", "record", tmp_path / "a.xlsx", "--port", cable.url]
    with subprocess.Popen(words) as record:
        try:
            wait_for_rows(tmp_path / "a.partial.csv", 50)
        finally:
            record.send_signal(getattr(signal, name))
    assert cli("replay", tmp_path / left, "--json").json["duration_s"] >= 0.5


def test_a_can_log_holds_the_whole_bus(cli, pack, tmp_path):
    address = pack(Bench(PlantSpec(cells=2)), Bench(PlantSpec(cells=3), {"can.node": 5}))
    assert cli("record", tmp_path / "a.blf", "--can", address, "--duration", 0.5).code == 0
    with can.LogReader(tmp_path / "a.blf") as frames:
        assert {0x200, 0x205} <= {frame.arbitration_id for frame in frames}
    assert "choose one with --node" in cli("replay", tmp_path / "a.blf").err
    assert len(cli("replay", tmp_path / "a.blf", "--node", 5, "--json").json["cells"]) == 3


@pytest.mark.parametrize(
    "words", [("--force",), pytest.param(("--every", 1, "--append"), marks=pytest.mark.long)]
)
def test_a_second_recording_onto_one_file_is_refused(cli, cable, tmp_path, words):
    path = tmp_path / "a.csv"
    command = [sys.executable, "-m", "ultracap", "record", path, "--every", "0.01", "--port", cable.url]
    with subprocess.Popen(command) as first:
        try:
            wait_for_rows(path, 5)
            before = path.read_text()
            refused = cli("record", path, "--port", cable.url, "--duration", 1, *words)
        finally:
            first.kill()
    assert refused.code == 2 and "another ultracap record is writing" in refused.err
    assert path.read_text().startswith(before)
    assert cli("record", path, "--port", cable.url, "--duration", 0.05, "--force").code == 0
