import json
import posixpath

import pytest

from ultracap.errors import InputError
from ultracap.files import device_folder
from ultracap.flashing.compiler import build, compile_source
from ultracap.flashing.image import image_header, start_file
from ultracap.flashing.mip import compiled_manifest, source_manifest
from ultracap.flashing.package import (
    HIL_BANNER,
    circuitpython_sources,
    firmware_build,
    micropython_sources,
    prepared_firmware,
)

ARMV6M = 4


def test_the_list_of_sources_is_up_to_date():
    assert (device_folder() / "source.json").read_text() == source_manifest(), "run make generate"


def test_the_compiled_package_is_of_this_source():
    assert (device_folder() / "package.json").read_text() == compiled_manifest(), "run make generate"
    image = (device_folder() / "compiled/firmware.bin").read_bytes()
    assert image_header(image)["build"] == firmware_build()
    assert (device_folder() / "compiled/main.txt").read_bytes().endswith(start_file(image))


def test_every_file_of_the_firmware_is_in_some_build():
    listed = {device_folder() / source for _, source in json.loads(source_manifest())["urls"]}
    others = {*micropython_sources(hil=True).values(), *circuitpython_sources().values()}
    others.add(device_folder() / "from_image.py")
    assert listed == set(micropython_sources().values())
    assert listed | others == set(device_folder().rglob("*.py"))


def test_every_file_compiles_for_armv6m_as_it_is_written():
    for place, source in (micropython_sources() | micropython_sources(hil=True)).items():
        text = source.read_text(encoding="utf-8")
        header = compile_source(text, place)[:3]
        assert header[:2] == b"M\x06"
        assert header[2] >> 2 == (ARMV6M if "@micropython." in text else 0), place


def test_only_the_test_build_can_be_fed_readings():
    normal, hil = build(), build(hil=True)
    assert b"RemoteBoard" not in b"".join(normal.values())
    assert b"RemoteBoard" in hil["lib/ucap/hil/remote.mpy"]
    assert repr(HIL_BANNER)[2:-1].encode() in hil["main.py"]
    left_out = set(prepared_firmware().linker.homes) - set(prepared_firmware(hil=True).linker.homes)
    assert {module.split(".")[1] for module in left_out} == {"boards", "drivers"}  # it touches no pin


def test_a_compile_error_names_file_and_line():
    with pytest.raises(InputError, match=r"cannot compile bad\.py: line 2.*ViperTypeError"):
        compile_source("@micropython.viper\ndef f(a: int, b: object):\n    return a + b\n", "bad.py")


def test_a_package_holds_what_flash_copies_with_main_last(cli, tmp_path):
    assert cli("flash", "--package", tmp_path / "new", "--board", "canbed").code == 0
    urls = json.loads((tmp_path / "new/package.json").read_text())["urls"]
    installed = {
        posixpath.normpath(f"lib/{to}"): (tmp_path / "new" / origin).read_bytes() for to, origin in urls
    }
    assert json.loads(installed.pop("board.json"))["name"] == "canbed"
    assert (installed, urls[-1][0]) == (build(), "../main.py")
    (tmp_path / "file").touch()
    refused = cli("flash", "--package", tmp_path / "file")
    assert (refused.code, "as a folder" in refused.err) == (2, True)
