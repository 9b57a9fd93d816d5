import pytest

from ultracap_hardware.layout.kicad import KicadMissingError, find_kicad


@pytest.fixture(scope="session")
def kicad():
    try:
        return find_kicad()
    except KicadMissingError as error:
        pytest.skip(str(error))
