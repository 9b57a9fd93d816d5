"""Says which setting to change, and to what, when settings break a rule between them."""

import functools
from collections.abc import Callable, Iterator, Mapping
from types import CodeType

from ultracap_protocol.commands import DEFAULT
from ultracap_protocol.setting import Rule, Setting
from ultracap_protocol.settings import CONSTRAINTS, NAMED_SETTINGS, SETTINGS

_BY_DEVICE_NAME = {setting.device_name: setting for setting in NAMED_SETTINGS}
_FACTS = ("module.cells", "cell.rated_v", "cell.capacitance_f", "cell.esr_ohm", "cell.capacity_ah")
_MOST_CURES = 3
_STRIDE = 1.05  # the search's steps grow by this, so that it does not leap over a narrow range

Chosen = Callable[[Setting], int]  # a setting's raw value, or DEFAULT


@functools.cache
def _code(rule: Rule) -> CodeType:
    return compile(rule.expression, "rule", "eval")


class _InForce(dict[str, int]):
    """Raw values by the names that the rules use, each looked up when a rule first needs it."""

    def __init__(self, chosen: Chosen, tried: Mapping[str, int]) -> None:
        super().__init__(tried)
        self._chosen = chosen

    def __missing__(self, name: str) -> int:
        setting = _BY_DEVICE_NAME[name]
        raw, default = self._chosen(setting), setting.default
        if raw == DEFAULT:
            raw = self.value_of(default) if isinstance(default, Rule) else setting.steps(default)
        self[name] = raw
        return raw

    def value_of(self, rule: Rule) -> int:
        return int(eval(_code(rule), {}, self))  # the protocol's own table, never a user's text


def in_force(key: str, changes: Mapping[str, int]) -> float:
    """A number's value on a controller that has only these {key: raw} changes."""
    values = _InForce(lambda setting: changes.get(setting.key, DEFAULT), {})
    return float(SETTINGS[key].from_raw(values[SETTINGS[key].device_name]))


def _nearest(setting: Setting, now: int, holds: Callable[[int], bool]) -> int | None:
    lowest, highest = setting.steps(setting.minimum), setting.steps(setting.maximum)
    near, far = 0, 1
    while now - near > lowest or now + near < highest:
        for sign in (1, -1):
            good = min(max(now + sign * far, lowest), highest)
            if holds(good):
                bad = now + sign * near
                while abs(good - bad) > 1:
                    middle = (good + bad) // 2
                    good, bad = (middle, bad) if holds(middle) else (good, middle)
                return good
        near, far = far, max(far + 1, int(far * _STRIDE))
    return None


def _cure(setting: Setting, rule: Rule, chosen: Chosen) -> Iterator[str]:
    def under(raw: int) -> _InForce:
        return _InForce(chosen, {setting.device_name: raw})

    def shown(raw: int) -> str:
        unit = setting.unit.replace("degC", "°C").replace("ohm", "Ω")
        return f"{setting.from_raw(raw):.7g} {unit}".strip()

    now = _InForce(chosen, {})[setting.device_name]
    raw = _nearest(setting, now, lambda raw: bool(under(raw).value_of(rule)))
    if raw is None or not all(map(under(raw).value_of, CONSTRAINTS.values())):
        return
    if setting.choices:
        yield f"set {setting.key} to {setting.choices[raw]}"
    else:
        verb, bound = ("raise", "least") if raw > now else ("lower", "most")
        yield f"{verb} {setting.key} from {shown(now)} to at {bound} {shown(raw)}"


def explain_conflict(rule_number: int, changes: Mapping[str, int], stored: Chosen = lambda _: DEFAULT) -> str:
    """`changes` are {key: raw}, on top of what is `stored`. They come first among the cures."""
    rule, known = CONSTRAINTS[rule_number], functools.cache(stored)

    def chosen(setting: Setting) -> int:
        return changes[setting.key] if setting.key in changes else known(setting)

    in_force = _InForce(chosen, {})
    broken = not in_force.value_of(rule)
    # A rule may hold a default, which in turn follows from what was changed.
    involved = [s for name, s in _BY_DEVICE_NAME.items() if name in in_force and broken]
    named = [s for s in involved if s.key in changes or s.device_name in _code(rule).co_names]
    # To change the chemistry or the front end is no way to mend a number.
    named = [setting for setting in named if not setting.choices or setting.key in rule.words] or named
    # Nor is to misstate the cells.
    named = [setting for setting in named if setting.key in changes or setting.key not in _FACTS]
    named.sort(key=lambda setting: setting.key not in changes)
    cures = [cure for setting in named for cure in _cure(setting, rule, chosen)][:_MOST_CURES]
    advice = f"; {', or '.join(cures)}" if cures else ""
    return f"the settings contradict each other{advice}. The rule: {rule.words}"
