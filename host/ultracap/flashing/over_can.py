"""Updates nodes over CAN, all at once. A node that fails drops out with its old firmware; the rest go on."""

import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress

from ultracap.errors import DeviceError
from ultracap.flashing.broadcast import Answer, Broadcast
from ultracap.flashing.image import image_header
from ultracap.pack.layout import node_words
from ultracap_protocol import update
from ultracap_protocol.commands import INFO, RESULTS, VALUE_LIMIT
from ultracap_protocol.faults import FAULT_NAMES
from ultracap_protocol.messages import DEFAULT_BASE_ID

_WRITING_S = 6.0  # more for a request that erases: each sector may take 0.4 s
_STARTING_S = 30.0
_POLL_S = 1.0
_AFTER_REPLIES_S = 1.25e-6 * update.REPLY_PAUSE_US
_MOST_ROUNDS = 20  # for one block
_SENDING_SHARE = 0.65  # of the whole time
_ALL_GROUPS = (1 << update.BLOCK_GROUPS) - 1
_TOO_OLD = "its firmware is too old for updates over CAN; flash it once over USB"
_SILENT = "no answer; check the node's number and the bus, and flash release 0.1.0 over USB"
_RETURNED = "the new firmware failed its trial, and the old one has returned"


def tell_failures(failures: dict[int, str]) -> str:
    nodes_of: dict[str, list[int]] = {}
    for node in sorted(failures):
        nodes_of.setdefault(failures[node], []).append(node)
    return "; ".join(f"{node_words(nodes)}: {cause}" for cause, nodes in nodes_of.items())


class Update:
    """`on_progress` hears the share that is done. `timeout_s` is for an answer that needs no flash."""

    def __init__(
        self,
        bus: Broadcast,
        timeout_s: float,
        on_progress: Callable[[float], None] = lambda share: None,
    ) -> None:
        self.failures: dict[int, str] = {}  # by node
        self._bus = bus
        self._timeout_s = timeout_s
        self._on_progress = on_progress
        self._trips: dict[int, int] = {}  # of each node that is still in, as they stood before

    def check_ready(self, nodes: list[int]) -> None:
        """First. Raises unless all are ready, and stops none of them."""
        answers = self._bus.ask("begin_update", 0, dict.fromkeys(nodes, 0), self._timeout_s)
        unready = {node: _cause(answer) for node, answer in answers.items() if not _is_ok(answer)}
        unready |= {node: _SILENT for node in nodes if node not in answers}
        if unready:
            raise DeviceError(f"nothing was updated: {tell_failures(unready)}")
        self._trips = {node: answer.value for node, answer in answers.items()}

    def install(self, image: bytes) -> list[int]:
        """Returns the nodes that now run it."""
        try:
            self._ask("begin_update", 0, 1)
            blocks = len(image) // update.BLOCK_BYTES
            for number in range(blocks):
                self._send_block(number, image[number * update.BLOCK_BYTES :][: update.BLOCK_BYTES])
                self._on_progress(_SENDING_SHARE * (number + 1) / blocks)
            self._start_trial()
            self._keep()
        except KeyboardInterrupt:
            with suppress(DeviceError):
                self._give_up(self._trips)
            raise
        self._confirm(image_header(image)["build"])
        self._on_progress(1.0)
        return sorted(self._trips)

    def _ask(self, operation: str, key: int, value: int) -> dict[int, int]:
        """Every node is asked each time, or it would take the silence for the host's end."""
        nodes = dict.fromkeys(self._trips, value)
        answers = self._bus.ask(operation, key, nodes, self._timeout_s + _WRITING_S)
        for node in nodes:
            if not _is_ok(answers.get(node)):
                self._drop(node, _cause(answers.get(node)))
        self._bus.wire.wait(_AFTER_REPLIES_S)
        return {node: answer.value for node, answer in answers.items() if _is_ok(answer)}

    def _send_block(self, number: int, block: bytes) -> None:
        missing = dict.fromkeys(self._trips, _ALL_GROUPS)
        for turn in range(_MOST_ROUNDS):
            if not missing:
                return
            for frame in range(update.BLOCK_FRAMES):
                if any(groups >> frame // update.GROUP_FRAMES & 1 for groups in missing.values()):
                    label = ((number * update.BLOCK_FRAMES + frame) & 0xFFFF).to_bytes(2, "little")
                    data = block[frame * update.FRAME_BYTES :][: update.FRAME_BYTES]
                    self._bus.send(update.DATA_ID + self._bus.base_id - DEFAULT_BASE_ID, label + data)
            answers = self._ask("store_block", number, zlib.crc32(block) & VALUE_LIMIT)
            missing = {node: groups for node, groups in answers.items() if groups}
            worst = max((groups.bit_count() for groups in missing.values()), default=0)
            if turn == 0 or worst > update.BLOCK_GROUPS // 2:
                self._bus.adapt_pace(too_quick=worst > update.BLOCK_GROUPS // 2)
        self._give_up(missing)
        for node in missing:
            self._drop(node, "too many frames are lost; check the bus's load, wiring and termination")

    def _start_trial(self) -> None:
        """A node whose answer is lost has restarted, and the trial will tell how."""
        answers = self._bus.ask("end_update", 0, dict.fromkeys(self._trips, 1), self._timeout_s + _WRITING_S)
        for node, answer in answers.items():
            if answer.result not in ("ok", "on_trial", "not_updating"):
                self._drop(node, _cause(answer))

    def _keep(self) -> None:
        """Each node, once it has proved itself."""
        wire, waiting = self._bus.wire, dict(self._trips)
        began_s, tried = wire.now_s(), set()
        while waiting and (waited_s := wire.now_s() - began_s) < update.TRIAL_S + _STARTING_S:
            wire.wait(_POLL_S)
            self._on_progress(_SENDING_SHARE + 0.25 * min(1, waited_s / (2 * update.PROVING_S)))
            for node, answer in self._bus.ask("keep_update", 0, waiting, _POLL_S).items():
                if answer.result == "on_trial":
                    tried.add(node)
                    continue
                del waiting[node]
                if answer.result == "unsound":
                    new = answer.value & ~self._trips[node]
                    names = [name for bit, name in enumerate(FAULT_NAMES) if new >> bit & 1]
                    self._give_up([node])
                    self._drop(node, _RETURNED + (f": it tripped with {', '.join(names)}" if names else ""))
                elif answer.result == "not_updating" and node not in tried:
                    self._drop(node, _RETURNED)
                elif answer.result not in ("ok", "not_updating"):  # the latter has left its trial, either way
                    self._drop(node, _cause(answer))
        for node in waiting:
            self._drop(node, "it has not answered since its restart")

    def _confirm(self, build: int) -> None:
        """Each node restarts once more, and then says what it runs."""
        row = list(INFO).index("firmware_build")
        nodes = dict.fromkeys(self._trips, 0)
        answers = self._bus.ask("get_info", row, nodes, self._timeout_s + _STARTING_S)
        for node in nodes:
            if node not in answers:
                self._drop(node, "it has not answered since its restart")
            elif answers[node] != ("ok", build):
                self._drop(node, _RETURNED)

    def _give_up(self, nodes: Iterable[int]) -> None:
        self._bus.ask("end_update", 0, dict.fromkeys(nodes, 0), _POLL_S)

    def _drop(self, node: int, cause: str) -> None:
        self.failures[node] = cause
        del self._trips[node]


def _is_ok(answer: Answer | None) -> bool:
    return answer is not None and answer.result == "ok"


def _cause(answer: Answer | None) -> str:
    if answer is None:
        return "it stopped answering, and starts its old firmware again"
    return _TOO_OLD if answer.result == "unknown_operation" else RESULTS.get(answer.result, answer.result)
