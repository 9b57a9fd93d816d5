"""Small packs on the bench."""

import itertools
import threading
import time
from contextlib import closing, contextmanager
from dataclasses import replace

import can

from ultracap.pack.layout import PackLayout
from ultracap_hil.pack.bench import PackBench
from ultracap_hil.plant.spec import PlantSpec
from ultracap_hil.rig.pack_run import PackRun
from ultracap_hil.rig.scenario import find_scenario
from ultracap_hil.targets import TargetChoice
from ultracap_hil.virtual.pack_server import VirtualPack

SMALL_MODULE = PlantSpec(cells=3)
BARE = replace(SMALL_MODULE, has_contactor=False, has_current_sensor=False)
_buses = itertools.count()


def unused_channel():
    return f"bus-{next(_buses)}-of-a-test"


def small_pack(strings, series, settings=None, **options):
    return PackBench(PackLayout(strings, series), [SMALL_MODULE] * (strings * series), settings, **options)


def coordinated(strings, specs, settings=None, **options):
    layout = PackLayout(strings, len(specs) // strings)
    return PackBench(layout, specs, {"pack.coordinated": True, **(settings or {})}, **options)


@contextmanager
def served(name):
    """A built-in scenario's pack, as `ultracap virtual` serves it. Yields its bench and the bus's address."""
    address = f"virtual:{unused_channel()}"
    with closing(PackRun(replace(find_scenario(name), checks=[]), TargetChoice(), None)) as run:
        run.begin()
        with closing(VirtualPack(run, address)) as server:
            thread = threading.Thread(target=server.serve)
            thread.start()
            try:
                yield run.bench, address
            finally:
                server.stop()
                thread.join()


@contextmanager
def on_a_bus(bench):
    """Run the pack by the clock, joined to one of python-can's in-process buses. Yields its address."""
    channel, stopping = unused_channel(), threading.Event()

    def serve(bus):
        start_s = time.monotonic() - bench.time_s
        while not stopping.wait(start_s + bench.time_s - time.monotonic()):
            while frame := bus.recv(0):
                from_host.add(frame.arbitration_id)
                bench.send(frame.arbitration_id, bytes(frame.data))
            bench.step()

    from_host = set()
    with can.Bus(interface="virtual", channel=channel) as bus:
        bench.taps.append(lambda frame: frame.arbitration_id in from_host or bus.send(frame))
        thread = threading.Thread(target=serve, args=(bus,))
        thread.start()
        try:
            yield f"virtual:{channel}"
        finally:
            stopping.set()
            thread.join()
            bench.taps.pop()
