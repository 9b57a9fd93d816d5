"""The Thumb kernel beside the viper kernel, which is its reference, on the same emulated processor."""

import pytest

from ultracap_hil.emulator.flashed import flashed
from ultracap_hil.emulator.pico import Pico
from ultracap_hil.emulator.repl import execute
from ultracap_hil.emulator.storage import with_stored_files

# Each round keeps one set of codes for some scans, so that a cell can stay above the hard level.
SCANS = """
import random
from array import array
from ucap.scan_kernel import add_scan as viper
from ucap.scan_kernel_thumb import add_scan as thumb
random.seed({channels})
channels, wide = {channels}, {wide}
edges = [0, 63, 64, 65, 4031, 4032, 4095] + [n + by for n in range(512, 4096, 1024) for by in (-1, 0, 1)]
def code():
    return random.choice(edges) if random.random() < 0.4 else random.randrange(4096)
places = array('H', [0] + [7 * n for n in range(channels)] + [7 * channels + n for n in range(4)])
head = [channels, wide, 4096 + 4 * wide, 4014 + 4 * wide, 0, 3, 0, 0]
rows = array('H', head + [0, 0, 0, 0, 0, 0, 0x4000, 0] * channels)
other_rows, flags, cuts = array('H', rows), set(), 0
for round in range(60):
    codes = array('H', [code() for _ in range(7 * channels + 4)])
    if round % 10 == 0:
        codes = array('H', [code()] * len(codes))
    rows[4] = other_rows[4] = random.randrange(12000)
    rows[14] = other_rows[14] = random.choice([0xFFFF, 0x3F00, 0x4100])
    rows[8 * channels + 5] = other_rows[8 * channels + 5] = random.choice([0, 0xFFFE])
    sums, other_sums = [array('I', [0] * (9 + 2 * channels)) for _ in range(2)]
    for scan in range(6):
        places[0] = random.randrange(3)
        codes[random.randrange(len(codes))] = code() if round & 1 else codes[0]
        cut = viper(codes, places, sums, rows)
        assert thumb(codes, places, other_sums, other_rows) == cut
        assert sums == other_sums and rows == other_rows, (round, scan)
        cuts += cut > 0
    flags.add(sums[1])
print(cuts, *flags)
"""


@pytest.mark.parametrize(("channels", "wide"), [(2, 9), (21, 9), (32, 0)])
def test_the_thumb_kernel_gives_the_same_integers_as_viper(pico_image, channels, wide):
    pico = Pico(with_stored_files(flashed(pico_image), {"main.py": b""}))
    script = SCANS.format(channels=channels, wide=wide)
    cuts, *flags = map(int, execute(pico, script).split())
    assert cuts > 0
    for flag in (1, 2, 8):  # clipped, stuck and cut were each both set and clear
        assert {bool(each & flag) for each in flags} == {False, True}
