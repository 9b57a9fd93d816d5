import json
import re
from pathlib import Path

import pytest
import tomli_w

from tests.support.pages import ROOT
from ultracap import boards
from ultracap.boards import BOARDS, read_board
from ultracap.errors import InputError
from ultracap.flashing.package import BOARD_FILE
from ultracap.settings_file import parse_table, read_toml
from ultracap_hil.bench import Bench, matching_settings
from ultracap_hil.plant.spec import PlantSpec
from ultracap_hil.port import load
from ultracap_hil.wiring.flash_image import flash_with

FOLDER = Path(boards.__file__).parent


@pytest.mark.parametrize("name", ["pico", "pico2"])
def test_the_picos_map_is_what_the_firmware_takes_without_one(name):
    built_in = load("boards.pico").Pico
    for key, value in read_board(name).pins.items():
        assert value == json.loads(json.dumps(getattr(built_in, key))), key


@pytest.mark.parametrize(
    ("name", "spi", "select"),
    [("pico-can-b", [0, 6, 7, 4], 5), ("feather-can", [1, 14, 15, 8], 19), ("canbed", [0, 2, 3, 4], 9)],
)
def test_the_can_chip_is_where_its_maker_put_it(name, spi, select):
    pins = read_board(name).pins
    assert (pins["SPI"], pins["CAN_SELECT"]) == (spi, select)


def test_the_manual_has_every_pin_of_every_map():
    page = (ROOT / "docs/boards.md").read_text(encoding="utf-8")
    names = re.findall(r"`([\w-]+)`", re.search(r"^\| Key \|.*", page, re.MULTILINE)[0])
    assert sorted(names) == BOARDS
    told = {name: {} for name in names}
    for key, row in re.findall(r"^\| `(\w+\.\w+)` \|.*?\|(.*)\|$", page, re.MULTILINE):
        for name, pin in zip(names, row.split("|"), strict=True):
            told[name] |= {key: int(pin)} if pin.strip() else {}
    for name in names:
        tables = read_toml(FOLDER / f"{name}.toml").items()
        pins = {f"{t}.{k}": v for t, keys in tables if isinstance(keys, dict) for k, v in keys.items()}
        assert told[name] == {key: pin for key, pin in pins.items() if type(pin) is int and pin < 48}


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("outputs.fan", 12, "GP12 is used twice: by outputs.contactor and outputs.fan"),
        ("outputs.heartbeat", 13, "GP13 is used twice: by outputs.precharge and outputs.heartbeat"),
        ("inputs.enable", 21, "GP21 is used twice"),
        ("outputs.fan", 25, "GP25 is used twice"),
        ("outputs.contactor", 11, "square_wave.first_line + 8"),
        ("monitor_chips.enable", 4, "square_wave.first_line + 1"),
        ("outputs.fan", 30, "must be GP0 to GP29"),
        ("inputs.current", 2, "needs an analogue pin"),
        ("ltc6811.in", 7, "GP7 cannot be the 'in' of an SPI unit"),
        ("ltc6811.out", 7, "different units: in to SPI1, clock to SPI1, out to SPI0"),
        ("max11068.scl", 9, "different units"),
        ("can.select", "GP17", "can.select is a whole number"),
        ("can.crystal_hz", 20_000_000, "8000000 or 16000000"),
        ("can.chip_select", 17, "[can] has no key 'chip_select'"),
        ("can.select", None, "[can] needs select"),
        ("other.taken", 3, "a list of numbers"),
    ],
)
def test_a_wrong_map_is_refused(tmp_path, key, value, words):
    table = read_toml(FOLDER / "pico.toml")
    section, name = key.split(".")
    table[section] = {k: v for k, v in (table[section] | {name: value}).items() if v is not None}
    (tmp_path / "own.toml").write_text(tomli_w.dumps(table))
    with pytest.raises(InputError, match=re.escape(words)):
        read_board(str(tmp_path / "own.toml"))


def test_can_and_monitor_chips_may_not_share_a_unit(tmp_path):
    table = read_toml(FOLDER / "canbed.toml")
    table["ltc6811"] |= {"clock": 18, "out": 7, "in": 16}
    del table["other"], table["inputs"]["multiplexer"]
    (tmp_path / "own.toml").write_text(tomli_w.dumps(table))
    with pytest.raises(InputError, match="both use SPI0"):
        read_board(str(tmp_path / "own.toml"))


def test_an_unknown_name_lists_the_boards(cli):
    outcome = cli("flash", "--board", "feather")
    assert (outcome.code, "feather-can" in outcome.err) == (2, True)


def test_a_drive_keeps_its_map_and_refuses_another_chips(cli, tmp_path):
    (tmp_path / "boot_out.txt").write_text("Adafruit CircuitPython 10.0.0; Feather RP2040 CAN with rp2040")
    assert cli("flash", "--circuitpython", tmp_path, "--board", "feather-can").code == 0
    assert cli("flash", "--circuitpython", tmp_path).code == 0
    refused = cli("flash", "--circuitpython", tmp_path, "--board", "pico2")
    assert (refused.code, "is for an RP2350A" in refused.err) == (2, True)
    assert json.loads((tmp_path / BOARD_FILE).read_text())["pins"]["CAN_SELECT"] == 19


@pytest.mark.parametrize(
    ("name", "front_end"),
    [("pico", "max11068"), ("pico-can-b", "square_wave"), ("feather-can", "ltc6811"), ("canbed", "ltc6811")],
)
def test_each_map_measures_switches_and_talks_on_the_emulated_pico(pico_flash, name, front_end):
    spec = PlantSpec(cells=6, front_end=front_end, start_spread_v=0.1)
    settings = matching_settings(spec)
    if front_end == "ltc6811":  # which is those boards' default
        del settings["module.front_end"]
    flash = flash_with(parse_table(settings)) | {BOARD_FILE: read_board(name).stored()}
    with Bench(spec, flash=flash, target="rp2040") as bench:
        bench.run(0.3)
        bench.close_contactor()
        assert bench.plant.path.closed
        status = bench.can_client().status()
        assert [cell["voltage_v"] for cell in status["cells"]] == pytest.approx(bench.plant.cell_v, abs=0.02)
        assert (status["faults"], status["temperature_c"]) == ([], pytest.approx(25, abs=1))
