"""The schematic's sheets. What repeats is drawn once, and bypass capacitors are left to the netlist."""

from ultracap_hardware.circuit import Circuit
from ultracap_hardware.drawing import Sheet
from ultracap_hardware.front_end import BUSES


def sheets(circuit: Circuit) -> dict[str, str]:
    """SVG, by name."""
    layouts = {
        "front-end": (1100, 1080, [_channel, _drive, _amplifier]),
        "balancer": (1100, 800, [_timing, _selection, _source]),
        "controller": (1100, 1420, [_supply, _pico, _coil, _contact, _can, _rs485]),
        "cut-offs": (1100, 600, [_overvoltage, _watchdog]),
        "sensors": (1100, 720, [_current, _thermistor]),
    }
    drawn = {}
    for name, (width, height, sections) in layouts.items():
        sheet = Sheet(circuit, width, height)
        for section in sections:
            section(sheet)
        drawn[name] = sheet.svg()
    return drawn


def _channel(s: Sheet) -> None:
    s.title(
        (20, 28),
        "A channel: cell 1. Channel 0 has both wires on GND. Three switches serve eight channels",
    )
    for wire, y in ((1, 80), (0, 400)):
        s.part("tap", wire, (70, y), (150, y))
        s.wire((170, y), (300, y), named=True)
        s.wire((150, y), (170, y))
    s.part("filter", 1, (210, 80), (210, 400))
    s.part("lower series A", 1, (300, 400), (300, 280))
    s.part("rectifier", 1, (300, 280), (300, 190), "A MID")
    s.part("rectifier", 1, (300, 190), (300, 135), "MID K")
    s.part("series A", 1, (300, 80), (300, 135))
    s.wire((300, 190), (440, 190))
    s.part("series B", 1, (300, 400), (440, 400))
    for side, y in (("A", 190), ("B", 400)):
        s.part(f"coupling {side}", 1, (440, y), (540, y))
        s.part(f"clamp {side}", 1, (560, y + 70), (560, y), "A MID")
        s.part(f"clamp {side}", 1, (560, y), (560, y - 70), "MID K")
        s.wire((540, y), (660, y))
    s.wire((660, 130), (660, 260))
    for bus, y in zip(BUSES, (130, 260, 400), strict=True):
        s.part(f"guard {bus}", 1, (660, y), (780, y))
        s.box(f"select {bus}", 0, (780, y), "S2", "D", "A0 A1 A2 EN VP VN GND")


def _drive(s: Sheet) -> None:
    s.title((20, 540), "The drive")
    for role, y, end in (("source", 680, 590), ("sink", 900, 990)):
        down = 1 if role == "source" else -1
        s.mirror(role, (110, y))
        for index, x in ((1, 60), (2, 160)):
            s.part(f"{role}'s emitter", index, (x, end), (x, y - 30 * down))
        s.wire((110, y), (110, y + 40 * down), (60, y + 40 * down), (60, y + 30 * down))
    s.part("current setting", None, (60, 720), (60, 860))
    s.box("drive", None, (310, 750), "S1A S2A S3A S4A S1B S4B A0 A1", "DA - - - DB", "EN VP VN GND", 70)
    s.wire((160, 710), (160, 770), (310, 770))
    s.wire((160, 870), (160, 790), (310, 790))


def _amplifier(s: Sheet) -> None:
    s.title((480, 540), "To the ADC: (SENSE - COMMON) / 2 + 0.5 V")
    s.follower("amplifier", 1, (540, 690))
    s.follower("amplifier", 2, (540, 810))
    s.part("plus input", None, (640, 710), (800, 710))
    s.part("minus input", None, (640, 830), (800, 830))
    s.amplifier("amplifier", 3, (820, 750))
    s.wire((800, 710), (800, 750), (820, 750))
    s.wire((800, 830), (800, 790), (820, 790))
    s.part("feedback", None, (800, 830), (920, 830))
    s.wire((920, 830), (920, 770))
    s.part("limiter", None, (920, 770), (1010, 770))
    s.part("lift's top", None, (540, 580), (620, 580))
    s.part("lift's foot", None, (620, 580), (620, 640))
    s.wire((620, 580), (700, 580))
    s.follower("amplifier", 4, (700, 580))
    s.part("plus foot", None, (800, 710), (800, 644))
    s.follower("buffers", 1, (600, 940))
    s.part("bus output", None, (700, 960), (820, 960))
    s.wire((900, 960), (820, 960), named=True)
    s.part("bus reservoir", None, (820, 960), (820, 1030))
    s.note((860, 880), "amplifier", None, "VP VN")
    s.note((600, 1030), "buffers", None, "VP VN")


def _timing(s: Sheet) -> None:
    s.title((20, 28), "Dead time: the coil follows BALANCE by 20 ms, the current by 40 ms. Both stop at once")
    for role, x in (("coil's", 90), ("current's", 400)):
        s.box(f"{role} delay", None, (x, 140), "nMR SENSE", "nRESET", "VDD GND")
        s.part(f"{role} pull-up", None, (x + 190, 70), (x + 190, 140))
    s.wire((350, 140), (250, 140), named=True)
    s.wire((350, 140), (400, 140))
    s.wire((560, 140), (700, 140))
    s.box("current's coupler", None, (700, 140), "A K", "C E", width=70)
    s.part("regulator's on", None, (880, 70), (880, 140))
    s.wire((810, 140), (880, 140))
    s.wire((960, 160), (810, 160), named=True)
    s.part("regulator's off", None, (880, 160), (880, 230))


def _selection(s: Sheet) -> None:
    s.title((20, 270), "Selection. A decoder and a driver serve eight numbers; 0 selects nothing")
    bits = " ".join(f"Q{bit}" for bit in range(8))
    s.box("cell's number", None, (70, 320), "DATA CLOCK LATCH", bits, "VCC nCLEAR GND nOE", 90)
    s.box("bank decoder", None, (330, 320), "A0 A1 A2 nE1 nE2 E3", "nY0 nY1 nY2 nY3", "VCC GND", 80)
    eight = " ".join(f"{{0}}{place}" for place in range(8))
    s.box("cell decoder", 0, (610, 320), "A0 A1 A2 nE1", eight.format("Y"), "VCC E3 GND nE2", 80)
    s.box("relay driver", 0, (860, 320), eight.format("I"), eight.format("O"), "COM GND", 80)


def _source(s: Sheet) -> None:
    s.title((20, 540), "The source of 1 A, and cell 1's relay")
    s.box("12 V", None, (80, 600), "INP INN", "OUTP OUTN", width=90)
    s.box("regulator", None, (290, 600), "VIN - - VSET GND", "ISENSE - - - - - LX", width=100)
    s.wire((250, 600), (210, 600), named=True)
    s.wire((250, 600), (290, 600))
    s.part("shunt", None, (510, 530), (510, 600))
    s.wire((430, 600), (600, 600))
    s.part("freewheel", None, (460, 720), (460, 650))
    s.wire((430, 720), (490, 720))
    s.part("choke", None, (600, 720), (490, 720))
    s.part("smoothing", None, (600, 600), (600, 720))
    s.part("blocking diode", None, (600, 600), (670, 600))
    s.part("ballast", None, (670, 600), (740, 600))
    s.wire((745, 600), (740, 600), named=True)
    s.wire((745, 600), (770, 600))
    s.wire((730, 720), (600, 720), named=True)
    s.wire((730, 720), (770, 720))
    s.box("relay", 1, (770, 600), "COM1 - COILP COILN - - COM2", "NO1 - - - - - NO2", width=90)
    for wire, y in ((1, 600), (0, 720)):
        s.wire((930, y), (900, y), named=True)
        s.wire((930, y), (950, y))
        s.part("balancing fuse", wire, (950, y), (1030, y))
    if s.has("bleed", 1):
        s.part("bleed", 1, (950, 600), (950, 720))


def _supply(s: Sheet) -> None:
    s.title(
        (20, 28),
        "Supplies. Nets V_... are on the vehicle's side; GND is the stack's negative end",
    )
    s.part("supply's fuse", None, (70, 90), (130, 90))
    s.part("supply's suppressor", None, (130, 90), (130, 170), "1 2")
    s.part("supply's diode", None, (130, 90), (230, 90))
    s.wire((270, 90), (230, 90), named=True)
    s.wire((270, 90), (320, 90))
    s.part("supply's bulk", None, (230, 90), (230, 170))
    s.box("15 V", None, (320, 90), "INP INN", "OUTP OUTN", width=90)
    s.wire((500, 90), (450, 90), named=True)
    s.wire((500, 90), (550, 90))
    s.box("5 V", None, (550, 90), "IN GND", "OUT", width=80)
    s.wire((720, 90), (670, 90), named=True)
    s.wire((720, 90), (850, 90))
    s.part("Pico's feed", None, (740, 90), (740, 170))
    s.box("ADC's reference", None, (850, 90), "IN EN GND", "OUT", width=80)


def _pico(s: Sheet) -> None:
    s.title((20, 230), "The Pico")
    left = " ".join(f"GP{number}" for number in range(16))
    right = "VSYS V3V3 ADC_VREF GND - GP28 GP27 GP26 - GP22 GP21 GP20 GP19 GP18 GP17 GP16"
    s.box("Pico", None, (120, 280), left, right, width=140)
    s.title((520, 230), "Each scan line. Every output has such a pull-down")
    s.wire((580, 290), (660, 290), named=True)
    s.part("pull-down", 0, (660, 290), (660, 370))
    s.part("scan line", 0, (660, 290), (800, 290))
    rows = range(1, 17, 2)
    s.box("jumpers", None, (930, 270), " ".join(map(str, rows)), " ".join(str(n + 1) for n in rows), width=50)


def _contact(s: Sheet) -> None:
    s.title((520, 440), "Each input")
    s.part("contact's feed", 0, (590, 540), (680, 540))
    s.wire((680, 540), (760, 540))
    s.box("contact's coupler", 0, (760, 540), "A K", "C E", width=70)
    s.part("contact's pull-up", 0, (930, 475), (930, 540))
    s.wire((1020, 540), (870, 540), named=True)
    s.title((520, 610), "Each dry contact")
    s.part("photo-relay's LED", 0, (620, 650), (700, 650))
    s.wire((700, 650), (760, 650))
    s.box("photo-relay", 0, (760, 650), "A K", "4 3", width=70)


def _coil(s: Sheet) -> None:
    s.title((20, 690), "Each coil driver")
    s.part("output's LED", 0, (60, 790), (130, 790))
    s.wire((130, 790), (200, 790))
    s.box("output's coupler", 0, (200, 790), "A K", "C E", width=70)
    s.wire((360, 725), (310, 725), (310, 790), named=True)
    s.wire((360, 725), (420, 725))
    s.part("gates' feed", None, (520, 725), (420, 725))
    s.part("gates' limit", None, (220, 725), (310, 725))
    s.wire((310, 810), (600, 810))
    s.part("gate's pull-down", 0, (420, 810), (420, 880))
    s.box("coil switch", 0, (600, 810), "G", "D S", width=70)
    s.wire((710, 810), (960, 810))
    s.part("coil's clamp", 0, (800, 880), (800, 810))
    s.box("coils", None, (960, 790), "1 2 3 4 5 6", "", width=50)


def _can(s: Sheet) -> None:
    s.title((20, 950), "CAN")
    s.box(
        "CAN controller", None, (90, 1000), "nCS SCK SI SO", "TXCAN RXCAN - OSC1 - - - OSC2", "VDD nRESET VSS"
    )
    s.part("crystal", None, (300, 1060), (300, 1140))
    for index, y in ((1, 1060), (2, 1140)):
        s.wire((250, y), (370, y))
        s.part("crystal's load", index, (370, y), (450, y))
    s.box("transceiver", None, (560, 1000), "TXD RXD VCC1 GND1", "CANH CANL VCC2 GND2")
    s.wire((250, 1000), (560, 1000))
    s.wire((250, 1020), (560, 1020))
    s.box("buses", None, (960, 1000), "1 2 3 4 5", "", width=50)
    s.box("bus's 5 V", None, (580, 1150), "IN GND", "OUT", width=80)
    s.part("CAN's termination", None, (860, 1150), (940, 1150))
    s.part("CAN's jumper", None, (940, 1150), (1020, 1150))


def _rs485(s: Sheet) -> None:
    s.title((20, 1230), "RS-485")
    s.part("receiver's series", None, (230, 1340), (130, 1340))
    s.part("receiver's pull-up", None, (230, 1270), (230, 1340))
    s.wire((230, 1340), (400, 1340))
    s.box("RS-485 transceiver", None, (400, 1280), "D DE nRE R VCC1 GND1", "A B - - VCC2 GND2")
    s.part("RS485's termination", None, (860, 1280), (940, 1280))
    s.part("RS485's jumper", None, (940, 1280), (1020, 1280))


def _overvoltage(s: Sheet) -> None:
    s.title((20, 28), "The stack's overvoltage cut-off")
    s.part("fixed reference's feed", None, (60, 130), (150, 130))
    s.part("fixed reference", None, (160, 200), (160, 130))
    s.wire((240, 130), (150, 130), named=True)
    s.wire((240, 130), (290, 130))
    s.part("threshold's feed", None, (290, 130), (400, 130))
    s.part("threshold's start", None, (400, 60), (400, 130))
    s.wire((400, 130), (560, 130))
    s.wire((520, 130), (520, 70))
    s.part("hysteresis", None, (720, 70), (520, 70))
    for index, x in enumerate((80, 180)):
        s.part("stack's top", index, (x, 250), (x + 100, 250))
    s.wire((280, 250), (520, 250), (520, 170), (560, 170))
    s.part("stack's foot", None, (330, 250), (330, 320))
    s.part("stack's filter", None, (450, 250), (450, 320))
    s.amplifier("comparators", 1, (560, 130))
    s.wire((770, 150), (660, 150), named=True)
    s.wire((770, 150), (840, 150))
    s.wire((720, 70), (720, 150))
    s.part("stack's pull-up", None, (840, 70), (840, 150))
    s.part("permit's pull-up", None, (840, 150), (840, 430))
    s.note((580, 220), "comparators", None, "VP VN")


def _watchdog(s: Sheet) -> None:
    s.title((20, 375), "The watchdog, and the switch through which every output's LED returns")
    s.part("heartbeat's edge", None, (90, 480), (160, 480))
    s.part("edge's pull-down", None, (160, 480), (160, 560))
    s.wire((160, 480), (220, 480))
    s.box("timer's switch", None, (220, 480), "G", "D S", width=50)
    s.part("timer's restart", None, (420, 480), (310, 480))
    s.wire((420, 480), (660, 480), (660, 450), (680, 450))
    s.part("timer's resistor", None, (440, 410), (440, 480))
    s.part("timer's capacitor", None, (530, 410), (530, 480))
    s.amplifier("comparators", 2, (680, 410))
    s.wire((810, 430), (780, 430), named=True)
    s.wire((810, 430), (900, 430))
    s.box("return switch", None, (900, 430), "G", "D S", width=50)
    s.part("lamp's feed", None, (780, 550), (870, 550))
    s.part("lamp", None, (870, 550), (960, 550))


def _current(s: Sheet) -> None:
    s.title((20, 28), "The current: 1.65 V at rest, 3.3 V at 400 A of charge")
    s.box("sensors' wires", None, (60, 150), "", "2 3 4 5 6 - 1", width=50)
    s.wire((150, 150), (330, 150))
    s.part("sensor's load", None, (200, 150), (200, 80))
    s.part("sensor's capacitor", None, (280, 150), (280, 80))
    s.part("current's plus input", None, (330, 150), (440, 150))
    s.wire((440, 150), (680, 150))
    s.part("current's top", None, (440, 80), (440, 150))
    s.part("current's foot", None, (550, 150), (550, 80))
    s.part("current's plus filter", None, (550, 150), (550, 220))
    s.amplifier("buffers", 2, (680, 150))
    s.wire((150, 270), (330, 270))
    s.part("current's minus input", None, (330, 270), (440, 270))
    s.wire((440, 270), (680, 270))
    s.wire((680, 190), (680, 335))
    s.part("current's feedback", None, (680, 270), (780, 270))
    s.part("current's minus filter", None, (680, 335), (780, 335))
    s.wire((780, 335), (780, 170))
    _output(s, "CURRENT", 780, 170)


def _output(s: Sheet, name: str, x: int, y: int) -> None:
    s.part(f"{name} output", None, (x, y), (x + 90, y))
    s.wire((x + 160, y), (x + 90, y), named=True)
    s.part(f"{name} reservoir", None, (x + 90, y), (x + 90, y + 70))


def _thermistor(s: Sheet) -> None:
    s.title((20, 380), "The thermistor's pin")
    s.part("thermistor's top", None, (50, 420), (150, 420))
    s.wire((330, 420), (150, 420), named=True)
    s.part("thermistor", None, (160, 420), (160, 490))
    s.part("thermistor's filter", None, (270, 420), (270, 490))
    s.follower("buffers", 4, (780, 440))
    _output(s, "AUX", 880, 460)
    if not s.has("extra inputs", None):
        return
    s.box("extra inputs", None, (560, 440), "S1A S2A S3A S4A A0 A1", "DA", "EN VP VN GND", 70)
    for index in range(3):
        s.part("link's top", index, (50 + 100 * index, 590), (150 + 100 * index, 590))
    s.wire((350, 590), (530, 590))
    s.part("link's foot", None, (360, 590), (360, 660))
    s.part("link's filter", None, (470, 590), (470, 660))
    s.wire((530, 590), (530, 630), (550, 630))
    s.follower("buffers", 3, (550, 630))
    s.wire((690, 650), (650, 650), named=True)
