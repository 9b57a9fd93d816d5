"""status, events, contactor, clear and verify, against the firmware."""

import re
import signal
import subprocess
import sys

import pytest

from tests.support.pages import ROOT
from ultracap_hil.plant import loads
from ultracap_hil.plant.spec import PlantSpec


def results(outcome):
    return {line[9:28].strip(): line[:9].strip() for line in outcome.out.splitlines()}


def test_status_gives_the_plants_voltages_and_null_for_what_is_not_learned(cli, plug_in):
    plug_in(PlantSpec(cells=3, cell_start_v={1: 2.0, 2: 2.1, 3: 2.2}))
    status = cli("status", "--json").json
    assert [cell["voltage_v"] for cell in status["cells"]] == pytest.approx([2.0, 2.1, 2.2], abs=0.015)
    assert status["stack_voltage_v"] == pytest.approx(6.3, abs=0.03)
    assert (status["faults"], status["state"]) == ([], "open")
    first = status["cells"][0]
    assert (first["cell"], first["esr_ohm"], first["capacitance_f"], first["weak"]) == (1, None, None, False)


def test_status_shows_a_faults_entry_as_the_manual_has_it(cli, plug_in):
    plug_in(PlantSpec(cells=4, start_v=2.6, cell_start_v={3: 2.95})).run(1)
    shown = " ".join(cli("status").out.split())
    page = (ROOT / "docs/troubleshooting.md").read_text(encoding="utf-8")
    for fault in ("overvoltage", "overvoltage_warning"):
        entry = page.split(f"### {fault}\n")[1].split("###")[0]
        told = " ".join(re.sub(r"\*(Trip|Limit)\.\*|- \*\*|\*\*", "", entry).split())
        assert re.fullmatch(r"A cell .* Controller: .* Check: .* Way back: .*", told)
        assert told in shown


def test_a_module_without_a_contactor_is_not_said_to_have_opened_one(cli, plug_in):
    bench = plug_in(PlantSpec(cells=4, has_contactor=False))
    assert "A up to " in cli("status").out
    bench.plant.interlock_closed = False
    bench.run(0.5)
    shown = " ".join(cli("status").out.split())
    assert (
        "It has no contactor, so something else must stop the current" in shown and "state tripped" in shown
    )
    assert not re.search("the contactor|ask to close|up to 0", shown)


def test_a_module_that_would_fail_its_duty_is_not_all_right(cli, plug_in):
    plug_in(settings={"backup.power_w": 100, "backup.duration_s": 1, "backup.min_v": 6}).run(1)
    assert cli("status").out.startswith("Backup not ready\n")


def test_a_trip_is_named_with_its_cell_by_every_command(cli, plug_in):
    plug_in(PlantSpec(cells=4, start_v=2.6, cell_start_v={3: 2.95})).run(2)
    assert cli("status").out.startswith("Tripped\n  Cell 3: overvoltage.")
    (event,) = [event for event in cli("events", "--json").json["events"] if event["kind"] == "overvoltage"]
    assert (event["cell"], event["value"], event["boot"]) == (3, pytest.approx(2.95, abs=0.02), 1)
    assert 0 < event["time_s"] < 1
    refused = cli("clear")
    assert refused.code == 1 and "overvoltage" in refused.err
    assert "closed, for discharge only" in cli("contactor", "close").out
    verified = cli("verify")
    assert verified.code == 1
    assert [name for name, result in results(verified).items() if result == "FAILED"] == ["cell 3", "faults"]


def test_a_refused_closing_names_the_trip(cli, plug_in):
    plug_in(PlantSpec(cells=2)).plant.interlock_closed = False
    cli("status")
    refused = cli("contactor", "close")
    assert refused.code == 1 and "interlock_open" in refused.err


def test_the_contactor_has_moved_when_the_command_ends(cli, plug_in):
    bench = plug_in()
    assert cli("contactor", "close", "--json").json["state"] == "closed"
    assert bench.plant.path.closed
    assert cli("contactor", "open").code == 0
    assert not bench.plant.path.closed


def test_a_latched_trip_is_cleared_and_a_replaced_cell_forgotten(cli, plug_in):
    bench = plug_in()
    bench.close_contactor()
    bench.plant.set_load(loads.steps([(3, 0), (4, -150), (4, 0), (1, 390)]))
    bench.run(15)
    assert cli("status", "--json").json["faults"] == ["overcurrent"]
    assert cli("clear", "--cell", 5).code == 2
    assert cli("clear", "--cell", 2, "--json").json == {"faults": []}
    cells = cli("status", "--json").json["cells"]
    assert [cell["cell"] for cell in cells if cell["esr_ohm"] is None] == [2]


def test_events_are_the_newest_that_the_log_holds(cli, plug_in):
    bench = plug_in()
    while len(bench.heard.events) < 70:
        bench.plant.interlock_closed ^= True
        count = len(bench.heard.events)
        assert bench.run(10, lambda count=count: len(bench.heard.events) > count)
    assert [event["number"] for event in cli("events", "--last", 2, "--json").json["events"]] == [68, 69]
    assert bench.serial_client().event(3) is None


def test_verify_warns_of_a_current_range_left_at_its_default(cli, plug_in):
    plug_in(PlantSpec(), flash={})
    verified = cli("verify")
    others = {name: result for name, result in results(verified).items() if result != "passed"}
    assert (verified.code, others) == (0, {"files": "skipped", "current sensor": "warning"})


def test_verify_sends_no_ctrl_c_while_the_contactor_is_closed(cli, cable, monkeypatch):
    def files():
        return cli("verify", "--json", "--port", cable.url).json["checks"][0]

    check = files()
    assert (check["skipped"], check["passed"]) == (True, False) and "no REPL" in check["detail"]
    assert cli("contactor", "close", "--port", cable.url).code == 0
    monkeypatch.setattr("ultracap.links.serial_port.SerialLink.interrupt", lambda _: pytest.fail("Ctrl-C"))
    assert "contactor must be open" in files()["detail"]


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_watch_shows_a_lost_link_as_stale_and_comes_back(cable):
    words = [sys.executable, "-u", "-m", "ultracap", "status", "--watch", "--port", cable.url]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as watch:

        def headline():
            """The first line of the next screen."""
            first = watch.stdout.readline()
            while watch.stdout.readline().strip():
                pass
            return first

        try:
            assert any(headline() == "All right\n" for _ in range(20))
            cable.pull()
            assert any(headline().startswith("STALE") for _ in range(20))
            cable.plug()
            assert any(headline() == "All right\n" for _ in range(20))
        finally:
            watch.send_signal(signal.SIGINT)
        assert watch.wait(20) == 0
