"""A string's contactor. It may also close to cure another module, or onto a string that is closed."""

from ucap.common import wire
from ucap.contactor.contactor import Contactor
from ucap.contactor.verdicts import DONE
from ucap.pack.pack_wire import ORDER_CURE_HIGH, ORDER_CURE_LOW, ORDER_MATCHED


class StringContactor(Contactor):
    orders = 0  # of the last poll

    def step(self) -> None:
        """While any module's cell is too high, tries at a cure count against this one's highest."""
        too_high = self.orders & ORDER_CURE_HIGH
        self._cured_level = 0 if too_high else self._settings.level(self._settings.overvoltage_mv - 50)
        Contactor.step(self)

    def _trips(self) -> int:
        faults, cure = self._faults, self.orders & (ORDER_CURE_HIGH | ORDER_CURE_LOW)
        if not cure or not faults.stands(wire.FAULT_PEER_TRIPPED):
            return Contactor._trips(self)
        fault = wire.FAULT_OVERVOLTAGE if cure == ORDER_CURE_HIGH else wire.FAULT_REVERSE_VOLTAGE
        return 1 << fault if faults.trips == 1 + faults.stands(fault) else -1

    def _judge_precharge(self) -> int:
        """The resistor would need minutes to level two strings. Node 0 knows both voltages."""
        verdict = Contactor._judge_precharge(self)
        return DONE if self.orders & ORDER_MATCHED and self._precharge.looks > 1 else verdict
