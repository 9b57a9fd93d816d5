"""What a step of the precharge finds."""

from micropython import const

GOING = const(0)
DONE = const(1)
REZERO = const(2)  # open the relay for a moment, to take out the sensor's drift
