"""The settings table, and the rules that hold between settings. A default may follow the rows before it."""

import difflib

from ultracap_protocol.layout import FormatError
from ultracap_protocol.setting import Setting
from ultracap_protocol.settings import backup, can, cells, measuring, modbus, protection, standstill

_TOPICS = (cells, backup, measuring, can, modbus, protection, standstill)

NAMED_SETTINGS: tuple[Setting, ...] = tuple(setting for topic in _TOPICS for setting in topic.SETTINGS)
CALIBRATION_SETTINGS = measuring.CALIBRATION_SETTINGS
GAIN_BASE, OFFSET_BASE = measuring.GAIN_BASE, measuring.OFFSET_BASE
# A refusal names a rule by its number, so none is reused.
CONSTRAINTS = dict(sorted(rule for topic in _TOPICS for rule in topic.RULES.items()))

SETTINGS = {setting.key: setting for setting in NAMED_SETTINGS + CALIBRATION_SETTINGS}


def find_setting(key: str) -> Setting:
    if key not in SETTINGS:
        near = difflib.get_close_matches(key, SETTINGS, n=1)
        raise FormatError(f"there is no setting {key!r}" + (f"; did you mean {near[0]}?" if near else ""))
    return SETTINGS[key]
