"""Builds the plans that a board plays: see `Board.start_scans`. Loaded on demand."""

from array import array

from micropython import const

from ucap.boards import board as pins

SPACING_TICKS = const(5)  # 2.5 us from one conversion to the next
SETTLE_TICKS = const(50)  # 25 us, for the multiplexer on the thermistor's pin

# The slow inputs, by the address lines that select each, and its analogue input. Without the multiplexer, the
# first and the last two all read the thermistor.
SLOW_INPUTS = (
    (0, pins.THERMISTOR_INPUT),
    (1, pins.CHIP_TEMPERATURE_INPUT),
    (2, pins.THERMISTOR_INPUT),  # the link's voltage
    (4, pins.THERMISTOR_INPUT),  # the fixed reference
)
_LONGEST_TICKS = const(8000)


class Plan:
    def __init__(self) -> None:
        self.steps = array("I")
        self.conversions = 0

    def hold(self, lines: int, ticks: int) -> None:
        """Keep the lines in this state for so many ticks. A remainder under 2.5 us is left out."""
        while ticks >= SPACING_TICKS:
            held = min(ticks, _LONGEST_TICKS)
            self.steps.append(lines | held << pins.HOLD_SHIFT)
            ticks -= held

    def convert(self, lines: int, analog_input: int, ticks: int = SPACING_TICKS) -> int:
        """Returns the conversion's place among the scan's codes."""
        self.hold(lines | pins.CONVERT | analog_input << pins.INPUT_SHIFT, ticks)
        self.conversions += 1
        return self.conversions - 1

    def convert_slow(self, address: int, analog_input: int) -> int:
        self.hold(address, SETTLE_TICKS)
        return self.convert(address, analog_input)

    def end(self) -> array:
        self.hold(0, SPACING_TICKS)
        return self.steps


def sampling_plan(samples: int, pitch_us: int, lines: int) -> array:
    """The current at an even pitch, and then the slow inputs."""
    plan = Plan()
    for sample in range(samples):
        plan.convert(0, pins.CURRENT_INPUT)
        if sample < samples - 1:
            plan.hold(0, pitch_us * pins.TICKS_PER_US - SPACING_TICKS)
    for address, analog_input in SLOW_INPUTS:
        plan.hold(address & lines, SETTLE_TICKS if address > 1 else 0)
        plan.convert(address & lines, analog_input)
    return plan.end()
