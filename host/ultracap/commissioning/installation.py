"""What the settings say of an installation: what it lacks, and whether its parts suit each other."""

from collections.abc import Callable, Iterator
from typing import Any

from ultracap.client import Client
from ultracap.commissioning.checks import FAILED, PASSED, WARNING, Check

Read = Callable[[str], Any]  # a setting's value by its key

LOST_WITHOUT = {
    "contactor": "no trip can stop a current; only the limits on CAN protect the cells",
    "current_sensor": "no overcurrent trip, ESR, capacitance or leak check; "
    "without a link divider, precharge ends by time alone",
    "thermistor": "no trip or lower limits for a hot module, or a cold lithium-ion one; the fan always runs",
    "interlock": "an open cover or plug is not noticed",
    "balancer": "the cells drift apart, and the usable energy falls",
}
_SHARED_BY_A_STRING = ("contactor", "current_sensor")  # one that lacks them trips with string_incomplete
_RESOLVED = 2e-4  # of its range: the least current that averaging tells from a sensor's noise and drift
_DIVIDER_ERROR = 0.01
_RIPPLED_SHARE = 0.48  # of its range: the largest mean whose full ripple does not clip a sensor


def fitted(client: Client, part: str) -> bool:
    """A firmware without the setting expects the part."""
    key = f"fitted.{part}"
    return client.origin(key) == "absent" or bool(client.setting(key))


def _absent_parts(read: Read, coordinated: bool) -> Iterator[Check]:
    for part, lost in LOST_WITHOUT.items():
        if not (read(f"fitted.{part}") or (coordinated and part in _SHARED_BY_A_STRING)):
            yield Check(f"no {part.replace('_', ' ')}", WARNING, lost)


def _sensor_suits(read: Read) -> Iterator[Check]:
    range_a = read("current.range_a")
    bearable_a = 0.12 * read("cell.rated_v") / read("cell.esr_ohm")
    if read("module.chemistry") == "capacitor" and range_a > 4 * bearable_a:
        yield Check(
            "current range",
            WARNING,
            f"{range_a:g} A does not suit cells that bear {bearable_a:.3g} A: the sensor's noise spoils "
            f"their voltages and estimates. Use a sensor of about {1.25 * bearable_a:.2g} A",
        )
    most_a = _RIPPLED_SHARE * range_a
    if read("can.inverter") != "none" and read("protection.overcurrent_a") > most_a:
        yield Check(
            "current range",
            WARNING,
            f"a single-phase inverter's peaks are twice its mean, and a clipped sensor trips: with one, set "
            f"protection.overcurrent_a={most_a:.3g} or use a larger sensor",
        )


def fixed_reference_check(read: Read, reads_v: float) -> Check:
    percent, most_percent = 100 * (reads_v / read("adc.reference_v") - 1), read("adc.drift_percent")
    detail = f"{reads_v:.3f} V, {percent:+.1f} % from adc.reference_v; {most_percent:g} % trips"
    if abs(percent) <= most_percent / 2:
        return Check("fixed reference", PASSED, detail)
    advice = f"calibrate the cells, then set adc.reference_v={reads_v:.3f}"
    return Check("fixed reference", FAILED if abs(percent) > most_percent else WARNING, f"{detail}: {advice}")


def precharge_check(read: Read, coordinated: bool = False) -> Check:
    """In a coordinated pack the whole string precharges the link, and any of its modules has the sensor."""
    cells = read("module.cells") * (max(1, read("pack.series")) if coordinated else 1)
    stated_ohm = read("contactor.precharge_ohm")
    limit_a, esr_ohm = read("protection.overcurrent_a"), read("cell.esr_ohm")
    full_v = cells * read("cell.rated_v")
    allowed_v = limit_a * cells * esr_ohm / 2
    if stated_ohm and (first_a := full_v / stated_ohm) > limit_a:
        detail = f"starts at up to {first_a:.3g} A, so a large link trips overcurrent: use a larger resistor"
        return Check("precharge", WARNING, detail)
    if read("fitted.link_divider"):
        detail = f"closes within {allowed_v:.2g} V of the link"
        if allowed_v < _DIVIDER_ERROR * full_v:
            return Check("precharge", WARNING, f"{detail}, which needs a divider better than 1 %")
        return Check("precharge", PASSED, detail)
    if not (read("fitted.current_sensor") or coordinated):
        wait_s = read("contactor.precharge_timeout_s")
        return Check("precharge", WARNING, f"closes blind after {wait_s:g} s; that must be 7 time constants")
    end_a = read("contactor.precharged_a")
    detail = f"closes under {end_a:g} A"
    if not stated_ohm:
        return Check("precharge", PASSED, f"{detail}, once a link has filled; state contactor.precharge_ohm")
    if end_a < _RESOLVED * read("current.range_a"):
        advice = "use a smaller resistor, or fit the link's divider"
        return Check("precharge", WARNING, f"{detail}, which the sensor hardly resolves: {advice}")
    surge_a = end_a * (1 + stated_ohm / (cells * esr_ohm))
    result = WARNING if surge_a > limit_a else PASSED
    return Check("precharge", result, f"{detail}, with a surge of up to {surge_a:.0f} A")


def installation_checks(read: Read, coordinated: bool = False) -> Iterator[Check]:
    yield from _absent_parts(read, coordinated)
    if read("fitted.current_sensor"):
        yield from _sensor_suits(read)
    if read("fitted.contactor"):
        yield precharge_check(read, coordinated)
