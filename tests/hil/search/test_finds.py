"""With the cure of a known failure taken out of the firmware, the search finds that failure.

Each case names a seed that did so. After a change to what the search draws, the test looks for another.
"""

import os
import shutil
import subprocess
import sys

import pytest

from tests.planted_bugs import BUGS, ROOT, Bug
from ultracap_hil.search.trial import run_trial

PLANTED = {bug.name: bug for bug in BUGS}
INVERTER = "comms/inverter.py"
VOTES = Bug("no edge counts", "protection/polarity.py", "_VOTES = const(4)", "_VOTES = const(4000)")
PERCENT = Bug("the module's own percent", INVERTER, "estimates.usable_percent = percent if", "_ = percent if")
CURE = Bug(
    "no charge for a reversed cell",
    INVERTER,
    "_cure_ma = 0 if settings.module_chemistry",
    "_cure_ma = 0 if 1",
)
KNOWN = Bug("all is known at once", "common/records.py", "self.known = False", "self.known = True")
FINDS = {
    "setting-undoes-open": (PLANTED["new settings undo a request to open"], 817, "it was asked to open"),
    "setting-cancels-auto-close": (PLANTED["new settings cancel auto_close"], 636, "it stays open with"),
    "brown-out-loop": (PLANTED["a reset starts the precharge's time-out anew"], 1279, "precharge resistor"),
    "charger-during-save": (PLANTED["the charger stays on through a stall"], 815, "flash stalls under load"),
    "bleeder-stops-at-overvoltage": (PLANTED["an overvoltage stops the bleeder"], 82, "is not bled"),
    "reversed-sensor-pulses": (VOTES, 1444, "reversed current sensor has not tripped"),
    "full-reads-97": (PERCENT, 22, "charging has ended at"),
    "reversed-behind-inverter": (CURE, 117, "tripped with reverse_voltage"),
    "soc-at-start": (KNOWN, 32, "state of charge is sent as 0"),
}
SEARCH = """
import sys
from ultracap_hil.search.trial import run_trial
seeds = [int(sys.argv[1]), *range(1, 2001)]
print(next(seed for seed in seeds if any(sys.argv[2] in failure for failure in run_trial(seed).failures)))
"""


def without_cure(bug, copy):
    """Copies the project, and returns the environment that runs the copy."""
    packages = ("protocol", "host", "hil", "hardware")
    for folder in (*packages, "device"):
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns(".*"))
    path = copy / "device/ucap" / bug.file
    path.write_text(path.read_text(encoding="utf-8").replace(bug.right, bug.wrong), encoding="utf-8")
    return os.environ | {"PYTHONPATH": os.pathsep.join(str(copy / folder) for folder in packages)}


@pytest.mark.parametrize("case", FINDS)
def test_each_cure_still_has_its_one_place(case):
    bug = FINDS[case][0]
    assert (ROOT / "device/ucap" / bug.file).read_text(encoding="utf-8").count(bug.right) == 1


@pytest.mark.long
@pytest.mark.parametrize("case", FINDS)
def test_the_search_finds_a_known_failure_without_its_cure(case, tmp_path):
    bug, seed, words = FINDS[case]
    command = [sys.executable, "-c", SEARCH, str(seed), words]
    found = subprocess.run(command, env=without_cure(bug, tmp_path), capture_output=True, text=True)
    assert not found.returncode, found.stderr
    assert run_trial(int(found.stdout)).failures == []
