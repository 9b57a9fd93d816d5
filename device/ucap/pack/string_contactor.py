"""A string's contactor, which may close in two more cases than a single module's.

It may close to cure another module's cell: to discharge one that is too high, or to charge a reversed one.
And it may close onto a parallel string that is closed already.
"""

from ucap.common import wire
from ucap.contactor.contactor import Contactor
from ucap.contactor.verdicts import DONE
from ucap.pack.pack_wire import ORDER_CURE_HIGH, ORDER_CURE_LOW, ORDER_MATCHED


class StringContactor(Contactor):
    orders = 0  # of the last poll

    def step(self) -> None:
        """Step the contactor, and keep it from counting a cure as finished while any module is too high.

        The limit on repeated tries then holds for another module's cell too, judged by our own highest cell.
        """
        too_high = self.orders & ORDER_CURE_HIGH
        self._cured_level = 0 if too_high else self._settings.level(self._settings.overvoltage_mv - 50)
        Contactor.step(self)

    def _trips(self) -> int:
        """Treat a peer's curable trip as our own overvoltage or reversal. -1 if any other trip is active."""
        faults, cure = self._faults, self.orders & (ORDER_CURE_HIGH | ORDER_CURE_LOW)
        if not cure or not faults.stands(wire.FAULT_PEER_TRIPPED):
            return Contactor._trips(self)
        fault = wire.FAULT_OVERVOLTAGE if cure == ORDER_CURE_HIGH else wire.FAULT_REVERSE_VOLTAGE
        return 1 << fault if faults.trips == 1 + faults.stands(fault) else -1

    def _judge_precharge(self) -> int:
        """End the precharge once node 0 says that this string's voltage matches the closed ones.

        Waiting for the resistor to level two strings would take minutes.
        """
        verdict = Contactor._judge_precharge(self)
        return DONE if self.orders & ORDER_MATCHED and self._precharge.looks > 1 else verdict
