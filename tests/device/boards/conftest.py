import pytest

from tests.support.pico import START, execute


@pytest.fixture
def pico(pico_flash):
    """At the REPL, with `board` made."""
    from ultracap_hil.emulator.pico import Pico
    from ultracap_hil.emulator.storage import with_stored_files

    pico = Pico(with_stored_files(pico_flash, {"main.py": b""}))
    execute(pico, START)
    return pico
