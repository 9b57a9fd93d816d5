"""Whether the running controller gives way to an update. Loaded on demand."""

from ucap.boards.board import Board
from ucap.common import wire
from ucap.common.faults import Faults
from ucap.common.on_demand import HandoverError
from ucap.common.records import Measurements, Switches
from ucap.store.storage import Storage


def admit(
    request: tuple, board: Board, storage: Storage, faults: Faults, switches: Switches, measured: Measurements
) -> int:
    """`request` is its operation, sequence, key and value. Returns the result, or hands it to a receiver."""
    operation, _, key, value = request
    settings = storage.settings
    if not (settings.can_allow_updates or board.on_trial):
        return wire.RESULT_UPDATES_BARRED
    if not board.update_files():
        return wire.RESULT_CANNOT_UPDATE
    if board.on_trial:
        result = _judge_trial(operation, value, storage, faults)
    elif operation != wire.OP_BEGIN_UPDATE:
        result = wire.RESULT_NOT_UPDATING
    elif key or not 0 <= value <= 1:
        result = wire.RESULT_OUT_OF_RANGE
    elif (
        switches.state not in (wire.STATE_OPEN, wire.STATE_TRIPPED)
        or (settings.pack_coordinated and not switches.may_stall)  # another string needs node 0
        or faults.stands(wire.FAULT_CONTACTOR_WELDED)
        or not (settings.fitted_contactor or measured.at_rest)
    ):
        result = wire.RESULT_IN_SERVICE
    else:
        result = wire.RESULT_OK
    if result != wire.RESULT_OK or (operation == wire.OP_BEGIN_UPDATE and not value):
        return result

    def receiver() -> object:
        from ucap.update.receiver import Receiver

        return Receiver(board, storage, request)

    raise HandoverError(receiver)


def _judge_trial(operation: int, value: int, storage: Storage, faults: Faults) -> int:
    """A crash has ended the trial already. The receiver must answer, so the next update can come too."""
    if operation == wire.OP_END_UPDATE and not value:
        return wire.RESULT_OK
    if operation != wire.OP_KEEP_UPDATE or storage.events.uptime_s < wire.UPDATE_PROVING_S:
        return wire.RESULT_ON_TRIAL
    if (
        faults.active & wire.TRIPPING_FAULTS & ~value
        or faults.stands(wire.FAULT_BACKGROUND_STALLED)
        or not storage.settings.can_allow_updates  # it has not read the settings
    ):
        return wire.RESULT_UNSOUND
    return wire.RESULT_OK
