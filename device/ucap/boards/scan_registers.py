"""The registers and bits that both the setting up and the playing of scans use."""

from micropython import const

# A step of the state machine has its ticks, less its own two, from this bit on.
TICKS_SHIFT = const(13)
OWN_TICKS = const(2)

PIO = const(0x50200000)
RESTART = const(0x10)
FROM_MACHINE = const(PIO + 0x20)
SHIFTING = const(PIO + 0xD0)
EXECUTE = const(PIO + 0xD8)

# Channels 9 to 11, which neither Python reaches when it claims a few from 0 up.
DMA = const(0x50000000)
PLAN_CHANNEL = const(9)
START_CHANNEL = const(10)
CODES_CHANNEL = const(11)
# Offsets from DMA. Writing one that ends in GO starts its channel.
PLAN_STEPS = const(0x40 * PLAN_CHANNEL + 0x38)
PLAN_ADDRESS_GO = const(0x40 * PLAN_CHANNEL + 0x3C)
STARTS_GO = const(0x40 * START_CHANNEL + 0x1C)
CODES_LEFT = const(0x40 * CODES_CHANNEL + 0x08)
CODES_ADDRESS_GO = const(0x40 * CODES_CHANNEL + 0x2C)

ADC_ON = const(0x003)
ADC_ERROR_SEEN = const(0x400)
