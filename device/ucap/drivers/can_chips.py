"""Hands a physical board the driver for its CAN controller."""

from ucap.boards.wired import WiredBoard
from ucap.common.on_demand import forget_constructors


def connect_can(board: WiredBoard) -> None:
    pins = board.pins
    if pins.CAN_SELECT is None:
        from ucap.drivers.no_can import NoCan

        board.use_can(NoCan())
    else:
        from ucap.drivers.mcp2515 import Mcp2515

        board.mcp2515_exchange = board.can_exchange
        board.use_can(Mcp2515(board.can_exchange, pins.CAN_CRYSTAL_HZ))
        forget_constructors(Mcp2515)
