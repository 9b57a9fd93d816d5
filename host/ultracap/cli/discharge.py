"""Empty the cells for service or shipping, through the test resistor or the bleed resistors.

It opens the contactor, and reverses no cell. Once the terminals may be shorted it says so and ends, and the
controller goes on holding the cells empty. Ctrl-C before that stops the discharge.
"""

import argparse
import sys
from contextlib import suppress
from typing import Any

from ultracap.cli.connection import add_link_arguments, connect
from ultracap.cli.output import add_json_flag, print_json
from ultracap.client import Client, RefusedError
from ultracap.errors import DeviceError
from ultracap_protocol.backup import DISCHARGE_STATES, EMPTY_MV
from ultracap_protocol.messages import EXTREMES, STACK

EXAMPLE = """ultracap discharge
ultracap discharge --stop"""

_POLL_S = 1.0
_LINE_S = 30.0
_STALL_S = 1800.0  # without the highest cell falling or the lowest rising
_HEADWAY_V = 0.005
_BLOCKED_POLLS = 10
_DOING = {
    "resistor": "through the test resistor",
    "cooling": "letting the resistor cool",
    "lifting": "lifting the lowest cells, so that none is reversed",
    "bleeding": "through the bleed resistors",
    "empty": "empty",
    "blocked": "blocked",
}
_BY_HAND = "Do NOT short the terminals. Finish with a resistor across each cell"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--stop", action="store_true", help="end a discharge; the contactor stays open")
    add_json_flag(parser)
    add_link_arguments(parser)


def _look(client: Client, last: dict[str, Any]) -> dict[str, Any]:
    """After _POLL_S. What was not heard in that time stays as it was."""
    seen, end_s = dict(last), client.link.now_s() + _POLL_S
    while (left_s := end_s - client.link.now_s()) > 0:
        for packet in client.listen(left_s):
            if packet.message in (EXTREMES, STACK):
                seen |= {key: value for key, value in packet.decode().items() if key in last}
    number = client.info("discharge_state")
    return seen | {"state": DISCHARGE_STATES[number] if number < len(DISCHARGE_STATES) else "blocked"}


def _cells(seen: dict[str, Any]) -> str:
    return f"{seen['stack_voltage_v']:.2f} V, cells from {seen['lowest_v']:.3f} to {seen['highest_v']:.3f} V"


def _faults(client: Client) -> str:
    return ", ".join(client.status()["faults"] or [])


def _follow(client: Client, seen: dict[str, Any]) -> dict[str, Any]:
    start_s = headway_s = client.link.now_s()
    line_s, marks, blocked = start_s, seen, 0
    while True:
        seen, now_s = _look(client, seen), client.link.now_s()
        if seen["state"] == "idle":
            cause = _faults(client) or "a request or a restart"
            raise DeviceError(
                f"the discharge was ended by {cause}, at {_cells(seen)}.\n{_BY_HAND}, or start again"
            )
        if seen["state"] == "empty" and seen["highest_v"] < EMPTY_MV / 1000:
            return seen | {"duration_s": round(now_s - start_s)}
        if now_s >= line_s:
            line_s = now_s + _LINE_S
            minutes, seconds = divmod(round(now_s - start_s), 60)
            print(f"{minutes:3}:{seconds:02}  {_cells(seen)}: {_DOING[seen['state']]}", file=sys.stderr)
        lifted = seen["state"] == "lifting" and seen["lowest_v"] > marks["lowest_v"] + _HEADWAY_V
        if lifted or seen["highest_v"] < marks["highest_v"] - _HEADWAY_V:
            headway_s, marks = now_s, seen
        blocked = blocked + 1 if seen["state"] == "blocked" else 0
        if blocked == _BLOCKED_POLLS:
            raise DeviceError(
                f"the discharge would reverse cell {seen['lowest_cell']}, which no balancer lifts, "
                f"at {_cells(seen)}.\n{_BY_HAND}"
            )
        if now_s - headway_s > _STALL_S:
            raise DeviceError(
                f"the cells have stayed at {_cells(seen)} for half an hour; is a charger connected?"
            )


def _discharge(client: Client) -> dict[str, Any]:
    status = client.status()
    try:
        client.request("discharge", value=1)
    except RefusedError as error:
        if error.result != "tripped":
            raise
        raise DeviceError(f"a trip forbids the discharge: {', '.join(status['faults'])}") from error
    if not client.setting("fitted.contactor"):
        print("There is no contactor: disconnect the charger yourself.", file=sys.stderr)
    try:
        return _follow(
            client, {key: status[key] for key in ("stack_voltage_v", "lowest_v", "highest_v", "lowest_cell")}
        )
    except BaseException:
        with suppress(DeviceError):
            client.request("discharge", value=0)
        raise


def run(args: argparse.Namespace) -> int:
    with connect(args) as client:
        if client.origin("backup.resistor_ohm") == "absent":
            raise DeviceError(f"{client.link.name} has a firmware that cannot discharge; run ultracap flash")
        if args.stop:
            client.request("discharge", value=0)
        seen = {"state": "idle"} if args.stop else _discharge(client)
    if args.json:
        print_json(seen | {"may_short": not args.stop})
    elif args.stop:
        print("No discharge runs now.")
    else:
        print(f"Empty: {_cells(seen)}. The stack's terminals may be shorted now.")
        print("Put the strap on the cells' side of the contactor, and leave it on: empty cells recover.")
    return 0
