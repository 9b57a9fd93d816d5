"""The real interpreter, viper compiled and the heap locked, against CPython."""

import functools
import shutil

import pytest

from ultracap.files import device_folder
from ultracap.settings_file import parse_table
from ultracap_hil.bench import Bench, FirmwareCrashError
from ultracap_hil.plant import loads
from ultracap_hil.plant.spec import PlantSpec
from ultracap_hil.targets import micropython


def everything_said(target, monkeypatch):
    """A clock that wraps, a setting, a drive with balancing, a clipped current and a trip."""
    monkeypatch.setattr("random.randrange", lambda _: 0)  # the client's first sequence number
    said = []
    with Bench(PlantSpec(cell_start_v={5: 2.0}), target=target, ticks_us=2**30 - 5_000_000) as bench:
        bench.can_taps.append(lambda *frame: said.append(frame))
        bench.serial_taps.append(said.append)
        bench.serial_client().change_settings(parse_table({"calibration.cell_2_offset_v": -0.01}))
        bench.close_contactor()
        bench.plant.set_load(loads.steps([(1, 0), (3, -200), (2, 0), (3, 150), (11, 0), (1, 450)]))
        bench.run(23)
        bench.can_client().event(0)
        return said, bench.status(), bench.plant.balancer_given_c.sum(), bench.harness.flash


def test_both_interpreters_send_and_store_the_same_bytes(monkeypatch):
    said, status, given_c, flash = everything_said("micropython", monkeypatch)
    assert (said, status, given_c, flash) == everything_said("cpython", monkeypatch)
    assert status["faults"] == ["overcurrent"]
    assert all(cell["esr_ohm"] and cell["capacitance_f"] for cell in status["cells"])
    assert given_c > 0


def test_an_allocation_in_the_cycle_is_caught(tmp_path, monkeypatch):
    shutil.copytree(device_folder(), tmp_path / "device")
    with (tmp_path / "device/ucap/step.py").open("a") as source:
        source.write("\nStep.react = lambda *_: bytearray(100)\n")
    monkeypatch.setattr("ultracap.flashing.package.device_folder", lambda: tmp_path / "device")
    monkeypatch.setattr(micropython, "_prepared", functools.cache(micropython._prepared.__wrapped__))
    with Bench(target="micropython") as bench, pytest.raises(FirmwareCrashError, match="MemoryError"):
        bench.run(0.1)
