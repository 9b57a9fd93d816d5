"""The checks of a controller that is wired to its module."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

from ultracap.client import DEFAULT_TIMEOUT_S, Client
from ultracap.commissioning.checks import FAILED, PASSED, SKIPPED, WARNING, Check
from ultracap.commissioning.installation import fitted, fixed_reference_check, installation_checks
from ultracap.condition.findings import problems
from ultracap.links.serial_port import SerialLink
from ultracap_protocol.faults import TRIP
from ultracap_protocol.settings import NAMED_SETTINGS
from ultracap_protocol.settings.measuring import REFERENCE_MV

_QUIET_S = 0.4
_DAMAGED = "the stored settings cannot be used; import them again"
_TOO_LARGE = "the settings need more memory than this board has; turn a feature off, or use a Pico 2"


def _settings(client: Client, status: Mapping[str, Any]) -> Iterator[Check]:
    origins = {setting.key: client.origin(setting.key) for setting in NAMED_SETTINGS}
    new = [key for key, origin in origins.items() if origin == "new"]
    if "settings_damaged" in status["faults"]:
        whole = "user" in origins.values()  # damaged ones all read as defaults
        yield Check("settings", FAILED, _TOO_LARGE if whole else _DAMAGED)
    elif absent := [key for key, origin in origins.items() if origin == "absent"]:
        yield Check("settings", WARNING, f"this firmware is older, and lacks {', '.join(absent)}")
    elif new:
        yield Check("settings", WARNING, f"new since the last save, at their defaults: {', '.join(new)}")
    else:
        chosen = sum(origin == "user" for origin in origins.values())
        yield Check("settings", PASSED, f"{chosen} set, {len(origins) - chosen} at their defaults")
    if not fitted(client, "current_sensor"):
        return
    detail = f"current.range_a is {client.setting('current.range_a'):g} A"
    if origins["current.range_a"] == "user":
        yield Check("current sensor", PASSED, detail)
    else:
        yield Check("current sensor", WARNING, f"{detail} only by default; set it to the sensor's range")


def _reference(client: Client, status: Mapping[str, Any]) -> Check:
    if client.setting("module.front_end") != "square_wave":
        return Check("reference channel", SKIPPED, "monitor chips have none")
    drop_mv, (low_mv, high_mv) = client.info("reference_mv"), REFERENCE_MV
    good = low_mv <= drop_mv <= high_mv and "reference_failed" not in status["faults"]
    detail = f"{drop_mv} mV; its two diodes drop {low_mv} to {high_mv} mV"
    return Check("reference channel", PASSED if good else FAILED, detail)


def _cells(client: Client, status: Mapping[str, Any]) -> Iterator[Check]:
    lithium = client.setting("module.chemistry") == "lithium_ion"
    low_v = float(client.setting("protection.undervoltage_v" if lithium else "protection.reverse_v"))
    high_v = float(client.setting("protection.overvoltage_v"))
    for cell in status["cells"]:
        name = f"cell {cell['cell']}"
        if cell["voltage_v"] is None:
            yield Check(name, FAILED, "no reading")
            continue
        detail = f"{cell['voltage_v']:.3f} V"
        if cell["open_wire"]:
            yield Check(name, FAILED, f"{detail}; a sense wire is open")
        elif not low_v <= cell["voltage_v"] <= high_v:
            yield Check(name, FAILED, f"{detail}, outside {low_v:g} to {high_v:g} V")
        elif cell["mismatched"]:
            yield Check(name, WARNING, f"{detail}; far from the other cells")
        else:
            yield Check(name, PASSED, detail)


def _calibration(client: Client, cell_count: int) -> Iterator[Check]:
    from ultracap.commissioning import calibration  # numpy is slow to import

    tolerance = calibration.tolerance_of(client)
    lines = {cell: calibration.line_in_force(client, cell) for cell in range(1, cell_count + 1)}
    doubts = [doubt for cell, line in lines.items() if (doubt := tolerance.doubt(cell, line))]
    yield from (Check("calibration", WARNING, doubt) for doubt in doubts)
    if not doubts:
        corrected = sum(line != (1, 0) for line in lines.values())
        yield Check("calibration", PASSED, f"{corrected} of {cell_count} cells, none beyond the tolerance")


def _installation(client: Client, status: Mapping[str, Any]) -> Iterator[Check]:
    if client.origin("fitted.contactor") == "absent":  # an older firmware, which `_settings` tells of
        return
    read = cache(client.setting)
    coordinated = client.origin("pack.coordinated") != "absent" and bool(read("pack.coordinated"))
    yield from installation_checks(read, coordinated)
    if read("fitted.link_divider"):
        detail = f"{client.info('link_mv') / 1000:.2f} V; the cells add up to {status['stack_voltage_v']} V"
        yield Check("link", FAILED if "link_implausible" in status["faults"] else PASSED, detail)
    if read("fitted.fixed_reference"):
        yield fixed_reference_check(read, client.info("fixed_reference_mv") / 1000)


def _timing(client: Client, status: Mapping[str, Any], missed_before: int) -> Check:
    period_ms = float(client.setting("scan.period_s")) * 1000
    missed, busy_ms = client.info("missed_deadlines"), client.info("busy_worst_us") / 1000
    detail = f"worst cycle {busy_ms:.2f} ms of {period_ms:g} ms; {missed} deadlines missed since the start"
    if "background_stalled" in status["faults"]:
        return Check("timing", FAILED, f"{detail}; this board is too slow for it: lengthen scan.period_s")
    if missed > missed_before:
        return Check("timing", FAILED, f"{detail}, {missed - missed_before} of them just now")
    return Check("timing", WARNING if missed or busy_ms > period_ms else PASSED, detail)


def _faults(status: Mapping[str, Any]) -> Check:
    found = problems(status)
    if not found:
        return Check("faults", PASSED, "none")
    return Check("faults", FAILED if found[0].reaction == TRIP else WARNING, ", ".join(status["faults"]))


def running_checks(client: Client) -> list[Check]:
    """All that the running firmware can tell. They change nothing."""
    missed_before = client.info("missed_deadlines")
    status = client.status()
    return [
        *_settings(client, status),
        _reference(client, status),
        *_cells(client, status),
        *_calibration(client, len(status["cells"])),
        *_installation(client, status),
        _timing(client, status, missed_before),
        _faults(status),
    ]


def stop_for_files(client: Client) -> str | None:
    """Stop the firmware so that its files can be read, or say why that may not or cannot be done."""
    link = client.link
    if not isinstance(link, SerialLink):
        return "the files can be read only through the board's USB port"
    if client.setting("contactor.auto_close"):
        return "reading them stops the firmware, and contactor.auto_close may close the contactor at any time"
    status = client.wait_for_status(lambda _: True, DEFAULT_TIMEOUT_S)
    if status["state"] not in ("open", "tripped") or "contactor_welded" in status["faults"]:
        return "reading them stops the firmware, so the contactor must be open"
    link.interrupt()
    settled_s = link.now_s() + _QUIET_S
    while link.now_s() < settled_s:
        client.listen(_QUIET_S)
    deadline_s = link.now_s() + 2 * _QUIET_S
    while link.now_s() < deadline_s:
        if client.listen(_QUIET_S):
            return "this port has no REPL: it is a simulated controller, or the board's UART"
    return None
