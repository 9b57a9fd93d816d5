"""The Raspberry Pi Pico 2: the Pico's pins, and the RP2350's registers."""

from ucap.boards.pico import Pico


class Pico2(Pico):
    WIDE_CODE_STEPS = 0
    ADC_CS = 0x400A0000
    PIN_FUNCTIONS = 0x40028000
    PADS = 0x40038000
    I2C_BASES = (0x40090000, 0x40098000)
    SPI_BASES = (0x40080000, 0x40088000)
    GPIO_OUT_SET = 0xD0000018
    GPIO_OUT_CLR = 0xD0000020
    TIMER_RAW_LOW = 0x400B0028
    WATCHDOG_CTRL = 0x400D8000
    PIO1_INTERRUPT = 17
    DMA_ABORT = 0x50000464
    DMA_ADC_REQUEST = 48
    DMA_INCREMENT_WRITE = 0x40
    DMA_CHAIN_SHIFT = 13


class Rp2350b(Pico2):
    """The package with 48 pins has its converter on other ones."""

    ANALOG_INPUTS = (40, 41, 42)
    FIRST_ADC_PIN = 40
    TEMPERATURE_CHANNEL = 8
