"""Builds this module's components for a coordinated pack. Only node 0 loads the leader's."""

from ucap.boards.board import ALL_NODES, Board
from ucap.common import wire
from ucap.common.faults import Faults
from ucap.comms.can_link import CanLink
from ucap.core.core import Core
from ucap.monitoring import Monitoring
from ucap.pack import pack_wire as on
from ucap.pack.member import SILENT_US, Member
from ucap.pack.pack_link import FROM_THE_BUS, PackLink
from ucap.store.settings import Settings
from ucap.store.storage import Storage

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from ucap.step import Step


def borrow_current(settings: Settings) -> None:
    """A module without a sensor takes the current from the bus. Call it before building any component."""
    settings.fitted_current_sensor = settings.fitted_current_sensor or FROM_THE_BUS


def string_contactor(storage: Storage, faults: Faults, m: Monitoring, link: "Any") -> "Any":
    if storage.settings.fitted_contactor:
        from ucap.pack.string_contactor import StringContactor as Chosen
    else:
        from ucap.pack.follower import Follower as Chosen  # type: ignore[assignment]

        faults.release(wire.FAULT_CONTACTOR_WELDED)
        faults.release(wire.FAULT_CURRENT_IMPLAUSIBLE)
    return Chosen(storage.settings, faults, storage.events, storage.intent, m.measured, link)


def _heard(settings: Settings) -> tuple:
    """The identifiers for the CAN chip's six filters, the most important first.

    Only the first two filters can use both receive buffers. Only they can accept a message from all 32 nodes,
    which ALL_NODES asks for. So an alarm is listed twice where the second place must be filled.
    """
    node = settings.can_node
    string = node // (settings.pack_series or 1)
    heard = [on.STRING_CURRENT_ID + string] if settings.fitted_current_sensor == FROM_THE_BUS else []
    if not node:
        heard = [on.ALARM_ID + ALL_NODES, on.REPORT_ID + ALL_NODES] + heard
    elif not settings.fitted_contactor:
        heard.append(on.POLL_ID + node)
    elif heard and settings.pack_strings == 1:
        heard = [on.ALARM_ID + ALL_NODES, on.STRING_CURRENT_ID + ALL_NODES, on.POLL_ID + node]
    else:
        heard = [on.ALARM_ID + ALL_NODES, on.ALARM_ID + ALL_NODES, on.POLL_ID + node] + heard
    heard += [wire.CHECKED_REQUEST_ID + node, wire.EXTREMES_ID + node]
    if not settings.can_checked_only:
        heard.append(wire.REQUEST_ID + node)
    return tuple(identifier + settings.can_base_id - wire.DEFAULT_BASE_ID for identifier in heard[:6])


def join(
    board: Board,
    storage: Storage,
    faults: Faults,
    can: CanLink,
    core: Core,
    step: "Step",
    contactor: "Any",
    balancer: "Any",
) -> tuple:
    """Connect this module to the pack. Returns two objects.

    The first takes requests to close and open: the Leader on node 0, else the Member. The second is node 0's
    Speaker, which holds the pack's figures, or None.
    """
    settings, m = storage.settings, step.monitoring
    core.pack = link = PackLink(board, settings, m.sensing)
    member = Member(storage, faults, m, link, contactor, balancer)
    can.source, can.heard = member.receive, _heard(settings)
    step.checks.append(member.step)
    if settings.can_node:
        link.pages = [bytearray(b"\xff" * 8) for _ in range(on.PAGES)]
        return member, None
    from ucap.pack.leader import Leader
    from ucap.pack.poller import Poller
    from ucap.pack.speaker import Speaker

    link.poller = Poller(board, settings, SILENT_US // settings.period_us)
    member.leader = leader = Leader(settings, faults, storage.intent, m, link, link.poller, member)
    speaker = Speaker(settings, can, m.measured, leader)
    step.checks += [leader.step, speaker.step]
    return leader, speaker
