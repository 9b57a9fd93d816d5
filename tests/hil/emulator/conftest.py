import pytest

from ultracap_hil.emulator.compiled import library


@pytest.fixture
def compiler():
    try:
        library.load()
    except library.NoLibraryError as error:
        pytest.skip(str(error))


@pytest.fixture
def bare_flash(pico_image):
    """MicroPython, with an empty file system."""
    from ultracap_hil.emulator.image import read_image
    from ultracap_hil.emulator.storage import with_stored_files

    return with_stored_files(read_image(pico_image), {}, blank=True)
