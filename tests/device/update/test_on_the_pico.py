"""Updates of an emulated Pico, through its CAN chip, with MicroPython's own file system."""

import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

from tests.support.updates import OTHER_BUILD, compiled_files, host, install, small_image, whole_image
from ultracap.flashing import differing_files, flash
from ultracap.flashing.broadcast import Broadcast
from ultracap.flashing.compiler import compile_all
from ultracap.flashing.image import installed_files, pack_image, start_file
from ultracap.flashing.mip import MANIFEST, write_package
from ultracap.flashing.package import MAIN, UPDATE_FILES, firmware_build, prepared_firmware
from ultracap_hil.bench import Bench
from ultracap_hil.pack.update_bus import UpdateBus
from ultracap_hil.plant.spec import PlantSpec
from ultracap_hil.port import load
from ultracap_protocol import update
from ultracap_protocol.commands import INFO
from ultracap_protocol.faults import FAULT_NAMES
from ultracap_protocol.messages import DEFAULT_BASE_ID

pytest.importorskip("rp2040py")
from ultracap_hil.emulator.bridge import serial_port
from ultracap_hil.emulator.cache import FlashCache
from ultracap_hil.emulator.pico import Pico
from ultracap_hil.emulator.storage import all_files, stored_files, with_stored_files
from ultracap_hil.emulator.wiring import Wiring

pytestmark = pytest.mark.long

SPEC = PlantSpec(cells=4)
SECTOR_BYTES = 4096
RETURNED = {0: "the new firmware failed its trial, and the old one has returned"}


class Module:
    def __init__(self, content):
        self.pico = Pico(content)
        self.wiring = Wiring(self.pico)
        self.wiring.set_inputs(1)
        self.wiring.convert = lambda analog_input: 2048
        FlashCache(self.pico)
        self.wire = UpdateBus()
        self.wire.add_pico(self.pico, self.wiring.can)

    def ask(self, operation, key=0):
        return Broadcast(self.wire, 500_000, DEFAULT_BASE_ID).ask(operation, key, {0: 0}, 20)[0]

    def build(self):
        return self.ask("get_info", list(INFO).index("firmware_build")).value

    def assert_settled(self):
        """Not on trial, and with no crash to clear."""
        result, trips = self.ask("begin_update")
        assert result == "ok" and not trips >> FAULT_NAMES.index("crash") & 1


def recalled(files):
    """What a controller knows that starts with these files."""
    own = {name: content for name, content in files.items() if name not in (MAIN, *UPDATE_FILES)}
    storage = Bench(SPEC, flash=own).target.firmware.storage
    events = [
        bytes(storage.events.row(number)) for number in range(storage.events.first, storage.events.next - 1)
    ]
    return storage.settings.chosen, bytes(storage.learned.record), events


@pytest.fixture(scope="module")
def used(pico_flash):
    """The flash of a module that has settings, events and a history."""
    bench = Bench(SPEC, {"can.allow_updates": True, "calibration.cell_2_gain": 1.01})
    bench.close_contactor()
    bench.run(2)
    bench.serial_client().set_contactor(False)
    bench.run(10)
    module = Module(with_stored_files(pico_flash, bench.harness.flash))
    module.build()
    module.wire.wait(3)
    return module.pico.flash


class Recorded(NamedTuple):
    after: bytes
    writes: list  # each one's address and the bytes from there
    duration_s: float


@pytest.fixture(scope="module")
def recorded(used):
    module, writes = Module(used), []
    seen = np.frombuffer(used, np.uint8).copy()

    def on_write():
        now = np.frombuffer(module.pico.flash, np.uint8)
        if (changed := np.flatnonzero(now != seen)).size:
            writes.append((int(changed[0]), now[changed[0] : changed[-1] + 1].tobytes()))
            seen[:] = now

    module.pico.flash_chip.on_write = on_write
    module.wiring.on_outputs = lambda outputs, cell: switched.append(outputs & 0b1011 | cell)
    switched = []
    module.build()
    began_s = module.wire.now_s()
    assert install(module.wire, whole_image()) == ([0], {})
    duration_s = module.wire.now_s() - began_s
    module.assert_settled()
    assert module.pico.watchdog_timeouts == 0 and not any(switched)
    return Recorded(module.pico.flash, writes, duration_s)


def test_it_is_updated_within_two_minutes(recorded, figure):
    files = stored_files(recorded.after)
    assert {name: files[name] for name in files.keys() & {MAIN, *UPDATE_FILES}} == installed_files(
        whole_image(), "update.a"
    )
    figure(f"{recorded.duration_s:.0f} s for {len(whole_image())} bytes")
    assert recorded.duration_s < 120


def test_a_power_cut_in_or_after_any_write_leaves_a_module_that_starts_with_all_it_had(
    used, recorded, figure
):
    """The flash is rebuilt as each cut would leave it. Those that hold the same start files start alike."""
    library = {name: content for name, content in all_files(used).items() if name.startswith("lib/")}
    flashed_main = {MAIN: compiled_files()[MAIN]}
    settings, record, events = recalled(stored_files(used))
    content, stores, starts = bytearray(used), set(), {}
    for at, data in recorded.writes:
        for length in (len(data) // 2, len(data)):
            content[at : at + length] = data[:length]
            files = flashed_main | stored_files(bytes(content))
            own = {name: files[name] for name in files.keys() - {MAIN, *UPDATE_FILES}}
            if (key := hash(frozenset(own.items()))) not in stores:
                stores.add(key)
                now = recalled(own)
                assert now[0] == settings and len(now[1]) == len(record) and now[2][: len(events)] == events
            start = frozenset((name, files[name]) for name in files.keys() & {MAIN, *UPDATE_FILES})
            if start not in starts:
                starts[start] = bytes(content)
    assert bytes(content) == recorded.after and len(events) >= 3

    for start, content in starts.items():
        assert (library | dict(start)).items() <= all_files(content).items()
        module = Module(content)
        assert module.build() == firmware_build()
        if dict(start)[MAIN] == load("update.installer").TRIAL_START:  # and no host comes to keep it
            assert module.ask("begin_update").result == "on_trial"
            module.wire.wait(update.TRIAL_S)
            assert all_files(module.pico.flash)[MAIN] == compiled_files()[MAIN]
        module.assert_settled()
    figure(
        f"{len(recorded.writes)} writes, {len(stores)} states of the stores, {len(starts)} of the start files"
    )


def broken(place, change):
    source = prepared_firmware().texts[place]
    return compile_all({place: change(source)})


@pytest.mark.parametrize(
    "line",
    ["raise ValueError", "while True: pass", "import machine; machine.disable_irq()\nwhile True: pass"],
    ids=["raises", "hangs", "hangs-without-interrupts"],
)
def test_a_build_that_fails_at_import_is_rolled_back(used, line, figure):
    first_files = broken("lib/ucap/chosen.py", lambda source: line) | {MAIN: compiled_files()[MAIN]}
    module = Module(used)
    module.build()
    began_s = module.wire.now_s()
    assert install(module.wire, pack_image(first_files, OTHER_BUILD)) == ([], RETURNED)
    assert module.build() == firmware_build()
    module.assert_settled()
    figure(f"back after {module.wire.now_s() - began_s:.0f} s")


def test_a_start_file_that_is_no_python_is_rolled_back(used):
    module = Module(used)
    module.build()
    assert install(module.wire, small_image(b"def (\n", build=OTHER_BUILD)) == ([], RETURNED)
    module.assert_settled()


@pytest.fixture
def updated(used):
    """As the recorded update leaves it."""
    return with_stored_files(used, stored_files(used) | installed_files(whole_image(), "update.a"))


def test_a_second_update_that_starts_and_then_crashes_gives_way_to_the_first(updated):
    def crashing(source):
        """In a step, 7 s after it was loaded."""
        catch = "        except BaseException"
        assert source.count(catch) == 1
        crash = "            1 // (time.ticks_diff(time.ticks_ms(), LOADED_MS) < 7000)\n"
        return source.replace(catch, crash + catch) + "import time\nLOADED_MS = time.ticks_ms()\n"

    image = pack_image(compiled_files() | broken("lib/ucap/scheduler.py", crashing), OTHER_BUILD)
    module, results = Module(updated), set()
    module.build()
    updater = host(module.wire)
    ask = updater._bus.ask

    def ask_and_note(*request):
        answers = ask(*request)
        results.update(answer.result for answer in answers.values())
        return answers

    updater._bus.ask = ask_and_note
    updater.check_ready([0])
    assert (updater.install(image), updater.failures) == ([], RETURNED) and "on_trial" in results
    assert stored_files(module.pico.flash)[MAIN].endswith(start_file(whole_image()))
    module.assert_settled()


def test_verify_accepts_the_image_and_a_flash_over_usb_wins(updated):
    pico = Pico(updated)
    Wiring(pico)
    with serial_port(pico) as port:
        assert differing_files(port) == []
        flash(port)
    files = all_files(pico.flash)
    assert files[MAIN] == compiled_files()[MAIN] and not files.keys() & set(UPDATE_FILES)


def test_a_mip_install_wins(updated, tmp_path):
    write_package(tmp_path, False, None)
    pico = Pico(updated)
    Wiring(pico)
    with serial_port(pico) as port:
        mpremote = [sys.executable, "-m", "mpremote", "connect", port]
        subprocess.run([*mpremote, "mip", "install", tmp_path / MANIFEST], check=True)
    assert all_files(pico.flash)[MAIN] == compiled_files()[MAIN]
