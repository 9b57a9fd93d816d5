"""The compiled engine is held to rp2040py: the same registers, memory, cycles and cache misses."""

import random
import struct

import pytest

from ultracap.errors import InputError
from ultracap_hil.emulator import pico as pico_module
from ultracap_hil.emulator.cache import FlashCache
from ultracap_hil.emulator.compiled import library
from ultracap_hil.emulator.engine import RAM
from ultracap_hil.emulator.pico import ENGINE_VARIABLE, ENGINES, Pico
from ultracap_hil.emulator.repl import execute
from ultracap_hil.emulator.stopwatch import Stopwatch
from ultracap_hil.emulator.storage import with_stored_files
from ultracap_hil.emulator.wiring import Wiring

FLASH = 0x1000_0000
SP, PC = 13, 15
N, Z, C, V = (1 << bit for bit in (31, 30, 29, 28))
EDGES = (0, 1, 31, 32, 33, 255, 256, 0x7FFF_FFFF, 0x8000_0000, 0xFFFF_FFFF)
ONE_INSTRUCTION_S = 1e-9
LSLS, LSRS, ASRS, ADCS, SBCS, RORS = (0x4008 | operation << 6 for operation in (2, 3, 4, 5, 6, 7))  # r0, r1


@pytest.fixture
def both(compiler):
    return lambda flash: [Pico(flash, engine) for engine in ENGINES]


def state(pico):
    registers = list(pico.mcu.core.registers)
    registers[PC] &= ~1  # rp2040py keeps a vector's lowest bit
    return registers, pico.mcu.core.apsr, pico.time_s, pico.engine.misses


def step(pico, at, registers, flags):
    core = pico.mcu.core
    for number, value in enumerate([*registers, at]):
        core.registers[number] = value
    core.apsr = flags
    pico.run(ONE_INSTRUCTION_S)


def is_plain(op):
    """An instruction of 16 bits that ARMv6-M defines, and that neither sleeps nor raises an exception."""
    if op >> 12 == 0xB:
        return op >> 8 & 15 in (0, 2, 4, 5, 12, 13) or (op >> 8 == 0xBA and op >> 6 & 3 != 2)
    if op >> 10 == 0x11:
        compares_pc = op >> 8 == 0x45 and (op & 0x87 == 0x87 or op >> 3 & 15 == PC)
        return not compares_pc and not (op >> 8 == 0x47 and (op & 7 or op >> 3 & 15 >= 14))
    if op >> 11 == 0x18:
        return not op >> (op >> 8 & 7) & 1  # rp2040py does not move on a base that STM stores
    return op < 0xDE00 or op >> 11 == 0x1C


def registers_for(op, rng):
    """Addresses in RAM for a load or store, and else any numbers."""
    stack = RAM + 0x8000 + 4 * rng.randrange(64)
    if 0x5000 <= op < 0x9000 or op >> 12 == 0xC:
        registers = [RAM + 4 * rng.randrange(0x1000) for _ in range(15)]
        if op < 0x6000:
            registers[op >> 6 & 7] = 4 * rng.randrange(64) if op >> 6 & 7 != op >> 3 & 7 else RAM // 2
    else:
        registers = [rng.choice([*EDGES, *(rng.getrandbits(32) for _ in EDGES)]) for _ in range(15)]
    registers[SP] = stack
    return registers


def departs_from_the_architecture(op, registers, flags):
    """Where rp2040py's C or V is wrong. The next test has the right values."""
    operation, first, second = op & 0xFFC0 | 8, registers[op & 7], registers[op >> 3 & 7]
    if operation in (LSLS, LSRS, ASRS, RORS):
        return not 0 < second & 0xFF <= 32
    if operation == ADCS:
        return flags & C and first & 0x7FFF_FFFF == 0x7FFF_FFFF
    return operation == SBCS and not flags & C and second & 0x7FFF_FFFF == 0x7FFF_FFFF


@pytest.mark.parametrize("share", [0.15, pytest.param(3, marks=pytest.mark.long)])
def test_each_instruction_does_what_rp2040py_does_in_as_many_cycles(both, share):
    rng = random.Random(1)
    plain = [op for op in range(0x10000) if is_plain(op)]
    code = [(op, 0) for op in rng.choices(plain, k=round(share * len(plain)))]
    code += [(rng.randrange(0x4000, 0x4400), 0) for _ in range(2000)]
    code += [(0xF000 | rng.getrandbits(11), 0xD000 | rng.getrandbits(16) & 0x2FFF) for _ in range(200)]  # BL
    code += [(0xF3BF, 0x8F5F), (0xF3EF, 0x8308), (0xF3EF, 0x8200), (0xF381, 0x8800), (0xBF00, 0)] * 5
    rng.shuffle(code)
    picos = both(b"".join(struct.pack("<2H", *words) for words in code))
    memory = rng.randbytes(len(picos[0].mcu.sram))
    for pico in picos:
        pico.mcu.sram[:] = memory
        FlashCache(pico)
    for place, (op, _) in enumerate(code):
        registers, flags = registers_for(op, rng), rng.getrandbits(4) << 28
        for pico in picos:
            step(pico, FLASH + 4 * place, registers, flags)
            if departs_from_the_architecture(op, registers, flags):
                pico.mcu.core.apsr &= N | Z
        assert state(picos[0]) == state(picos[1]), f"{op:04X}"
    assert picos[0].mcu.sram == picos[1].mcu.sram != memory
    assert picos[0].engine.misses > len(code) / 3


@pytest.mark.parametrize(
    ("op", "first", "second", "flags", "expected"),
    [
        (LSRS, 0x8000_0000, 0, 0, (0x8000_0000, N)),  # a shift by nothing keeps C
        (ASRS, 1, 0, C, (1, C)),
        (RORS, 0x8000_0000, 0, 0, (0x8000_0000, N)),
        (LSLS, 0xFFFF_FFFF, 33, C, (0, Z)),
        (LSRS, 0xFFFF_FFFF, 33, C, (0, Z)),
        (ASRS, 0x8000_0000, 200, 0, (0xFFFF_FFFF, N | C)),
        (RORS, 1, 33, 0, (0x8000_0000, N | C)),
        (ADCS, 0x7FFF_FFFF, 0, C, (0x8000_0000, N | V)),
        (ADCS, 0xFFFF_FFFF, 0, C, (0, Z | C)),
        (SBCS, 0, 0x7FFF_FFFF, 0, (0x8000_0000, N)),
    ],
)
def test_the_flags_at_the_edges_are_those_of_the_architecture(compiler, op, first, second, flags, expected):
    pico = Pico(struct.pack("<H", op), "compiled")
    step(pico, FLASH, [first, second, *[0] * 13], flags)
    assert (pico.mcu.core.registers[0], pico.mcu.core.apsr) == expected


def run_alike(picos, duration_s):
    watches = [Stopwatch(pico, FlashCache(pico)) for pico in picos]
    for pico, watch in zip(picos, watches, strict=True):
        watch.end_cycles_every(0.01)
        pico.run(duration_s)
    assert state(picos[0]) == state(picos[1])
    assert picos[0].mcu.sram == picos[1].mcu.sram
    assert picos[0].usb.read() == picos[1].usb.read()
    assert watches[0].stop() == watches[1].stop()
    return watches[0].stop()


@pytest.mark.long
def test_micropython_runs_alike_with_interrupts_and_sleep(both, bare_flash):
    picos = both(bare_flash)
    for pico in picos:
        execute(pico, "import machine; t = machine.Timer(freq=1000, hard=True, callback=lambda t: 7 // 2)")
        pico.usb.write(b"while True: print(2.5 ** 0.3, 10 ** 20 // 77); machine.idle()\x04")
    assert 0 < run_alike(picos, 0.03)["asleep_percent"] < 100


@pytest.mark.long
def test_the_firmware_starts_and_scans_alike(both, pico_flash):
    picos, conversions = both(with_stored_files(pico_flash, {})), []
    for pico in picos:
        wiring, seen = Wiring(pico), []
        wiring.convert = lambda number, pico=pico, wiring=wiring, seen=seen: (
            seen.append((pico.time_s, wiring.played_lines, number)) or 2000 + len(seen) % 97
        )
        conversions.append(seen)
        pico.run_until(lambda seen=seen: seen, 10, "a scan")
    assert "PIO0_0" in [row["name"] for row in run_alike(picos, 0.1)["interrupts"]]
    assert conversions[0] == conversions[1]


def test_an_error_in_a_hook_ends_the_run_and_reaches_the_caller(compiler):
    pico = Pico(struct.pack("<H", 0xE7FE), "compiled")  # a branch to itself
    pico.mcu.clock.create_alarm(lambda: 1 / 0).schedule(1000)
    with pytest.raises(ZeroDivisionError):
        pico.run(1)
    assert pico.time_s < 2e-6
    pico.run(0.001)
    assert pico.time_s == pytest.approx(0.001, abs=2e-6)


def test_without_a_compiler_rp2040py_runs_and_the_user_is_told(monkeypatch, tmp_path, capsys):
    monkeypatch.delenv(ENGINE_VARIABLE, raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(library, "load", library.load.__wrapped__)
    monkeypatch.setattr(pico_module, "_quickest_engine", pico_module._quickest_engine.__wrapped__)
    assert isinstance(Pico(b"").engine, ENGINES["rp2040py"])
    assert "no C compiler" in capsys.readouterr().err


def test_an_unknown_engine_or_board_is_refused(monkeypatch):
    with pytest.raises(InputError, match="pico2 is not emulated"):
        FlashCache(Pico(b"", "rp2040py"), "pico2")
    monkeypatch.setenv(ENGINE_VARIABLE, "fast")
    with pytest.raises(InputError, match="must be compiled or rp2040py, not 'fast'"):
        Pico(b"")
