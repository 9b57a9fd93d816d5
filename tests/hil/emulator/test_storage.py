import pytest

from ultracap_hil.emulator.image import FLASH_BYTES
from ultracap_hil.emulator.storage import stored_files, with_stored_files


@pytest.mark.parametrize(("image_kb", "files_kb"), [(340, 1408), (860, 848)], ids=["pico", "pico w"])
def test_files_lie_where_the_boards_micropython_looks_and_spare_its_image(image_kb, files_kb):
    image = bytes(range(256)) * 4 * image_kb
    flash = with_stored_files(image.ljust(FLASH_BYTES, b"\xff"), {"a": b"kept"}, blank=True)
    assert flash.startswith(image) and len(flash) == FLASH_BYTES
    assert flash.index(b"littlefs") == FLASH_BYTES - 1024 * files_kb + 8  # in its first block
    assert stored_files(flash) == {"a": b"kept"}
