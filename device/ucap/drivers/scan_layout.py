"""The arrays that the square-wave driver shares with its kernels.

codes   a scan's conversions. A channel has three high samples, the current, and three low samples
places  the plan's index; where each channel's codes begin; then each slow input's code
sums    as front_end.py has them, then the slots below
rows    a first row of parameters, then a row of state for each channel
"""

from micropython import const

IDLE_PLAN = const(2)  # converts the current, and leaves the cells alone
HIGH_RAIL = const(4032)  # codes
LOW_RAIL = const(64)
RAILED_SCANS = const(3)  # a step of the stack can throw one scan against a rail
STEADY_SWING = const(450)  # 120 mV from one scan to the next; more is a floating wire, or a spike
SWING_BIAS = const(0x4000)
CUT = const(8)  # a flag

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
LATEST = const(0)  # two: the last good swing under each of the two plans
ITS_CURRENT = const(2)  # two: the current beside each of those
RAILED = const(4)  # scans in a row with a sample at a rail
OVER = const(5)  # scans in a row above the hard level
TRIM = const(6)  # by how much its calibration moves the hard level, as a swing, plus SWING_BIAS
NOW = const(7)  # this scan's current
