"""The user's own code: what it sees, what it may do, and what becomes of its mistakes."""

import struct
from pathlib import Path

import pytest

from tests.support.pages import ROOT, code_blocks
from ultracap.errors import InputError
from ultracap.flashing.user_file import USER_FILE, read_user_file
from ultracap.settings_file import parse_table
from ultracap_hil.bench import Bench, matching_settings
from ultracap_hil.emulator.bridge import serial_port
from ultracap_hil.emulator.storage import stored_files
from ultracap_hil.plant.spec import PlantSpec
from ultracap_hil.wiring.flash_image import flash_with

LONG = pytest.mark.long


def running(source, target="cpython", **module):
    spec = PlantSpec(cells=3, wires=["ok", "spare_1"], **module)
    flash = flash_with(parse_table(matching_settings(spec))) | {USER_FILE: source.encode()}
    return Bench(spec, flash=flash, target=target)


def failed_lines(bench):
    return [event["value"] for event in bench.heard.events if event["kind"] == "user_code_failed"]


def test_it_sees_the_module_ten_times_a_second():
    source = """import struct
def step(m):
    assert (m.state, m.cells, m.warning, m.ready, m.hold_up_s) == ("open", 3, False, None, None)
    assert abs(m.temperature_c - 25) < 2 and abs(m.current_a) < 5 and 0 < m.usable_percent < 100
    m.send_can(0x700, struct.pack("<ff", m.stack_v, m.cell_v(3)))
"""
    with running(source, start_spread_v=0.1) as bench:
        frames = []
        bench.can_taps.append(lambda identifier, data: identifier == 0x700 and frames.append(data))
        bench.run(1.05)
        assert (len(frames), failed_lines(bench)) == (10, [])
        truth_v = bench.plant.cell_v
        assert struct.unpack("<ff", frames[-1]) == pytest.approx((truth_v.sum(), truth_v[2]), abs=0.015)


@pytest.mark.parametrize(
    "mistake",
    [
        "1 / 0",
        "raise SystemExit",
        "if",
        "m.cell_v(0)",
        "m.set_output(5, True)",
        "m.limit_charge(-1)",
        "m.limit_discharge(float('nan'))",
        "m.send_can(0x1A0, bytes(8))",  # our limits
        "m.send_can(0x800, b'')",
        "m.send_can(-1, b'')",
        "m.send_can(0x700, bytes(9))",
        "[m.send_can(0x700, b'') for _ in range(5)]",
    ],
)
def test_a_mistake_drops_it_with_a_warning_and_its_line(mistake):
    with running(f"def step(m):\n    m.set_output(1, True)\n    {mistake}\n") as bench:
        bench.run(0.3)
        assert (failed_lines(bench), bench.plant.signals) == ([3], 1)  # `ok` alone


@LONG
def test_micropython_names_the_line_of_a_syntax_error_too():
    with running("def step(m):\n    pass\n    if\n", "micropython") as bench:
        bench.run(0.3)
        assert failed_lines(bench) == [3]


def test_a_file_that_cannot_be_read_is_a_warning():
    with running("def step(m): pass") as bench:
        bench.harness.unreadable_files.add(USER_FILE)
        bench.power_cycle()
        bench.run(0.3)
        assert bench.status()["faults"] == ["user_code_failed"]


def test_it_may_ask_to_open_and_wears_no_flash_by_asking_on():
    with running("def step(m):\n    if m.time_s >= 1: m.open()", has_contactor=False) as bench:
        bench.run(0.9)
        assert bench.status()["state"] == "closed"
        bench.run(0.6)
        pages = bench.harness.pages_programmed + bench.harness.flash_writes
        bench.run(1)
        assert bench.status()["state"] == "open"
        assert bench.harness.pages_programmed + bench.harness.flash_writes == pages


@pytest.mark.parametrize("target", ["cpython", pytest.param("rp2040", marks=LONG)])
def test_a_hang_trips_and_the_code_then_waits_for_a_clear(target, request):
    if target == "rp2040":
        request.getfixturevalue("pico_flash")
    with running("def step(m):\n    while m.time_s >= 3: pass", target) as bench:
        bench.close_contactor()
        changes = []
        drive = bench.plant.set_outputs
        bench.plant.set_outputs = lambda *state: changes.append((bench.time_s, state[0])) or drive(*state)
        assert bench.run(20, lambda: "crash" in (bench.heard.reported("faults") or []))
        assert 3.1 < next(time_s for time_s, outputs in changes if not outputs) < 3.4
        started_s = bench.time_s
        bench.run(3)
        assert bench.time_s < started_s + 3.5 and bench.serial_client().info("uptime_s") >= 3


def test_the_manuals_example_runs():
    with running(code_blocks(ROOT / "docs/wires.md", "python")[0], ambient_c=2) as bench:
        bench.close_contactor()
        bench.run(0.5)
        assert (failed_lines(bench), bench.status()["charge_limit_a"], bench.plant.signals) == ([], 20, 0x81)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"def step(m):\n  if\n", "line 2"),
        (b"def tick(m): pass", "needs a function"),
        (b"", "needs a function"),
        (b"#" * 5000, "more than 4096 bytes"),
        ("def step(m): pass".encode("utf-16"), "not Python text"),
        (b"def step(m): pass\n\n# \xb0C", "not Python text"),
    ],
)
def test_a_wrong_file_is_refused_before_the_board_is_touched(cli, tmp_path, content, words):
    (tmp_path / "own.py").write_bytes(content)
    outcome = cli("flash", "--port", "loop://", "--user", tmp_path / "own.py")
    assert (outcome.code, words in outcome.err) == (2, True)


def test_a_file_from_windows_is_read_and_a_missing_one_named(tmp_path):
    (tmp_path / "own.py").write_bytes(b"\xef\xbb\xbfdef step(m):\r\n  pass\r\n")
    assert read_user_file(tmp_path / "own.py") == b"def step(m):\n  pass\n"
    with pytest.raises(InputError, match="cannot read"):
        read_user_file(Path(tmp_path, "none.py"))


@LONG
def test_flash_installs_it_on_the_emulated_pico_and_empties_it(cli, pico_flash, tmp_path):
    (tmp_path / "own.py").write_text("def step(m):\n    m.nothing\n")
    with Bench(PlantSpec(cells=3), target="rp2040") as bench, serial_port(bench.target.pico) as port:
        assert cli("flash", "--port", port, "--user", tmp_path / "own.py").code == 0
        assert stored_files(bench.target.pico.flash)[USER_FILE] == b"def step(m):\n    m.nothing\n"
        assert cli("flash", "--port", port, "--no-user").code == 0
        assert not stored_files(bench.target.pico.flash).get(USER_FILE)
