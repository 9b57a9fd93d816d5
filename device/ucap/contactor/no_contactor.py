"""Without a contactor nothing can be switched. The state and the limits then tell the vehicle what to do."""

from ucap.common import wire
from ucap.common.records import BOTH, CHARGE, DISCHARGE
from ucap.contactor.contactor import CURABLE, REVERSED, Contactor


class NoContactor(Contactor):
    _asked_to_open = False

    def request(self, closed: bool) -> bool:
        self._asked_to_open = not closed
        return Contactor.request(self, closed)

    def step(self) -> None:
        trips = self._trips()
        self.curing = trips if trips in CURABLE else 0
        self.settled_closed = True
        stopped = self._vehicle_lost()
        if stopped:  # and it goes on by itself once the vehicle is back
            self._asked_to_open = False
        if trips and not self.curing:
            self.state, self.permits = wire.STATE_TRIPPED, 0
        elif stopped or self._asked_to_open:
            self.state, self.permits = wire.STATE_OPEN, 0
        else:
            self.state = wire.STATE_CLOSED
            self.permits = BOTH if not trips else CHARGE if trips == REVERSED else DISCHARGE
