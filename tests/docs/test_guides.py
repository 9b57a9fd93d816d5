"""Runs each guide's commands as written, from a controller without settings to a working module."""

import csv
import io
import json
import struct
import sys
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from tests.support.packs import coordinated, on_a_bus
from tests.support.pages import ROOT, code_blocks
from ultracap.boards import read_board
from ultracap.cli import connection
from ultracap_hil.plant import loads
from ultracap_hil.plant.spec import PlantSpec


def lines(page, heading):
    found = "".join(code_blocks(ROOT / "docs" / page, "sh", heading)).splitlines()
    assert found
    return found


@pytest.mark.long
def test_a_vehicle(shell, new_controller, monkeypatch, tmp_path):
    bench = new_controller(PlantSpec(balancer_lead_ohm=0))
    monkeypatch.setattr(sys, "stdin", io.StringIO("".join(f"{volts:.4f}\n" for volts in bench.plant.cell_v)))
    printed = {line: shell(line) for line in lines("vehicle.md", "Setting up")}
    assert "closed" in printed["ultracap status"]
    assert not bench.plant.path.closed

    header, _virtual, insist = lines("vehicle.md", "The vehicle's code")
    shell(header)
    shell(insist)
    assert "ultracap_allowed" in (tmp_path / "ultracap.h").read_text()
    assert bench.serial_client().setting("can.heartbeat_s") == 0.5


@pytest.mark.long
def test_a_string(shell, monkeypatch):
    """Three modules stand for the guide's eight."""
    first = PlantSpec(cells=18, capacitance_f=2970, esr_ohm=350e-6, precharge_ohm=22, link_f=0.005)
    other = replace(first, has_contactor=False, has_current_sensor=False, has_interlock=False)
    unset = {"pack.coordinated": False, "pack.series": 0, "module.cells": 20, "contactor.precharge_ohm": 0}
    number, parts, *over_can = lines("packs.md", "Setting up")
    with coordinated(1, [first, other, other], own_settings=dict.fromkeys(range(3), unset)) as bench:
        for node, module in enumerate(bench.modules):
            monkeypatch.setattr(connection, "SerialLink", lambda port, at=module: at.serial_client().link)
            shell(number.replace("node=3", f"node={node}"))
            if node:
                shell(parts)
        bench.run(max(module.time_s for module in bench.modules) + 0.5)

        # The host keeps the bench's time, so that a slow computer does not make a module look silent.
        clock = SimpleNamespace(monotonic=lambda: bench.time_s, sleep=time.sleep)
        for user in ("links.link", "links.can_bus", "pack.live"):
            monkeypatch.setattr(f"ultracap.{user}.time", clock)
        with on_a_bus(bench) as bus:
            for line in over_can:
                line = line.replace("socketcan:can0", bus).replace("series=8", "series=3")
                printed = shell(line.removesuffix(" --watch"))
        assert bench.string_closed(1)
    assert "The pack is closed" in printed


@pytest.mark.long
def test_an_inverter(shell, new_controller):
    module = PlantSpec(cells=18, capacitance_f=2970, esr_ohm=350e-6, start_v=2.4, balancer_lead_ohm=0)
    bench = new_controller(module)
    for line in lines("inverter.md", "Setting up"):
        shell(line)
    bench.power_cycle()
    heard = {}
    bench.can_taps.append(heard.__setitem__)
    assert bench.run(10, lambda: bench.plant.path.closed)
    bench.run(1.5)
    charge_v, charge_a, discharge_a, discharge_v = np.array(struct.unpack("<HhhH", heard[0x351])) / 10
    assert 18 * 2.4 < charge_v < 48
    assert 18 * 2.2 <= discharge_v < 41  # the smallest cell is empty before the others
    assert charge_a > 10 and discharge_a > 10


@pytest.mark.long
def test_a_laboratory(shell, new_controller, tmp_path):
    farads = dict(zip("abcdefgh", (98, 101, 88, 100, 103, 99, 114, 102), strict=True))
    (tmp_path / "logs").mkdir()
    for name, capacitance_f in farads.items():
        time_s = np.arange(-5, 90, 0.1) + 0.05
        current_a = np.where(time_s > 0, -2.0, 0.0)
        volts = 2.7 + current_a * (0.012 + time_s / capacitance_f)
        rows = np.column_stack([time_s + 5, volts, current_a])
        np.savetxt(
            tmp_path / f"logs/{name}.csv", rows, "%.5f", ",", header="time_s,voltage_v,current_a", comments=""
        )
    for line in lines("laboratory.md", "1. Measure the cells"):
        shell(line)
    with (tmp_path / "sheet.csv").open(encoding="utf-8-sig") as sheet:
        used = [name for row in csv.reader(sheet) if row[0].isdigit() for name in row if name in farads]
    assert sorted(used) == list("abdefh")

    module = PlantSpec(
        cells=6,
        cell_capacitance_f={cell: farads[name] for cell, name in enumerate(used, 1)},
        capacitance_f=100,
        esr_ohm=0.012,
        start_v=0.05,
        current_range_a=20,
        current_noise_a=0.025,
        current_offset_a=0.1,
        balancer_lead_ohm=0,
        has_interlock=False,
    )
    bench = new_controller(module)
    for line in lines("laboratory.md", "3. Set it up"):
        shell(line)
    bench.plant.set_load(loads.Supply(15, 5))
    assert bench.run(75, lambda: bench.plant.cell_v.sum() > 14.9)

    bench.plant.set_load(loads.steps([(2, 0), (2, -5)] * 6))
    for line in lines("laboratory.md", "4. Record an experiment"):
        shell(line)
    status = json.loads(shell("status --json"))
    assert bench.plant.path.closed
    assert [cell["esr_ohm"] for cell in status["cells"]] == pytest.approx([0.012] * 6, rel=0.1)
    at_v = np.array([cell["capacitance_at_v"] for cell in status["cells"]])
    true_f = bench.plant.cells.model.fast_capacitance_f(at_v)
    assert [cell["capacitance_f"] for cell in status["cells"]] == pytest.approx(true_f, rel=0.03)
    assert (tmp_path / "pulses.html").exists()


@pytest.mark.long
def test_bought_boards(shell, new_controller, tmp_path):
    (tmp_path / "board.toml").write_text(code_blocks(ROOT / "docs/bought-boards.md", "toml")[0])
    assert read_board("board.toml")
    module = PlantSpec(cells=6, capacitance_f=3000, esr_ohm=290e-6, front_end="ltc6811", current_range_a=250)
    bench = new_controller(module)
    _flash, *setting_up, _monitor = lines("bought-boards.md", "Setting up")
    for line in setting_up:
        shell(line)
    assert bench.plant.path.closed
