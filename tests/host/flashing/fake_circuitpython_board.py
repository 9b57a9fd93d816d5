"""Runs boot.py and code.py on a unix port, with a Pico's modules faked. mypy holds our calls to the stubs.

Time passes whenever the firmware looks at the clock or waits, and a scan's codes arrive as its plan plays.
"""

import binascii
import builtins
import sys

PLAN_ADDRESS_GO = 0x5000027C  # DMA channel 9
CODES_ADDRESS_GO = 0x500002EC  # DMA channel 11
DMA_ABORT = 0x50000444
RAM = 0x20000000
CONVERSION_US = 2

levels = {}
registers = {}
arrays = {}
sent = bytearray()
clock_us = [0]
plan_ends_us = [0]
coming = []  # each conversion's end, place and code


class Namespace:
    def __init__(self, **members):
        for name, value in members.items():
            setattr(self, name, value)


class DigitalInOut:
    def __init__(self, pin):
        assert pin not in levels, "the pin is in use"
        self.pin = pin
        levels[pin] = False  # which is also a closed contact

    def switch_to_output(self, value):
        levels[self.pin] = value

    def switch_to_input(self, pull):
        assert pull == "up"

    def deinit(self):
        del levels[self.pin]

    value = property(lambda self: levels[self.pin], lambda self, value: self.switch_to_output(value))


def code_of(lines, channel):
    """Cell n has 2 V plus n * 10 mV. The other inputs are at mid-scale."""
    volts = 1.65
    if channel == 0:
        [bank] = [bank for bank in range(4) if lines >> 3 + bank & 1]
        cell = 8 * bank + (lines & 7)
        volts += 0.4935 * (1.2 + (2 + cell / 100 if cell else 0)) * ((lines >> 7 & 1) - (lines >> 8 & 1)) / 2
    step = int(volts / 3.3 * (4096 + 36))  # four codes are ten steps wide
    for wide in (512, 1536, 2560, 3584):
        step -= max(0, min(9, step - wide))
    return step


def play(plan):
    """As the state machine reads it: nine lines, the ADC's channel plus 1, and half microseconds less 2."""
    assert clock_us[0] >= plan_ends_us[0], "a plan was started while another played"
    at_us = clock_us[0]
    for step in plan:
        if step >> 9 & 15:
            coming.append((at_us + CONVERSION_US, len(coming), code_of(step & 0x1FF, (step >> 9 & 15) - 1)))
        at_us += ((step >> 13 & 0x3FFFF) + 2) / 2
    plan_ends_us[0] = at_us


class AddressRange:
    """An array's handle stands for its address. Like CircuitPython's, it takes only whole registers."""

    def __init__(self, *, start, length):
        self.start, self.length = start, length

    def __getitem__(self, part):
        address = self._address(part)
        word = address - 12 if address - 12 in arrays else registers.get(address, 0)
        return bytearray(word.to_bytes(4, "little"))

    def __setitem__(self, part, data):
        assert len(data) == 4
        address, value = self._address(part), int.from_bytes(data, "little")
        registers[address] = value
        if address == PLAN_ADDRESS_GO:
            play(arrays[value])
        elif address == DMA_ABORT and value >> 11 & 1:
            coming.clear()
        if address == DMA_ABORT and value >> 9 & 1:
            plan_ends_us[0] = 0

    def _address(self, part):
        assert part.start % 4 == 0 and part.stop == part.start + 4 <= self.length
        return self.start + part.start


def handle_of(items):
    handle = RAM + 16 * len(arrays)
    arrays[handle] = items
    return handle


class SPI:
    def __init__(self, clock, out, into):
        self.try_lock = lambda: True
        self.configure = lambda *, baudrate, polarity, phase: None
        self.write = lambda data: None
        self.write_readinto = lambda data, answer, **parts: None


def delay_us(duration_us):
    clock_us[0] += duration_us
    while coming and coming[0][0] <= clock_us[0]:
        _, place, code = coming.pop(0)
        arrays[registers[CODES_ADDRESS_GO]][place] = code


def ticks_ms():
    delay_us(30)
    if clock_us[0] > 1_500_000:
        raise KeyboardInterrupt
    ticks = clock_us[0] * 1024 // 1_000_000  # CircuitPython counts 1024 in a second
    return (ticks * 1000 // 1024 - 700) % 2**29  # it wraps on the way


def sleep(duration_s):
    raise SystemExit(1)


def print_exception(error):
    raise error


watchdog = Namespace(mode=None, feed=lambda: None)
storage = Namespace(remounted=False)
storage.remount = lambda path, readonly: setattr(storage, "remounted", not readonly)
modules = {
    "analogio": Namespace(AnalogIn=lambda pin: None),
    "memorymap": Namespace(AddressRange=AddressRange),
    "busio": Namespace(SPI=SPI),
    "digitalio": Namespace(DigitalInOut=DigitalInOut, Pull=Namespace(UP="up")),
    "microcontroller": Namespace(
        pin=Namespace(**{"GPIO" + str(number): number for number in range(29)}),
        cpu=Namespace(frequency=125_000_000, reset_reason="power", uid=bytearray(8)),
        ResetReason=Namespace(WATCHDOG="watchdog"),
        watchdog=watchdog,
        delay_us=delay_us,
    ),
    "os": Namespace(uname=lambda: Namespace(machine="Raspberry Pi Pico with rp2040")),
    "storage": storage,
    "supervisor": Namespace(runtime=Namespace(), ticks_ms=ticks_ms),
    "time": Namespace(sleep=sleep),
    "traceback": Namespace(print_exception=print_exception),
    "usb_cdc": Namespace(
        enable=lambda console, data: None,
        data=Namespace(connected=True, out_waiting=0, readinto=lambda buffer: 0, write=sent.extend),
    ),
    "watchdog": Namespace(WatchDogMode=Namespace(RESET="reset")),
}
sys.modules.update(modules)
builtins.id = handle_of
sys.path[:] = ["lib"]
for name in ("boot.py", "code.py"):
    with open(name) as file:  # noqa: PTH123
        source = file.read()
    try:  # noqa: SIM105
        exec(source, {})
    except KeyboardInterrupt:
        pass
print(binascii.hexlify(sent).decode())
high = [pin for pin in levels if levels[pin]]
print(f"high pins {high}, watchdog {watchdog.mode}, remounted {storage.remounted}")
