"""What a firmware may ask of MicroPython works on the emulated Pico, and takes the time that it should."""

from itertools import pairwise

import pytest

from ultracap_hil.emulator.pico import Pico
from ultracap_hil.emulator.repl import execute
from ultracap_hil.emulator.stopwatch import Stopwatch

TICKING = """
import array, gc, machine, micropython, rp2, time
ticks, count = array.array("i", [0] * 200), bytearray(1)
def tick(_):
    ticks[count[0]] = time.ticks_us()
    count[0] += 1
def print_ticks():
    print(list(ticks[: count[0]]))
"""
TIMER = "timer = machine.Timer(freq=1000, hard=True, callback=tick)\n"


@pytest.fixture
def pico(bare_flash):
    return Pico(bare_flash)


def gaps_us(pico, script):
    return [later - earlier for earlier, later in pairwise(eval(execute(pico, TICKING + script)))]


def test_a_hard_timer_keeps_its_beat_while_the_heap_is_collected(pico):
    gaps = gaps_us(pico, TIMER + "while count[0] < 30: gc.collect()\ntimer.deinit(); print_ticks()")
    assert gaps == pytest.approx([1000] * len(gaps), abs=30)
    assert len(gaps) >= 29


@pytest.mark.parametrize(
    ("call", "stall_us"), [("ioctl(6, 300)", 45_000), ("writeblocks(300, page, 0)", 400)]
)
def test_interrupts_wait_for_the_flash(pico, call, stall_us):
    script = f"""
flash, page = rp2.Flash(), bytes(256)
{TIMER}
while count[0] < 2: pass
time.sleep_us(900)
flash.{call}
time.sleep_ms(9)
timer.deinit()
print_ticks()
"""
    assert max(gaps_us(pico, script)) == pytest.approx(950 + stall_us + 150, abs=200)


def test_a_hard_interrupt_of_pio_nests_in_a_timer_of_lower_priority(pico):
    script = """
@rp2.asm_pio()
def beat():
    irq(0) [9]
def slow(_):
    before = count[0]
    time.sleep_us(900)
    nested[0] = count[0] - before
nested = bytearray(1)
machine.mem32[0xE000E400] = 0xC0C0C0C0
rp2.PIO(0).irq(tick, 0x100, True)
beating = rp2.StateMachine(0, beat, freq=50_000)
beating.active(1)
timer = machine.Timer(mode=machine.Timer.ONE_SHOT, period=1, hard=True, callback=slow)
time.sleep_ms(4)
beating.active(0)
assert nested[0] in (4, 5), nested
print_ticks()
"""
    gaps = gaps_us(pico, script)[1:]
    assert gaps == pytest.approx([200] * len(gaps), abs=15)


def test_a_scheduled_function_may_allocate_and_thumb_assembler_runs(pico):
    script = """
@micropython.asm_thumb
def product(r0, r1):
    mul(r0, r1)
results = []
def later(number):
    results.append([product(number, 6)])
def now(_):
    micropython.schedule(later, 7)
timer = machine.Timer(mode=machine.Timer.ONE_SHOT, period=1, hard=True, callback=now)
time.sleep_ms(3)
print(results)
"""
    assert execute(pico, TICKING + script) == "[[42]]\n"


@pytest.mark.parametrize(("rest", "asleep"), [("machine.idle()", True), ("time.sleep_us(900)", False)])
def test_idle_sleeps_and_a_short_sleep_spins(pico, rest, asleep):
    execute(pico, TICKING + TIMER)
    pico.usb.write(f"while True: {rest}\x04".encode())
    pico.run(0.01)
    watch = Stopwatch(pico)
    watch.end_cycles_every(0.01)
    pico.run(0.03)
    result = watch.stop()
    assert result["asleep_percent"] > 80 if asleep else result["asleep_percent"] == 0
    assert "TIMER_3" in [row["name"] for row in result["interrupts"]]


def test_pwm_has_its_frequency_and_duty(pico):
    assert pico.pwm_output(15) is None
    script = """
pin = machine.Pin(15)
pwm = machine.PWM(pin, freq=1000, duty_u16=16384)
time.sleep_ms(2)
"""
    edges_s = []
    pico.mcu.gpio[15].add_listener(lambda level, before: edges_s.append(pico.time_s))
    execute(pico, TICKING + script)
    edges_s.clear()
    pico.run(0.01)
    assert pico.pwm_output(15) == pytest.approx((1000, 0.25), rel=1e-3)
    lasted_us = sorted(1e6 * (later - earlier) for earlier, later in pairwise(edges_s[:5]))
    assert lasted_us == pytest.approx([250, 250, 750, 750], abs=1)


def test_the_uart_moves_bytes_both_ways_at_its_baud_rate(pico):
    execute(pico, "import machine, time; uart = machine.UART(0, 115200)")
    pico.uart.write(bytes(range(100)))
    script = """
got = uart.read()
began = time.ticks_us()
uart.write(got)
uart.flush()
print(time.ticks_us() - began)
"""
    assert int(execute(pico, script)) == pytest.approx(100 * 10 / 115200 * 1e6, rel=0.1)
    assert pico.uart.read() == bytes(range(100))


def test_spi_takes_the_time_of_its_clock(pico):
    pico.spi[0].exchange = lambda byte: byte ^ 0xFF
    script = """
import machine, time
spi, sent, answer = machine.SPI(0, 1_000_000), bytes(range(30)), bytearray(30)
def took_us(sent, answer):
    began = time.ticks_us()
    spi.write_readinto(sent, answer)
    return time.ticks_us() - began
print((took_us(sent, answer) - took_us(bytes(2), bytearray(2)), answer))
"""
    took_us, answer = eval(execute(pico, script))
    assert answer == bytes(byte ^ 0xFF for byte in range(30))
    assert 28 * 8 < took_us < 28 * 9  # the loop around each byte is charged too


@pytest.mark.parametrize("machine", [0, 3, 4, 6])
def test_a_state_machine_of_either_block_beats_and_passes_words(pico, compiler, machine):
    script = f"""
@rp2.asm_pio()
def beat():
    pull(); mov(isr, invert(osr)); push()
    wrap_target()
    mov(x, osr)
    label("count"); jmp(x_dec, "count")
    irq(rel(0))
beating = rp2.StateMachine({machine}, beat, freq=1_000_000)
beating.irq(tick, hard=True)
beating.active(1)
beating.put(497)
assert beating.get() == 0xFFFFFFFF - 497
time.sleep_ms(4)
beating.active(0)
print_ticks()
"""
    assert gaps_us(pico, script)[:6] == pytest.approx([500] * 6, abs=10)
