"""The places in the core's array of a cycle's figures. `records.Measurements` says what they mean.

The core keeps its numbers in arrays, since viper reaches an entry 20 times as fast as an attribute.
"""

from micropython import const

CURRENT_BIAS = const(0x100000)  # viper would misread a negative entry on a 64-bit host

HIGHEST = const(0)  # the first three are signals of the core's debouncer
LOWEST = const(1)
HELD = const(2)
HIGHEST_CELL = const(3)
LOWEST_CELL = const(4)
HELD_CELL = const(5)
STACK_LEVELS = const(6)  # signed, so viper only writes it
INNER_LEVELS = const(7)
VALID = const(8)
ANY_UNWIRED = const(9)
BALANCED_CELL = const(10)
MEAN_MA = const(11)  # signed
AT_REST = const(12)
ZERO_CYCLES = const(13)
NOISE_Q22 = const(14)
LINK = const(15)
FIXED_REFERENCE = const(16)
RESTARTS = const(17)
CONTACTS = const(18)
PAST_ROWS = const(19)
FULL_ROWS = const(20)
UNPACKED = const(21)  # these stand in Measurements as they are
CUT = const(21)
CLIPPED = const(22)
FRESH = const(23)
SHARE_Q18 = const(24)  # plus CURRENT_BIAS
MILLIAMPERES = const(25)  # signed
TIME_US = const(26)
STACK_FRAME = const(27)  # 1 plus its place in the queue's ring, in a cycle that has one
THERMISTOR = const(28)  # linear readings: 32768 is the ADC's full scale
CHIP_TEMPERATURE = const(29)  # 0 while the ADC gives nothing
QUEUED = const(30)  # the rest stay in the core
READING_Q18 = const(30)  # the sensor's mean, plus CURRENT_BIAS
SQUARE_Q18 = const(31)  # the mean square of its samples; 0 if unknown
SAMPLE_CLIPPED = const(32)
MEAN_Q18 = const(33)  # over 50 ms, plus CURRENT_BIAS
VARIANCE_Q18 = const(34)  # of this cycle's samples
TROUBLE = const(35)  # the fault whose condition the front end shows, or 0
SCAN_CUT = const(36)  # a scan has cut the outputs since the last cycle
HARD_CELL = const(37)  # a cell that the scans find above the hard level, from 1
HARD_LEVEL = const(38)
FIELDS = const(39)
