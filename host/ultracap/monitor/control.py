"""All that the page can do to a controller, under `monitor --control`."""

import re
import time
from collections.abc import Callable, Mapping
from decimal import Decimal
from functools import partial
from typing import Any

from ultracap.client import Client, RefusedError
from ultracap.errors import DeviceError, InputError
from ultracap.monitor.dashboard import Module
from ultracap.settings_file import parse_assignments
from ultracap_protocol.faults import TRIP
from ultracap_protocol.messages import MAX_CELLS
from ultracap_protocol.setting import Setting
from ultracap_protocol.settings import NAMED_SETTINGS

Body = Mapping[str, Any]

_HOLD_OFF_S = 2.5  # for which a controller may wait after it has opened


def _check_confirmed(body: Body, what: str) -> None:
    if body.get("confirmed") is not True:
        raise InputError(f'{what} needs {{"confirmed": true}}')


def _open(client: Client, body: Body) -> str:
    client.set_contactor(False)
    return "Asked to open the contactor."


def _close(client: Client, body: Body) -> str:
    _check_confirmed(body, "closing")
    client.set_contactor(True)
    return "Asked to close the contactor; it precharges first."


def _clear(client: Client, body: Body) -> str:
    remaining = ", ".join(client.clear_faults()).replace("_", " ")
    return (
        f"These remain, because their cause has not gone: {remaining}." if remaining else "No fault remains."
    )


def _test(client: Client, body: Body) -> str:
    client.request("run_test", value=1)
    return "The standstill test begins when the module rests, and takes hours."


def _stop_test(client: Client, body: Body) -> str:
    client.request("run_test", value=0)
    return "The standstill test is stopped."


def _accept(client: Client, body: Body) -> str:
    _check_confirmed(body, "accepting a baseline")
    cell = body.get("cell") or 0
    if type(cell) is not int or not 0 <= cell <= MAX_CELLS:
        raise InputError(f"a cell is 1 to {MAX_CELLS}")
    client.request("accept_baseline", cell)
    return f"Today's estimates are now the baseline of {f'cell {cell}' if cell else 'every cell'}."


def _store(client: Client, body: Body) -> str:
    typed = body.get("changes")
    if not isinstance(typed, dict) or not typed:
        raise InputError("no setting was changed")
    changes = parse_assignments(f"{key}={value}" for key, value in typed.items())
    client.change_settings(changes)
    return f"Stored {len(changes)} setting{'s' * (len(changes) > 1)}."


_ACTIONS: dict[str, Callable[[Client, Body], str]] = {
    "open": _open,
    "close": _close,
    "clear": _clear,
    "test": _test,
    "stop-test": _stop_test,
    "accept": _accept,
    "settings": _store,
}


def _check_reachable(module: Module) -> None:
    if module.error or not module.live:
        raise DeviceError(f"nothing was sent: {module.error or 'this is a recording'}")


def _why_open(module: Module) -> str:
    trips = [each.text[0].upper() + each.text[1:] for each in module.problems() if each.reaction == TRIP]
    text = " ".join(["The contactor cannot close while the module is tripped.", *trips])
    return (
        re.sub("[Rr]un `ultracap clear`", "press Clear faults", text)
        .replace(". press", ". Press")
        .replace("`", "")
    )


def _closing_while_tripped(module: Module) -> str:
    """Some trips allow a closing that cures them. This waits off the link's thread, so Open still acts."""
    deadline_s = time.monotonic() + _HOLD_OFF_S
    while (status := module.state.status())["state"] == "tripped":
        if time.monotonic() > deadline_s:
            raise DeviceError(f"{_why_open(module)} The request stands, until you press Open.")
        time.sleep(0.05)
    purpose = "discharge" if "overvoltage" in (status["faults"] or ()) else "the cure"
    return f"The module is tripped, so it closes for {purpose} only. Any other current opens it again."


def act(module: Module, action: str, body: Body) -> dict[str, Any]:
    job = _ACTIONS[action]
    _check_reachable(module)
    try:
        message = module.errands.ask(lambda client: job(client, body))
    except RefusedError as error:
        if error.result != "tripped":
            raise
        raise DeviceError(_why_open(module)) from error
    if action == "close" and any(problem.reaction == TRIP for problem in module.problems()):
        message = _closing_while_tripped(module)
    module.health.outdate(whole=action in ("accept", "settings"))
    return {"message": message}


def _readable(text: str) -> str:
    """With the units' symbols, and no exponents."""
    text = re.sub(r"\b[\d.]+e[-+]\d+", lambda number: f"{Decimal(number[0]):f}", text)
    return re.sub(r"\bohm\b", "Ω", text).replace("degC", "°C")


def _setting_row(client: Client, setting: Setting) -> dict[str, Any] | None:
    if (origin := client.origin(setting.key)) == "absent":  # from an older firmware
        return None
    return {
        "key": setting.key,
        "value": client.setting(setting.key),
        "origin": origin,
        "unit": setting.unit,
        "choices": setting.choices,
        "range": _readable(setting.range_text),
        "default": _readable(setting.default_text),
        "meaning": setting.meaning,
    }


def settings_table(module: Module) -> dict[str, Any]:
    """A setting at a time, so that a request to open need not wait for them all."""
    _check_reachable(module)
    rows = (module.errands.ask(partial(_setting_row, setting=setting)) for setting in NAMED_SETTINGS)
    return {"settings": [row for row in rows if row]}
