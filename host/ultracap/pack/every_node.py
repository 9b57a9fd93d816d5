"""Storing settings on all nodes of a bus, and verifying them all."""

from collections.abc import Callable, Iterator, Mapping
from typing import cast

from ultracap.client import Client
from ultracap.commissioning.checks import FAILED, PASSED, WARNING, Check
from ultracap.errors import DeviceError, InputError
from ultracap.pack.bus_load import FRAMES_IN_PERIOD, MOST_LOAD_PERCENT, expected_load_percent
from ultracap.pack.layout import ONE_BOARD_KEYS, node_words
from ultracap.pack.live import LivePack
from ultracap_protocol.commands import DEFAULT
from ultracap_protocol.settings import SETTINGS
from ultracap_protocol.settings.can import DEFAULT_PERIODS_S, default_limits_period_s

_LIMITS_KEY = "can.limits_period_s"


def _twins(live: LivePack) -> list[int]:
    return [number for number, node in live.pack.nodes.items() if node.duplicated(live.now_s)]


def _ready_to_store(client: Client) -> None:
    client.check_version()
    client.request("begin_settings")


def _value(key: str, raw: int) -> float:
    """Of the bit rate or a period. A period's default is taken as the shorter of its two."""
    default = DEFAULT_PERIODS_S[key][0] if key in DEFAULT_PERIODS_S else SETTINGS[key].default
    return float(cast(float, default) if raw == DEFAULT else SETTINGS[key].from_raw(raw))


def _periods_s(client: Client) -> tuple[dict[str, float], bool]:
    """Those that its firmware has, and whether that of the limits follows that of the status."""
    origin = client.origin(_LIMITS_KEY)
    keys = [key for key in ("scan.period_s", *FRAMES_IN_PERIOD) if key != _LIMITS_KEY or origin != "absent"]
    return {key: float(client.setting(key)) for key in keys}, origin != "user"


def _changed_s(periods_s: dict[str, float], follows: bool, changes: Mapping[str, int]) -> dict[str, float]:
    follows = changes.get(_LIMITS_KEY, DEFAULT if follows else None) == DEFAULT
    given = (periods_s.keys() & changes.keys() & FRAMES_IN_PERIOD.keys()) - (
        {_LIMITS_KEY} if follows else set()
    )
    changed_s = periods_s | {key: _value(key, changes[key]) for key in given}
    if follows and _LIMITS_KEY in changed_s:
        changed_s[_LIMITS_KEY] = default_limits_period_s(changed_s["can.status_period_s"])
    return changed_s


def _check_load(live: LivePack, changes: Mapping[str, int]) -> None:
    """Replies lose every arbitration, so an overloaded bus could be mended only over USB, node by node."""
    new_s = FRAMES_IN_PERIOD.keys() & changes.keys()
    if not new_s:
        return
    nodes = live.ask_all(_periods_s).values()
    before, after = (
        sum(expected_load_percent(_changed_s(*node, changed), live.pack.meter.bitrate) for node in nodes)
        for changed in (dict[str, int](), changes)
    )
    load = (live.pack.meter.percent(live.now_s) or 0) + after - before
    if after > before and load > MOST_LOAD_PERCENT:
        raise InputError(
            f"nothing was stored: the bus load would be about {load:.0f} %, of at most "
            f"{MOST_LOAD_PERCENT} %; lengthen {', '.join(sorted(new_s))}"
        )


def store_on_all(live: LivePack, changes: Mapping[str, int], done: Callable[[float], None]) -> list[int]:
    """Returns the nodes. None is changed unless all are ready. `done` hears the share that is finished."""
    if own := ONE_BOARD_KEYS & changes.keys():
        raise InputError(f"{min(own)} belongs to one board, so it cannot be set on all")
    if "can.bitrate" in changes and _value("can.bitrate", changes["can.bitrate"]) != live.pack.meter.bitrate:
        raise InputError("the first node to take another can.bitrate would jam the bus; change it over USB")
    if twins := _twins(live):
        raise DeviceError(f"nothing was stored: two controllers share a number, at {node_words(twins)}")
    try:
        _check_load(live, changes)
        nodes = list(live.ask_all(_ready_to_store))
    except DeviceError as error:
        raise DeviceError(f"nothing was stored: {error}") from error

    failures = {}
    for count, (node, result) in enumerate(live.ask_each(lambda client: client.change_settings(changes)), 1):
        done(count / len(nodes))
        if result:
            failures[node] = result
    stored = [node for node in nodes if node not in failures]
    story = f"stored on {node_words(stored)}"
    if failures:
        story = f"{story}, not on {node_words(failures)}" if stored else "nothing was stored"
        raise DeviceError(f"{story}: {next(iter(failures.values()))}")
    layout = live.stored_layout()
    if layout and (missing := set(layout.nodes) - set(nodes)):
        raise DeviceError(f"{story}, but the pack of {layout} also has {node_words(missing)}, not heard")
    return stored


def _bus_checks(live: LivePack) -> Iterator[Check]:
    heard = set(live.pack.nodes)
    load = live.pack.meter.percent(live.now_s) or 0
    crowded = load > MOST_LOAD_PERCENT
    yield Check("bus load", FAILED if crowded else PASSED, f"{load:.0f} %, of at most {MOST_LOAD_PERCENT} %")
    if twins := _twins(live):
        yield Check("node numbers", FAILED, f"two controllers share a number, at {node_words(twins)}")
    else:
        yield Check("node numbers", PASSED, "each is used once")
    try:
        layout = live.stored_layout()
    except DeviceError as error:
        yield Check("layout", FAILED, str(error))
        return
    if layout is None:
        yield Check("layout", WARNING, f"{node_words(heard)}; without pack.series, no module can be missed")
    elif missing := set(layout.nodes) - heard:
        yield Check("layout", FAILED, f"{layout}; not heard: {node_words(missing)}")
    elif strays := heard - set(layout.nodes):
        yield Check("layout", WARNING, f"{layout}; outside it: {node_words(strays)}")
    else:
        yield Check("layout", PASSED, f"{layout}; all are heard")


def verify_all(
    live: LivePack, checks_of: Callable[[Client], list[Check]], done: Callable[[float], None]
) -> dict[int | None, list[Check]]:
    """The checks of the bus, under None, and of each node."""
    checks: dict[int | None, list[Check]] = {None: list(_bus_checks(live))}
    for count, (node, result) in enumerate(live.ask_each(checks_of), 1):
        checks[node] = [Check("answers", FAILED, str(result))] if isinstance(result, DeviceError) else result
        done(count / len(live.pack.nodes))
    return checks
