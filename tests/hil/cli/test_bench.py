import pytest


@pytest.mark.parametrize(
    ("words", "cause"),
    [(("--cycles", 0), "--cycles"), (("--set", "scan.period_s=0.004"), "must fit its period")],
)
def test_bad_input_is_refused_before_the_emulator_starts(cli, words, cause):
    outcome = cli("bench", *words)
    assert (outcome.code, cause in outcome.err) == (2, True)


@pytest.mark.long
def test_a_single_cycle_gives_every_field(cli, pico_flash):
    result = cli("bench", "--target", "rp2040", "--cycles", 1, "--json").json
    assert (result["period_s"], result["cycles"], result["allocated_bytes"]) == (0.01, 1, 0)
    assert {"busy_worst_s", "scan_s", "missed_deadlines", "heap_free_bytes"} <= set(result)


EVERY_FEATURE = (
    "module.cells=31 pack.coordinated=true can.inverter=victron modbus.enabled=true backup.power_w=500 "
    "backup.duration_s=10 backup.min_v=30 backup.resistor_ohm=1 backup.resistor_w=500 can.heartbeat_s=5 "
    "protection.peak_a=1000 current.range_a=2000 current.rest_a=5 fitted.fixed_reference=true"
)


@pytest.mark.long
def test_with_every_feature_the_solver_is_loaded_without_a_stall(cli, pico_image, tmp_path):
    (tmp_path / "user.py").write_text("def step(module):\n    module.limit_charge(200)\n")
    settings = [word for setting in EVERY_FEATURE.split() for word in ("--set", setting)]
    result = cli("bench", "--json", "--wires", "--user", tmp_path / "user.py", *settings).json
    assert (result["windows_solved"] > 0, result["tripped"]) == (True, False)
    assert result["heap_free_bytes"] >= 35_000
