"""Stands in for the contactor on a module that has none. It takes the string's state from the polls."""

from ucap.common import wire
from ucap.common.records import BOTH, DISCHARGE
from ucap.contactor.contactor import Contactor
from ucap.pack.pack_wire import ORDER_CURE_HIGH, ORDER_SETTLED, ORDER_WANTED


class Follower(Contactor):
    orders = 0  # of the last poll

    def step(self) -> None:
        orders, trips = self.orders, self._faults.trips
        curing = orders & ORDER_CURE_HIGH
        self.state = state = wire.STATE_TRIPPED if trips and not curing else orders & 3
        self.settled_open = orders & ORDER_SETTLED != 0
        self.settled_closed = state == wire.STATE_CLOSED
        self.permits = (DISCHARGE if curing else BOTH) if self.settled_closed and orders & ORDER_WANTED else 0
