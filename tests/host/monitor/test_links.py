"""The monitor on a live CAN bus, and on a serial device that is unplugged and comes back."""

import os
import threading
import time
from contextlib import contextmanager, suppress

import pytest

from tests.host.monitor.test_control import until
from ultracap.links.can_bus import CanBus
from ultracap.links.serial_port import SerialLink
from ultracap.monitor import sources
from ultracap_hil.bench import Bench
from ultracap_hil.plant.spec import PlantSpec


@contextmanager
def plugged(bench, device):
    """The bench behind a pseudo-terminal. As on USB, the device is gone afterwards."""
    tty = pytest.importorskip("tty", reason="needs pseudo-terminals")
    near, far = os.openpty()
    tty.setraw(far)
    os.set_blocking(near, False)
    pulled = threading.Event()

    def send(data):
        with suppress(BlockingIOError):
            os.write(near, data)

    def run():
        while not pulled.is_set():
            with suppress(BlockingIOError):
                bench.harness.serial_in += os.read(near, 4096)
            bench.step()
            time.sleep(0.002)

    bench.serial_taps[:] = [send]
    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    device.symlink_to(os.ttyname(far))
    try:
        yield
    finally:
        pulled.set()
        thread.join()
        device.unlink()
        os.close(near)
        os.close(far)


def test_a_serial_device_that_is_unplugged_and_comes_back(serve, tmp_path):
    device, bench = tmp_path / "ttyACM0", Bench(PlantSpec(cells=2))
    dashboard = serve(sources.watch_module, lambda: SerialLink(str(device))).dashboard

    def shown():
        return dashboard.view(0)["shown"] or {"stale": True, "error": None}

    for volts in (2.2, 1.9):
        bench.plant.cells.settle_at([volts] * 2)
        bench.power_cycle()
        with plugged(bench, device):
            until(lambda volts=volts: not shown()["stale"] and abs((shown()["lowest_v"] or 0) - volts) < 0.02)
        until(lambda: "no such file" in (shown()["error"] or ""))
        assert shown()["stale"]


def test_a_live_can_bus_shows_each_node_and_its_trip(serve, pack):
    benches = Bench(PlantSpec(cells=2)), Bench(PlantSpec(cells=3, start_v=2), {"can.node": 5})
    address = pack(*benches)
    dashboard = serve(sources.watch_pack, lambda: CanBus(address), 3).dashboard
    until(lambda: len(dashboard.modules) == 2 and all(module.known for module in dashboard.modules.values()))
    assert dashboard.view(5)["shown"]["stack_voltage_v"] == pytest.approx(6, abs=0.04)
    benches[1].plant.interlock_closed = False
    until(lambda: [module["headline"] for module in dashboard.view(5)["modules"]] == ["All right", "Tripped"])
