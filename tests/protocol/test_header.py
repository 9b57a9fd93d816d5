"""`ultracap header` under gcc, with warnings as errors, against the firmware's own frames."""

import re
import shutil
import subprocess
from contextlib import contextmanager

import pytest

from tests.support.pages import ROOT, code_blocks
from ultracap_hil.bench import Bench
from ultracap_hil.plant import loads
from ultracap_hil.plant.spec import PlantSpec
from ultracap_protocol import messages
from ultracap_protocol.faults import FAULT_NAMES
from ultracap_protocol.header import header_text

pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")

PAGE = ROOT / "docs/vehicle.md"
STRICT = ("-Wall", "-Wextra", "-Wconversion", "-Wshadow", "-pedantic", "-Werror")
SILENT = 255
# Runs the page's example. Each line in is the time, the key, and frames; each line out what it then knows.
RIG = r"""
#include <inttypes.h>
#include <stdio.h>

static int waiting;

bool can_read(uint32_t *id, uint8_t data[8], size_t *length) {
    if (!waiting-- || scanf("%" SCNx32 " %zu", id, length) != 2) return false;
    for (size_t n = 0; n < *length; n++)
        if (scanf("%" SCNx8, data + n) != 1) return false;
    return true;
}

void can_write(ultracap_frame frame) {
    printf(" %x:", frame.id);
    for (int n = 0; n < 8; n++) printf("%02x", frame.data[n]);
}

void limit_drive(int32_t charge_ma, int32_t discharge_ma) {
    printf("%" PRId32 " %" PRId32, charge_ma, discharge_ma);
}

int main(void) {
    uint32_t now_ms;
    int key;
    vehicle_start();
    while (scanf("%" SCNu32 " %d %d", &now_ms, &key, &waiting) == 3) {
        vehicle_step(now_ms, key != 0);
        if (key == 2) can_write(ultracap_clear(&module));
        if (key == 3) can_write(ultracap_request(&module, ULTRACAP_OPERATION_GET_SETTING, 0x101, 0));
        printf(" | %d %d %" PRIu64 " %" PRId32 " %" PRId32 " %" PRId32 " %" PRId32 " %d %d %" PRId32,
               module.limits.state, module.limits.usable_percent, module.faults,
               module.voltage_limits.charge_limit_mv, module.voltage_limits.discharge_limit_mv,
               module.stack.stack_voltage_mv, module.stack.current_ma, module.stack.temperature_c,
               module.reply.result, module.reply.value);
        printf(" %" PRId32 " %" PRId32 " %" PRIu32 " %" PRId32 " %d\n", module.power.discharge_2s_w,
               module.power.charge_2s_w, module.energy.usable_energy_j, module.backup.hold_up_ms,
               module.backup.backup_ready);
        fflush(stdout);
    }
    return 0;
}
"""
KNOWN = "charge_ma discharge_ma state usable faults top_mv bottom_mv stack_mv current_ma celsius result value"
KNOWN += " out_2s_w in_2s_w usable_j hold_up_ms ready"
CLEAR, ASK = 2, 3


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    folder = tmp_path_factory.mktemp("vehicle")
    (folder / "ultracap.h").write_text(header_text(0x300))
    (folder / "vehicle.c").write_text(code_blocks(PAGE, "c")[0] + RIG)
    subprocess.run(["gcc", "-std=c99", *STRICT, "vehicle.c", "-o", "vehicle"], cwd=folder, check=True)
    return folder / "vehicle"


@contextmanager
def vehicle(program):
    """Gives `step(now_ms, key, frames)`, which returns what the vehicle knows, and what it sent."""
    with subprocess.Popen([program], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:

        def step(now_ms, key, frames=()):
            heard = " ".join(f"{identifier:x} {len(data)} {data.hex(' ')}" for identifier, data in frames)
            print(now_ms, key, len(frames), heard, file=process.stdin, flush=True)
            words = process.stdout.readline().replace("|", "").split()
            sent = [word.split(":") for word in words if ":" in word]
            known = zip(KNOWN.split(), (int(word) for word in words if ":" not in word), strict=True)
            return dict(known), [(int(identifier, 16), bytes.fromhex(data)) for identifier, data in sent]

        yield step


def test_the_pages_vehicle_drives_the_firmware_from_key_on_to_key_off(program):
    settings = {"can.base_id": 0x300, "can.checked_only": True, "can.heartbeat_s": 0.5}
    settings |= {"backup.power_w": 500, "backup.duration_s": 2, "backup.min_v": 8}
    bench, frames = Bench(PlantSpec(cells=6, ambient_c=-12), settings), []
    bench.can_taps.append(lambda *frame: frames.append(frame))
    with vehicle(program) as step:

        def run(duration_s, key, wanted_a=0.0, obeys=True):
            for cycle in range(round(100 * duration_s)):
                bench.step()
                known, sent = step(round(1000 * bench.time_s), min(key, 1) if cycle else key, frames)
                frames.clear()
                for frame in sent:
                    bench.send_can(*frame)
                drawn_a = min(wanted_a, known["discharge_ma"] / 1000) if obeys else wanted_a
                bench.plant.set_load(loads.constant_current(-drawn_a))
            return known

        known, status = run(2, 1, 100), bench.status()
        assert (known["state"], known["faults"], known["celsius"]) == (2, 0, -12)
        assert known["current_ma"] == pytest.approx(-100_000, abs=2000)
        assert known["stack_mv"] == pytest.approx(1000 * status["stack_voltage_v"], abs=10)
        for name, key in (
            ("charge_ma", "charge_limit_a"),
            ("discharge_ma", "discharge_limit_a"),
            ("top_mv", "charge_limit_v"),
            ("bottom_mv", "discharge_limit_v"),
        ):
            assert known[name] == round(1000 * status[key]) > 0
        assert known["usable"] == status["usable_percent"]
        assert (known["out_2s_w"], known["in_2s_w"]) == (status["discharge_2s_w"], status["charge_2s_w"])
        assert known["usable_j"] == status["usable_energy_j"] > 0
        assert (known["hold_up_ms"], known["ready"]) == (round(1000 * status["hold_up_s"]), 1)
        assert run(0.03, ASK, 100)["value"] == 1_000_000  # a key above 255: cell 1's gain

        known = run(0.5, 1, 500, obeys=False)
        assert (known["state"], known["discharge_ma"]) == (3, 0)
        assert known["faults"] == 1 << FAULT_NAMES.index("overcurrent")
        run(1, 1)
        assert run(2.5, CLEAR, 100)["current_ma"] < -90_000

        opening_a = []
        bench.cycle_hooks.append(lambda: bench.plant.path.closed and opening_a.append(bench.plant.current_a))
        assert run(0.5, 0, 100)["state"] == 0
        assert opening_a[-1] == 0
        assert step(round(1000 * bench.time_s) + 800, 0)[0]["hold_up_ms"] == 0  # silence


def limits_frame(counter, identifier=0x2A0):
    raw = {"charge_limit": 65535, "discharge_limit": 2000, "usable": 50, "state": 2}
    data = messages.LIMITS.build({"check": 0, "counter": counter, **raw})
    return identifier, bytes([messages.check_value(identifier, data)]) + data[1:]


def test_damaged_foreign_stuck_and_old_limits_allow_nothing(program):
    identifier, good = limits_frame(7)
    flipped = [(identifier, (int.from_bytes(good) ^ 1 << bit).to_bytes(8)) for bit in range(64)]
    others = [
        limits_frame(7, identifier + 1),
        (identifier, limits_frame(7, 0x1A0)[1]),
        (identifier, good[:7]),
    ]
    before_wrap_ms = 2**32 - 300
    with vehicle(program) as step:
        known, _ = step(0, 0, flipped + others)
        assert (known["state"], known["discharge_ma"]) == (SILENT, 0)
        known, _ = step(before_wrap_ms, 0, [(identifier, good)])
        assert (known["charge_ma"], known["discharge_ma"]) == (3_276_750, 100_000)
        assert step(400, 0, [(identifier, good)])[0]["discharge_ma"] == 100_000
        assert step(401, 0, [(identifier, good)])[0]["state"] == SILENT
        assert step(before_wrap_ms, 0)[0]["discharge_ma"] == 0  # 49 days later
        assert step(0, 0, [limits_frame(8)])[0]["discharge_ma"] == 100_000


def test_the_last_of_48_faults_is_decoded(program):
    data = bytes.fromhex("00 01 01 00 00 00 00 80")
    with vehicle(program) as step:
        known, _ = step(0, 0, [(0x2C0, bytes([messages.check_value(0x2C0, data)]) + data[1:])])
    assert known["faults"] == 1 << 47 | 1


@pytest.mark.parametrize("compiler", [("gcc", "-std=c99", "-xc"), ("g++", "-std=c++11", "-xc++")], ids=str)
def test_the_printed_header_stands_alone_and_is_small(cli, compiler):
    if not shutil.which(compiler[0]):
        pytest.skip(f"needs {compiler[0]}")
    text = cli("header").out
    assert "#define ULTRACAP_BASE_ID 0x200u" in text
    assert text.isascii()
    assert text.count("\n") < 420 + 150  # a module's part, and a pack's
    subprocess.run([*compiler, *STRICT, "-fsyntax-only", "-"], input=2 * text, text=True, check=True)


def test_the_pages_example_frames_are_sound():
    frames = re.findall(r"`([0-9A-F]{3}): ([0-9A-F ]{23})`", PAGE.read_text(encoding="utf-8"))
    assert len(frames) >= 10
    for identifier, data in ((int(identifier, 16), bytes.fromhex(data)) for identifier, data in frames):
        message, _ = messages.identify_can(identifier)
        assert not message.checked or data[0] == messages.check_value(identifier, data)
