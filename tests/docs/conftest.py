import glob
import shlex

import pytest

from ultracap.cli import connection
from ultracap_hil.bench import Bench


@pytest.fixture
def shell(cli, tmp_path, monkeypatch):
    """Runs a line in an empty folder, and returns what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        line, _, redirected = line.removeprefix("ultracap ").partition(" > ")
        words = [found for word in shlex.split(line) for found in sorted(glob.glob(word)) or [word]]  # noqa: PTH207
        outcome = cli(*words)
        assert outcome.code == 0, f"{line}: {outcome.out}{outcome.err}"
        if redirected:
            (tmp_path / redirected).write_text(outcome.out)
        return outcome.out

    return run


@pytest.fixture
def new_controller(monkeypatch):
    """Plugs a controller with no stored settings into USB."""

    def plug(spec):
        bench = Bench(spec, flash={})
        monkeypatch.setattr(connection, "SerialLink", lambda port: bench.serial_client().link)
        bench.run(0.5)
        return bench

    return plug
