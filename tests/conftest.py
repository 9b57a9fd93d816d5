import json
import os
import random
import signal
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from ultracap.cli.main import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# A shell starts background jobs with SIGINT ignored. The tests that press Ctrl-C would then wait forever.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    slow = set(Path(__file__).with_name("slow.txt").read_text(encoding="utf-8").splitlines())
    for item in items:
        if item.nodeid in slow or item.nodeid.partition("::")[0] in slow:
            item.add_marker("slow")


@pytest.fixture(autouse=True)
def seeded_random():
    """The client draws its first sequence number."""
    random.seed(0)


@pytest.fixture(scope="session")
def real_data():
    """Public measurements, kept beside the checkout because they are not ours to ship."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public measurement files are not beside this checkout")
    return folder


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Run `ultracap` with the given words, in this process."""

    def run(*words):
        code = main([str(word) for word in words])
        return Outcome(code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def pico_image():
    """MicroPython for the emulated Pico. Tests never download it."""
    if not os.environ.get("ULTRACAP_PICO_IMAGE"):
        pytest.skip("set ULTRACAP_PICO_IMAGE to a MicroPython .uf2 for the Pico")
    return Path(os.environ["ULTRACAP_PICO_IMAGE"])


@pytest.fixture(scope="session")
def pico_flash(pico_image):
    """The flash of an emulated Pico after `ultracap flash`."""
    from ultracap_hil.emulator.flashed import flashed

    return flashed(pico_image)


@pytest.fixture
def figure(request, record_property):
    """Note a measured figure, which is printed after the tests."""
    return lambda text: record_property("figure", f"{request.node.name}: {text}")


def pytest_terminal_summary(terminalreporter):
    reports = [r for outcome in ("passed", "failed", "xfailed") for r in terminalreporter.getreports(outcome)]
    figures = sorted(
        value for report in reports for name, value in report.user_properties if name == "figure"
    )
    if figures:
        terminalreporter.section("measured figures")
        terminalreporter.write_line("\n".join(figures))
