"""The header's part for a pack, under gcc, against the firmware's own frames."""

import shutil
import subprocess

import pytest

from tests.support.packs import BARE, SMALL_MODULE, coordinated
from ultracap_hil.bench import Bench
from ultracap_hil.plant import loads
from ultracap_hil.plant.spec import PlantSpec
from ultracap_protocol import pack
from ultracap_protocol.checksums import crc8
from ultracap_protocol.header import header_text

pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")

STRICT = ("-Wall", "-Wextra", "-Wconversion", "-Wshadow", "-pedantic", "-Werror")
PROGRAM = r"""
#include <stdio.h>
#include "ultracap.h"

int main(void) {
    ultracap_pack pack;
    ultracap_module module;
    unsigned id;
    uint8_t data[8];
    ultracap_pack_init(&pack);
    ultracap_init(&module, 0);
    while (scanf("%x", &id) == 1) {
        for (int n = 0; n < 8; n++)
            if (scanf("%hhx", data + n) != 1) return 1;
        ultracap_pack_receive(&pack, id, data, 8, 1000);
        ultracap_receive(&module, id, data, 8, 1000);
    }
    printf("%d %ld %ld %ld %d %ld ", pack.status.state, (long)pack.stack.voltage_mv,
           (long)pack.stack.current_ma,
           (long)pack.extremes.lowest_mv, pack.extremes.lowest_node, (long)module.wide_current.current_ma);
    printf("%ld ", (long)ultracap_pack_allowed(&pack, 1700).discharge_limit_ma);
    printf("%ld\n", (long)ultracap_pack_allowed(&pack, 1701).discharge_limit_ma);
    return 0;
}
"""
KNOWN = "state voltage_mv current_ma lowest_mv lowest_node wide_ma allowed_ma later_ma"


@pytest.fixture(scope="module")
def vehicle(tmp_path_factory):
    folder = tmp_path_factory.mktemp("vehicle")
    (folder / "ultracap.h").write_text(header_text())
    (folder / "vehicle.c").write_text(PROGRAM)
    subprocess.run(["gcc", "-std=c99", *STRICT, "vehicle.c", "-o", "vehicle"], cwd=folder, check=True)

    def hear(frames):
        lines = "\n".join(f"{identifier:x} {data.hex(' ')}" for identifier, data in frames)
        said = subprocess.run([folder / "vehicle"], input=lines, capture_output=True, text=True, check=True)
        return dict(zip(KNOWN.split(), map(int, said.stdout.split()), strict=True))

    return hear


def test_a_vehicle_reads_the_pack_and_takes_silence_as_no_current(vehicle):
    frames = []
    with coordinated(1, [SMALL_MODULE, BARE]) as bench:
        bench.taps.append(lambda frame: frames.append((frame.arbitration_id, bytes(frame.data))))
        bench.close_contactors()
        bench.set_load(loads.constant_current(-50))
        bench.run(0.6)
        cell_v = [module.plant.cell_v for module in bench.modules]
    known = vehicle(frames)
    assert (known["voltage_mv"], known["current_ma"]) == pytest.approx(
        (1e3 * sum(map(sum, cell_v)), -5e4), rel=0.01
    )
    assert known["lowest_mv"] == pytest.approx(1e3 * min(map(min, cell_v)), abs=15)
    assert (known["state"], known["later_ma"]) == (2, 0) and known["allowed_ma"] > 100_000


def test_1500_volts_and_20_kiloamperes_fit(vehicle):
    body = bytes([1]) + (1_500_000).to_bytes(3, "little") + (-2_000_000).to_bytes(3, "little", signed=True)
    frame = bytes([crc8(b"\xf2\x00" + body)]) + body
    known = vehicle([(0x0F2, frame)])
    assert (known["voltage_mv"], known["current_ma"]) == (1_500_000, -20_000_000)
    assert pack.identify(0x0F2, frame).decode(frame)["voltage_v"] == 1500
    assert vehicle([(0x0F2, bytes([frame[0] ^ 1]) + body)])["voltage_mv"] == 0


def test_one_modules_current_past_1638_amperes_is_told(vehicle):
    frames = []
    spec = PlantSpec(cells=3, capacitance_f=10_000, esr_ohm=50e-6, current_range_a=3000, has_contactor=False)
    with Bench(spec) as bench:
        bench.can_taps.append(lambda *frame: frames.append(frame))
        bench.plant.set_load(loads.constant_current(-2200))
        bench.run(0.3)
        assert bench.status()["current_a"] == pytest.approx(-2200, rel=0.01)
    assert vehicle(frames)["wide_ma"] == pytest.approx(-2_200_000, rel=0.01)
