"""The arrays that the square-wave driver shares with its kernels.

codes   a scan's conversions. A channel has three high samples, the current, and three low samples
places  the plan's index; where each channel's codes begin; then each slow input's code
sums    as front_end.py has them, then the slots below
rows    a first row of parameters, then a row of state for each channel

A plan is the list of pin states and conversions that makes one scan. Plans 0 and 1 take turns, and visit the
channels in different orders. square_wave.py explains the swing.
"""

from micropython import const

IDLE_PLAN = const(2)  # converts the current, and leaves the cells alone
HIGH_RAIL = const(4032)  # a code beyond these two is "at a rail": the ADC's input is out of range
LOW_RAIL = const(64)
# This many scans in a row at a rail mean an open wire. A step of the stack's voltage can cause a single one.
RAILED_SCANS = const(3)
STEADY_SWING = const(450)  # 120 mV from one scan to the next; more is a floating wire, or a spike
SWING_BIAS = const(0x4000)  # added to TRIM, so that it is never negative
CUT = const(8)  # a bit of FLAGS: a cell was above the hard level for too long

# Slots of the sums: the scans that drove the cells, then each channel's swings and currents.
DRIVEN = const(8)
CHANNEL_SUMS = const(9)

ROW = const(8)
# The first row.
CHANNELS = const(0)
WIDE = const(1)
MID_SCALE = const(2)
CLIPPED_FROM = const(3)
HARD_SWING = const(4)
OVER_SCANS = const(5)  # so many in a row above the hard level cut the outputs
CUT_CELL = const(6)
# A channel's row.
LATEST = const(0)  # two entries: the last good swing under plan 0 and under plan 1
ITS_CURRENT = const(2)  # two entries: the current that was sampled with each of those
RAILED = const(4)  # scans in a row with a sample at a rail
OVER = const(5)  # scans in a row above the hard level
TRIM = const(6)  # by how much its calibration moves the hard level, as a swing, plus SWING_BIAS
NOW = const(7)  # this scan's current
