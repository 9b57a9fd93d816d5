"""The firmware in this process, with viper's bounds and 32-bit overflow checked."""

from ultracap.flashing.user_file import USER_FILE
from ultracap_hil.port import load, load_bench_file
from ultracap_hil.targets import TargetChoice
from ultracap_hil.targets.user_time import time_user_code
from ultracap_hil.wiring.harness import Harness, Reset
from ultracap_hil.wiring.update_files import start_on_trial
from ultracap_protocol.update import TRIAL_S

_POLL_US = 1000  # a turn of an update's loop, which never waits. The Pico's is shorter


class CPythonTarget:
    def __init__(self, harness: Harness, program: str) -> None:
        firmware = load_bench_file("replay").Replay if program == "replay" else load("scheduler").Scheduler
        harness.on_trial = start_on_trial(harness.flash, harness.firmware_build)
        self._harness, self._started_us = harness, harness.time_us
        self._has_user_code = program != "replay" and USER_FILE in harness.flash
        self.firmware = firmware(harness)

    def step(self) -> None:
        harness, before_us = self._harness, self._harness.time_us
        try:
            if self._has_user_code and not self._receives_update():
                time_user_code(harness, self.firmware.background)
            self.firmware.step()
        except Exception as error:
            if harness.on_trial:  # a crash ends it
                raise Reset from error
            raise
        if harness.on_trial and harness.time_us - self._started_us > TRIAL_S * 1e6:
            raise Reset
        if harness.time_us == before_us and self._receives_update():
            harness.time_us += _POLL_US

    def _receives_update(self) -> bool:
        return type(getattr(self.firmware, "background", None)).__name__ == "Receiver"

    def close(self) -> None:
        del self.firmware


def start(_choice: TargetChoice, harness: Harness, program: str) -> CPythonTarget:
    return CPythonTarget(harness, program)
