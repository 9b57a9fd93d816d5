"""`ultracap virtual` as a program of its own, on a port that the system picks."""

import re
import subprocess
import sys
from contextlib import contextmanager


@contextmanager
def virtual(*words):
    command = [sys.executable, "-m", "ultracap", "virtual", "--listen", "127.0.0.1:0", *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield ("--port", re.search(r"socket://[\d.]+:\d+", server.stdout.readline())[0], "--timeout", 20)
        finally:
            server.terminate()


def test_it_starts_open_and_its_state_outlives_it(cli, tmp_path):
    with virtual("--state", tmp_path) as port:
        assert cli("status", *port, "--json").json["state"] == "open"
        assert cli("config", "set", "fan.on_c=33", *port).code == 0
    with virtual("--state", tmp_path, "--scenario", "precharge") as port:
        assert cli("config", "get", "fan.on_c", *port, "--json").json == {"fan.on_c": 33}


def test_it_plays_a_scenario_and_does_not_wait_out_a_time_switched_off(cli, tmp_path):
    (tmp_path / "s.toml").write_text("""duration_s = 0.1
    start = "open"
    module = { cells = 3 }
    actions = [
      { do = "interlock", closed = false },
      { at_s = 0.02, do = "power_cycle", off_s = 86400 },
    ]""")
    with virtual("--scenario", tmp_path / "s.toml", "--state", tmp_path) as port:
        status = cli("status", *port, "--json").json
    assert (len(status["cells"]), status["faults"]) == (3, ["interlock_open"])


def test_a_bus_that_cannot_be_opened_is_named(cli):
    outcome = cli("virtual", "--listen", "127.0.0.1:0", "--can", "vcan0")
    assert (outcome.code, outcome.out) == (2, "")
    assert "INTERFACE:CHANNEL" in outcome.err
