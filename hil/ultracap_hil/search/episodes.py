"""What can happen to an installation. Each episode writes its actions from a time on, with their repair."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ultracap_hil.search.installation import between, label
from ultracap_hil.search.script import Script, Table

Write = Callable[[Any, float], None]  # takes a Script, or a pack's


@dataclass(frozen=True)
class Episode:
    name: str
    write: Write
    needs: tuple[str, ...] = ()  # features of the installation
    weight: float = 1.0


def _broken(do: str, mended: Table, *ways: Table, mend: str = "") -> Write:
    """One of these ways to break. A third are left for the end to mend."""

    def write(script: Script, at_s: float) -> None:
        script.add(at_s, do, **script.rng.choice(ways))
        _mend(script, at_s, mend or do, **mended)

    return write


def _mend(script: Script, broken_s: float, do: str, **keys: Any) -> None:
    at_s = broken_s + script.a_while_s()
    script.lasts_until(at_s)
    if script.rng.random() < 0.67:
        script.add(at_s, do, **keys)
        if script.rng.random() < 0.4:
            _clear_and_close(script, at_s + script.a_while_s() / 2)


# Loads.


def _overload(script: Script, at_s: float) -> None:
    on_s, pulse_a = between(script.rng, 0.1, 0.5), script.amperes(-2.5, -1.2)
    steps = [[on_s, pulse_a], [label(on_s * script.rng.uniform(0.1, 2)), 0]]
    script.load(at_s, script.rippled({"kind": "steps", "steps": steps, "repeat": True}), 1)


def _deaf_charger(script: Script, at_s: float) -> None:
    kind = script.rng.choice(({"kind": "supply"}, {"kind": "floating", "standby_a": 0}))
    voltage_v = label(script.spec.cells * script.rng.uniform(2.8, 3.1))
    script.site.module["start_v"] = max(script.spec.start_v, 2.5)
    load = kind | {"voltage_v": voltage_v, "limit_a": script.amperes(0.3, 0.9)}
    script.load(at_s, load, script.rng.uniform(2, 12))


def _deaf_load(script: Script, at_s: float) -> None:
    script.site.module["start_v"] = label(script.rng.uniform(0.3, 0.8))
    load = {"kind": "floating", "voltage_v": 0, "limit_a": 0, "standby_a": script.amperes(0.6, 0.9)}
    script.site.module["cell_start_v"] = {str(script.a_cell()): 0.1}
    script.load(at_s, load, script.rng.uniform(2, 5))


def _fill_or_empty(script: Script, at_s: float) -> None:
    share = script.rng.choice((1.5, -1.5))
    script.load(at_s, script.lawful(script.steady(share)), script.rng.uniform(4, 14))


def _full_power(script: Script, at_s: float) -> None:
    script.usual_load = script.lawful(script.steady(script.rng.choice((-1.5, -1.5, 1.5))))
    script.lasts_until(at_s + 6)


def _long_rest(script: Script, at_s: float) -> None:
    script.load(at_s, script.steady(0), script.rng.uniform(12, 40))


# The state that the module is found in.


def _high_cell(script: Script, at_s: float) -> None:
    start_v = label(script.rng.uniform(2.87, 2.95))
    script.site.module |= {"start_v": 2.6, "cell_start_v": {str(script.a_cell()): start_v}}
    if script.rng.random() < 0.5:  # its link has stayed charged
        script.site.module["link_v"] = round(2.6 * (script.spec.cells - 1) + start_v, 2)
        script.site.module.pop("link_ohm", None)
        charger = {"kind": "floating", "voltage_v": 3 * script.spec.cells, "standby_a": 0}
        script.load(0, charger | {"limit_a": script.amperes(0.3, 0.6)}, at_s + 2)
        for _ in range(3):
            script.ask(at_s := at_s + 2.7, "close")
    script.lasts_until(at_s + 3)


def _reversed_cell(script: Script, _at_s: float) -> None:
    script.site.module |= {"start_v": 0.3, "cell_start_v": {str(script.a_cell()): -0.15}}


def _full_module(script: Script, at_s: float) -> None:
    script.site.module |= {"start_v": 2.66, "start_spread_v": 0.03}
    script.usual_load = script.lawful(script.steady(1))
    script.lasts_until(at_s + 4)


def _low_cell(script: Script, at_s: float) -> None:
    script.site.module["cell_start_v"] = {str(script.a_cell()): label(script.site.module["start_v"] * 0.85)}
    script.lasts_until(at_s + 4)


def _charging(script: Script, at_s: float) -> None:
    """The charger is near the end of its work, when settings are stored in a slow flash."""
    spec = script.spec
    rise_v = spec.charger_a * (spec.esr_ohm + (at_s + 0.5) / spec.capacitance_f)
    script.site.module["start_v"] = label(max(1.5, 2.55 - rise_v))
    script.usual_load = script.steady(0)
    script.add(min(at_s, 1.5), "flash", stall_s=0.4)
    _change_settings(script, at_s)


def _wrong_range(script: Script, at_s: float) -> None:
    """The cells are learned with it, and it is then corrected."""
    range_a = script.site.module["current_range_a"]
    script.site.settings["current.range_a"] = min(3000, label(1.4 * range_a))
    script.site.settings["balancing.enabled"] = False
    steps = [[1.5, script.amperes(-0.5, -0.5)], [1, 0], [1.5, script.amperes(0.5, 0.5)], [1, 0]]
    script.site.module["start_v"] = 2.2
    script.usual_load = script.lawful({"kind": "steps", "steps": [[4, 0], *steps * 2]})
    _store(script, at_s + 21, {"current.range_a": range_a})
    script.lasts_until(at_s + 24)


# Faults that need more than one action.


def _open_wire(script: Script, at_s: float) -> None:
    script.add(at_s, "open_wire", wire=script.rng.randint(0, script.spec.cells))
    _mend(script, at_s, "mend_wires")


def _channel_error(script: Script, at_s: float) -> None:
    cell, error_v = script.a_cell(), script.rng.choice((-0.4, -0.4, -0.25, 0.3))
    script.add(at_s, "sense_error", cell=cell, error_v=error_v)
    _mend(script, at_s + script.rng.choice((0, 8)), "sense_error", cell=cell, error_v=0)


def _wrong_sensor(script: Script, at_s: float) -> None:
    """Dead or reversed, under pulses that move the cells."""
    at_s = script.rng.choice((0, at_s))
    script.add(at_s, "current_sensor", gain=script.rng.choice((0, -1)))
    if script.rng.random() < 0.4:
        current_a = script.amperes(0.4, 0.6)
        steps = [[1, -current_a], [0.2, 0], [1, current_a], [0.2, 0]]
        script.site.module["start_v"] = 2.1
        script.load(at_s, {"kind": "steps", "steps": steps, "repeat": True}, 20)
        at_s += 19
    _mend(script, at_s, "current_sensor")


def _sensor_at_rail(script: Script, at_s: float) -> None:
    offset_a = label(script.rng.choice((-1.5, 1.5)) * script.spec.current_range_a)
    script.add(at_s, "current_sensor", gain=0, offset_a=offset_a)
    _mend(script, at_s + script.rng.choice((0, 0, 12)), "current_sensor")


def _weld(script: Script, at_s: float) -> None:
    script.add(at_s, "contactor", state="welded")
    script.add(at_s + 0.1, "open")
    _mend(script, at_s + 1, "contactor", state="good")


def _open_resistor(script: Script, at_s: float) -> None:
    script.add(at_s := script.rng.choice((0, at_s)), "precharge_resistor", resistance_ohm=1e9)
    _mend(script, at_s + 3, "precharge_resistor", resistance_ohm=script.site.module["precharge_ohm"])


def _loaded_link(script: Script, _at_s: float) -> None:
    """A short circuit, or an inverter's standby. Each try may pull the controller's supply down."""
    share = script.rng.choice((0.001, 0.001, 8))
    script.add(0, "link_load", resistance_ohm=label(share * max(script.site.module["precharge_ohm"], 1)))
    end_s = 6.0
    if script.rng.random() < 0.5:
        every_s = label(script.rng.uniform(3.5, 5.2))
        end_s = round(4.5 * every_s, 2)
        script.add(every_s, "power_cut", off_s=0.1, every_s=every_s, until_s=end_s)
    _mend(script, end_s, "link_load")


# What a user does, and what befalls the controller.


def _store(script: Script, at_s: float, settings: Table) -> None:
    """Settings are stored only while open, so most users open first."""
    rng = script.rng
    opens = rng.random() < 0.5 or "current.range_a" in settings
    if opens:
        script.add(at_s, "open")
        at_s += script.site.setting("contactor.open_wait_s") + 0.2
    if rng.random() < 0.2:
        script.add(at_s, "power_cut_in_write", after_bytes=rng.randrange(1500))
    script.ask(at_s, "configure", settings=settings)
    script.lasts_until(at_s + 1.5)
    if opens and rng.random() < 0.75:
        script.ask(at_s + script.a_while_s() / 2, "close")


def _change_settings(script: Script, at_s: float) -> None:
    rng = script.rng
    changes = {
        "fan.on_c": rng.randrange(20, 50),
        "balancing.target_v": rng.choice((2.4, 2.5, 2.6)),
        "protection.overvoltage_v": rng.choice((2.8, 2.85, 2.9)),
        "protection.overtemperature_c": rng.randrange(60, 70),
        "cell.minimum_v": rng.choice((1.0, 1.35, 1.5)),
        "can.allow_writes": True,
    }
    _store(script, at_s, dict(rng.sample(sorted(changes.items()), rng.randint(1, 2))))


def _clear_and_close(script: Script, at_s: float) -> None:
    script.add(at_s, "clear")
    script.ask(at_s + 0.1, "close")


def _open(script: Script, at_s: float) -> None:
    script.add(at_s, "open")
    if script.rng.random() < 0.75:
        script.ask(at_s + script.a_while_s(), "close")


def _restart(do: str, **keys: Callable[[Script], Any]) -> Write:
    def write(script: Script, at_s: float) -> None:
        script.add(at_s, do, **{key: value(script) for key, value in keys.items()})
        script.lasts_until(at_s + 1)
        if script.rng.random() < 0.5:
            script.ask(at_s + script.a_while_s() / 2, "close")

    return write


def _forget_cell(script: Script, at_s: float) -> None:
    script.ask(at_s, "forget_cell", cell=script.a_cell())


def _standstill_test(script: Script, at_s: float) -> None:
    script.load(at_s, script.steady(0), 5)
    script.ask(at_s + 0.5, "request", operation="run_test", value=1)


_GOOD = {"state": "good"}
_REFERENCE = _broken("reference", {}, {"reads_v": 0.3}, mend="mend_wires")
_CHIP = _broken("chip", _GOOD, *({"state": s} for s in ("hang", "reset", "garbled", "frozen", "dead")))
_THERMISTOR = _broken("thermistor", _GOOD, {"state": "open"}, {"state": "shorted"})
_CAN = _broken("link", {"over": "can", "blocked": False}, {"over": "can", "blocked": True})
_SWITCHED = ("contactor", "current_sensor")
# These change the installation, so a sequence has one at most, and it is written first.
OPENINGS = (
    Episode("high cell", _high_cell, weight=3),
    Episode("reversed cell", _reversed_cell, ("square_wave",)),
    Episode("low cell", _low_cell, ("balancer",), 2),
    Episode("full module", _full_module),
    Episode("full power", _full_power, weight=2),
    Episode("wrong range", _wrong_range, _SWITCHED, 0.5),
    Episode("charging", _charging, ("charger",), 3),
    Episode("overdrain", _deaf_load, ("square_wave",)),
    Episode("shorted link", _loaded_link, _SWITCHED, 2),
)
FAULTS = (
    Episode("overload", _overload),
    Episode("overcharge", _deaf_charger, weight=2),
    Episode("open wire", _open_wire),
    Episode("channel error", _channel_error, weight=2),
    Episode("failed reference", _REFERENCE, ("square_wave",), 0.5),
    Episode("failed chip", _CHIP, ("chips",), 2),
    Episode("stuck ADC", _broken("adc", {}, {"stuck_at": 2000}, {"stuck_at": 0}), ("square_wave",), 0.5),
    Episode("drifting ADC", _broken("adc_drift", {}, {"gain": 0.96}, {"gain": 1.04}), ("fixed_reference",)),
    Episode("broken divider", _broken("link_divider", {}, {"gain": 0}), ("link_divider",)),
    Episode("dead sensor", _wrong_sensor, ("current_sensor",)),
    Episode("sensor at rail", _sensor_at_rail, ("current_sensor",)),
    Episode("heat", _broken("temperature", {"module_c": 30}, {"module_c": 75}), ("thermistor",)),
    Episode("failed thermistor", _THERMISTOR, ("thermistor",), 0.5),
    Episode("interlock", _broken("interlock", {"closed": True}, {"closed": False}), ("interlock",), 2),
    Episode("weld", _weld, ("contactor",)),
    Episode("stuck contacts", _broken("contactor", _GOOD, {"state": "stuck_open"}), ("contactor",)),
    Episode("open resistor", _open_resistor, ("contactor", "link_divider")),
    Episode("failed flash", _broken("flash", {}, {"broken": True}), weight=0.5),
    Episode("unplugged CAN", _CAN, weight=0.5),
)
EVENTS = (
    Episode("settings", _change_settings, weight=5),
    Episode("open", _open, weight=2),
    Episode("clear and close", _clear_and_close, weight=2),
    Episode("forget cell", _forget_cell, weight=0.5),
    Episode("standstill test", _standstill_test, ("balancer",), 0.5),
    Episode("power cut", _restart("power_cut", off_s=lambda script: script.rng.choice((0.05, 2))), weight=3),
    Episode("days off", _restart("power_cut", off_s=lambda script: between(script.rng, 600, 500_000))),
    Episode("cut in a write", _restart("power_cut_in_write", after_bytes=lambda s: s.rng.randrange(400))),
    Episode("watchdog", _restart("power_cut", by_watchdog=lambda _: True), weight=0.5),
    Episode("crash", _restart("crash")),
    Episode("slow flash", lambda script, _: script.add(0, "flash", stall_s=0.4)),
    Episode("fill or empty", _fill_or_empty, weight=1.5),
    Episode("long rest", _long_rest, weight=0.3),
)
