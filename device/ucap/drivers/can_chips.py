"""Hands a physical board the driver for its CAN controller."""

from ucap.boards.wired import WiredBoard


def connect_can(board: WiredBoard) -> None:
    pins = board.pins
    if pins.CAN_UNIT is None and pins.CAN_SELECT is None:
        from ucap.drivers.no_can import NoCan

        board.use_can(NoCan())
    elif pins.CAN_UNIT is None:
        from ucap.drivers.mcp2515 import Mcp2515

        board.mcp2515_exchange = board.can_exchange
        board.use_can(Mcp2515(board.can_exchange, pins.CAN_CRYSTAL_HZ))
    else:
        from ucap.drivers.machine_can import MachineCan

        board.use_can(MachineCan(board.own_can(), pins.CAN_UNIT))
