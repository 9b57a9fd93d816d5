"""The Raspberry Pi Pico: which GPIO does what, and where the RP2040 keeps its registers.

A board file changes the pins (chosen.py). There, a pin or a whole bus that is not wired is None.
"""


class Pico:
    FIRST_SCAN_LINE = 3  # nine in a row: three address lines, four enable lines, source, sink
    WIRED_LINES = 0x1FF  # which of the nine
    ANALOG_INPUTS: tuple = (26, 27, 28)  # bus, current, thermistor
    OUTPUTS: tuple = (12, 13, 2, 14)  # contactor, precharge, fan, charger; high is on
    INPUTS: tuple = (21, 22)  # interlock, the contactor's auxiliary contact; a closed contact pulls low
    TEST_RESISTOR: "int | None" = None
    SIGNALS: tuple = ()  # these two in the order of their bits in board.py
    SWITCHES: tuple = ()
    BALANCER_ON = 15
    BALANCER_LATCH = 20  # of a shift register on the SPI bus, which holds the cell's number
    HELD_LOW: tuple = ()  # such as a CAN transceiver's standby pin
    HELD_HIGH: tuple = ()

    UART: tuple = (0, 0, 1)  # unit, TX, RX
    RS485_DRIVER: "int | None" = None
    SPI: tuple = (0, 18, 19, 16)  # unit, clock, out, in
    CAN_SELECT = 17
    CAN_CRYSTAL_HZ = 16_000_000

    # A board has either the square-wave front end or monitor chips, so they share pins.
    MONITOR_I2C: tuple = (1, 7, 6)  # unit, SCL, SDA
    MONITOR_SPI: tuple = (1, 10, 11, 8)
    MONITOR_SELECT = 9
    MONITOR_ENABLE = 3  # high is on

    SETTING_DEFAULTS: tuple = ()  # pairs of a key and a value

    WIDE_CODE_STEPS = 9
    FIRST_ADC_PIN = 26
    TEMPERATURE_CHANNEL = 4
    ADC_CS = 0x4004C000
    PIN_FUNCTIONS = 0x40014000
    PADS = 0x4001C000
    I2C_BASES = (0x40044000, 0x40048000)
    SPI_BASES = (0x4003C000, 0x40040000)
    GPIO_OUT_SET = 0xD0000014
    GPIO_OUT_CLR = 0xD0000018
    TIMER_RAW_LOW = 0x40054028
    WATCHDOG_CTRL = 0x40058000
    PIO1_INTERRUPT = 9
    DMA_ABORT = 0x50000444
    DMA_ADC_REQUEST = 36
    DMA_INCREMENT_WRITE = 0x20
    DMA_CHAIN_SHIFT = 11  # in a channel's control word; the request's number follows it
