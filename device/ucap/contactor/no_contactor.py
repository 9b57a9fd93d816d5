"""Without a contactor nothing can be switched. The state and the limits then tell the vehicle what to do."""

from ucap.common import wire
from ucap.common.records import BOTH, CHARGE, DISCHARGE
from ucap.contactor.contactor import CURABLE, REVERSED, Contactor


class NoContactor(Contactor):
    def step(self) -> None:
        trips = self._trips()
        self.curing = trips if trips in CURABLE else 0
        self.settled_closed = True
        if trips and not self.curing:
            self.state, self.permits = wire.STATE_TRIPPED, 0
        elif self._intent.opened or self.holds or self._vehicle_lost():
            self.state, self.permits = wire.STATE_OPEN, 0
        else:
            self.state = wire.STATE_CLOSED
            self.permits = BOTH if not trips else CHARGE if trips == REVERSED else DISCHARGE
