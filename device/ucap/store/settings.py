"""The settings in force: what the user chose, and defaults for the rest. Each is an attribute."""

from micropython import const

from ucap.common.on_demand import OnDemand
from ucap.common.wire import DEFAULT, DEFAULT_BASE_ID, MAX_CELLS, ZERO_LEVEL
from ucap.store import setting_names as names

_STEP_US = const(20000)


def is_calibration(key: int) -> bool:
    return 0 < key - names.GAIN_BASE <= MAX_CELLS or 0 < key - names.OFFSET_BASE <= MAX_CELLS


class Settings(names.SettingNames):
    board_defaults: dict = {}  # noqa: RUF012  # by key, where a board cannot hold the table's default

    def __init__(self, chosen: dict) -> None:
        """`chosen` maps keys to values or to DEFAULT. A key that it lacks is new since it was saved."""
        self.chosen = chosen
        self._named: dict = {}
        with OnDemand():
            from ucap.store.settings_table import resolve_all

        resolve_all(self, self._resolve)
        # Worked out once, since the shift may allocate.
        self._rest_q18 = (self.rest_ma << 18) // self.current_range_ma
        # Reading monitor chips takes much of a short cycle. The background then steps half as often.
        hurried = self.period_us < (0, 32000, 20000)[self.module_front_end]
        self.take_steps_of(max(1, _STEP_US // self.period_us) * (2 if hurried else 1))

    def take_steps_of(self, cycles: int) -> None:
        """The background decides once in so many of the core's cycles."""
        self.step_cycles = cycles
        self.step_us = cycles * self.period_us

    def _resolve(self, key: int, default: int) -> int:
        value = self.chosen.get(key, DEFAULT)
        self._named[key] = value = self.board_defaults.get(key, default) if value == DEFAULT else value
        return value

    def knows(self, key: int) -> bool:
        return key in self._named or is_calibration(key)

    def value(self, key: int) -> int:
        """Of a known key."""
        if not is_calibration(key):
            return self._named[key]
        value = self.chosen.get(key, DEFAULT)
        if value != DEFAULT:
            return value
        return names.GAIN_DEFAULT if key < names.OFFSET_BASE else names.OFFSET_DEFAULT

    def origin(self, key: int) -> int:
        """0 its default, 1 the user, 2 new since the last save."""
        if key in self.chosen:
            return 0 if self.chosen[key] == DEFAULT else 1
        return 2 if self.chosen and not is_calibration(key) else 0

    def level(self, millivolts: int) -> int:
        return ZERO_LEVEL + 10 * millivolts

    def hard_level(self) -> int:
        """The level at which the scan itself drops the outputs. Only the rated voltage moves it."""
        rated = 10 * self.rated_mv
        return ZERO_LEVEL + (rated + 1000 if self.module_chemistry else rated * 112 // 100)

    def full_drop_levels(self) -> int:
        """Over the data sheet's ESR, at the current sensor's full range."""
        return self.esr_100nohm * self.current_range_ma // 1000000

    def identifier_shift(self) -> int:
        """From a CAN message's identifier in the protocol to this node's."""
        return self.can_base_id - DEFAULT_BASE_ID + self.can_node

    def rest_q18(self) -> int:
        return self._rest_q18

    def to_milliamperes(self, share_q18: int) -> int:
        """The range is under 2**22 and is taken in halves, so that each product stays under 2**30."""
        range_ma = self.current_range_ma
        return share_q18 * (range_ma >> 11) + (share_q18 * (range_ma & 0x7FF) >> 11) + 64 >> 7
