"""The semiconductors, modules and connectors. `checked` lists what was read in the maker's data sheet."""

from dataclasses import replace
from functools import cache

from ultracap_hardware.circuit import Part

_SOT23 = "Package_TO_SOT_SMD:SOT-23"
_SOT23_6 = "Package_TO_SOT_SMD:SOT-23-6"
_SOT363 = "Package_TO_SOT_SMD:SOT-363_SC-70-6"
_SO14 = "Package_SO:SOIC-14_3.9x8.7mm_P1.27mm"
_SO16 = "Package_SO:SOIC-16_3.9x9.9mm_P1.27mm"
_SO18 = "Package_SO:SOIC-18W_7.5x11.6mm_P1.27mm"
_NANO = "Fuse:Fuse_Littelfuse-NANO2-451_453"
_MODULE = "Converter_DCDC:Converter_DCDC_"
_TI = "Texas Instruments"
_QUAD = "OUT1 INN1 INP1 VP INP2 INN2 OUT2 OUT3 INN3 INP3 VN INP4 INN4 OUT4"
_DECODER = "A0 A1 A2 nE1 nE2 E3 Y7 GND Y6 Y5 Y4 Y3 Y2 Y1 Y0 VCC"
_SWITCH_FIGURES = "44 V; 100 Ω; 20 pC; pins, in the sheet of the ADG408 and ADG409"


def _part(
    prefix: str, maker: str, number: str, label: str, usd: float, what: str, footprint: str = "",
    pins: str = "", symbol: str = "", checked: str = "", needs: tuple[tuple[Part, int], ...] = (),
) -> Part:  # fmt: skip
    names = tuple("" if name == "-" else name for name in pins.split())
    return Part(prefix, maker, number, what, footprint, names, 0, 0, label, checked, symbol, usd, needs)


def _numbers(poles: int) -> str:
    return " ".join(str(pole + 1) for pole in range(poles))


# fmt: off
# Off the board, so without a footprint.
CURRENT_SENSOR = _part("B", "LEM", "HASS 200-S", "HASS 200-S", 28, "Hall current sensor, off the board", "",
                       "REF OUT GND V5", "", "5 V, 25 mA; 0.625 V at 200 A; range 600 A; 1 %; 4.7 nF of load")
THERMISTOR = _part("RT", "Semitec", "103AT-11", "10 kΩ NTC", 2.5, "thermistor, B = 3435 K, off the board", "",
                   "1 2")
_CRIMP = _part("X", "Molex", "43030-0007", "", 0.2, "Micro-Fit 3.0 crimp socket, 20 to 24 AWG")
_LINK = _part("X", "Würth Elektronik", "60900213421", "", 0.3, "jumper, 2.54 mm")
_SOCKET = _part("X", "Würth Elektronik", "61302011821", "", 1.2, "socket strip for the Pico, 20 poles")

DIODE_PAIR = _part("D", "Nexperia", "BAV99,215", "BAV99", 0.15, "two silicon diodes in series", _SOT23,
                   "A K MID", "Diode:BAV99", "pins")
MUX8 = _part("U", "Vishay", "DG408DY-T1-E3", "DG408", 3, "8:1 analogue multiplexer", _SO16,
             "A0 EN VN S1 S2 S3 S4 D S8 S7 S6 S5 VP GND A2 A1", "~Analog_Switch:ADG1408YRUZ", _SWITCH_FIGURES)
MUX4 = _part("U", "Vishay", "DG409DY-T1-E3", "DG409", 3, "two 4:1 analogue multiplexers", _SO16,
             "A0 EN VN S1A S2A S3A S4A DA DB S4B S3B S2B S1B VP GND A1", "", _SWITCH_FIGURES)
NPN_PAIR = _part("Q", "Nexperia", "BCM847BS,115", "BCM847BS", 0.45, "matched NPN pair", _SOT363,
                 "E1 B1 C2 E2 B2 C1", "~Transistor_BJT:BC847BS")
PNP_PAIR = _part("Q", "Nexperia", "BCM857BS,115", "BCM857BS", 0.45, "matched PNP pair", _SOT363,
                 "E1 B1 C2 E2 B2 C1", "~Transistor_BJT:BC857BS")
AMPLIFIERS = _part("U", _TI, "OPA4991IDR", "OPA4991", 2.2, "four rail-to-rail op amps, 40 V", _SO14, _QUAD,
                   "~Amplifier_Operational:OPA4197xD",
                   "40 V; 4.5 MHz; 21 V/µs (the sheet of its automotive grade)")
ADC_BUFFERS = _part("U", _TI, "TLV9064IDR", "TLV9064", 1, "four rail-to-rail op amps, 5.5 V", _SO14, _QUAD,
                    "Amplifier_Operational:TLV9064")

PICO = _part("A", "Raspberry Pi", "SC0917", "Pico", 5, "Raspberry Pi Pico with pins; a Pico 2 fits too",
             "Module:RaspberryPi_Pico_Common_THT",
             "GP0 GP1 GND GP2 GP3 GP4 GP5 GND GP6 GP7 GP8 GP9 GND GP10 GP11 GP12 GP13 GND GP14 GP15 "
             "GP16 GP17 GND GP18 GP19 GP20 GP21 GND GP22 RUN GP26 GP27 GND GP28 ADC_VREF V3V3 - GND VSYS -",
             "MCU_Module:RaspberryPi_Pico", needs=((_SOCKET, 2),))
REGULATOR_5V = _part("PS", "Recom", "R-78E5.0-0.5", "R-78E5.0", 3.3, "regulator, 7 to 28 V to 5 V, 0.5 A",
                     f"{_MODULE}RECOM_R-78E-0.5_THT", "IN GND OUT", "Converter_DCDC:R-78E5.0-0.5")
BUS_REGULATOR = _part("PS", "Recom", "R-78HB5.0-0.5", "R-78HB5.0", 13, "regulator, 9 to 72 V to 5 V, 0.5 A",
                      f"{_MODULE}RECOM_R-78HB-0.5_THT", "IN GND OUT", "Converter_DCDC:R-78HB5.0-0.5")
ADC_REFERENCE = _part("U", _TI, "REF3433IDBVR", "REF3433", 3.5, "3.3 V reference, 0.05 %, 10 mA either way",
                      _SOT23_6, "GND GND EN IN OUT OUT", "~Reference_Voltage:REF3233AMDBVREP")
FIXED_REFERENCE = _part("U", _TI, "LM4040A25IDBZR", "LM4040 2.5 V", 1.6, "shunt reference, 0.1 %", _SOT23,
                        "K A -", "Reference_Voltage:LM4040DBZ-2.5")
COMPARATORS = _part("U", _TI, "LM2903BIDR", "LM2903B", 0.3, "two comparators, open collector",
                    "Package_SO:SOIC-8_3.9x4.9mm_P1.27mm", "OUT1 INN1 INP1 VN INP2 INN2 OUT2 VP",
                    "Comparator:LM2903")
SMALL_SWITCH = _part("Q", "onsemi", "BSS138LT1G", "BSS138", 0.25, "MOSFET, 50 V, 0.2 A", _SOT23, "G S D",
                     "Transistor_FET:BSS138")
LAMP = _part("D", "Lite-On", "LTST-C191KGKT", "green", 0.2, "green LED, 0603", "LED_SMD:LED_0603_1608Metric",
             "K A", "~Device:LED")
SCHOTTKY = _part("D", "Diodes", "B360A-13-F", "B360A", 0.4, "Schottky diode, 60 V, 3 A", "Diode_SMD:D_SMA",
                 "K A", "~Diode:SS36")
SUPPLY_DIODE = _part("D", "Diodes", "B560C-13-F", "B560C", 0.6, "Schottky diode, 60 V, 5 A",
                     "Diode_SMD:D_SMC", "K A", "~Diode:B360")
COIL_CLAMP = _part("D", "Littelfuse", "SMBJ48A", "SMBJ48A", 0.45, "suppressor, 48 V", "Diode_SMD:D_SMB",
                   "K A", "~Diode:SM6T56A")
ZENER = _part("D", "Nexperia", "BZX84-C10,215", "10 V", 0.15, "Zener diode, 10 V", _SOT23, "A - K",
              "Diode:BZX84Cxx")
DAMPER = replace(
    _part("C", "Panasonic", "EEE-FK1H101P", "100 µF", 0.9, "electrolytic capacitor, 100 µF, 50 V",
          "Capacitor_SMD:CP_Elec_8x10", "1 2"), value=100e-6, tolerance=0.2, rated_v=50)
FUSE_2A = _part("F", "Littelfuse", "0451002.MRL", "2 A", 1.5, "fast fuse, 2 A, 125 V", _NANO, "1 2")
FUSE_5A = _part("F", "Littelfuse", "0451005.MRL", "5 A", 1.5, "fast fuse, 5 A, 125 V", _NANO, "1 2")
COUPLER = _part("U", "Lite-On", "LTV-817S-TA1-C", "LTV-817C", 0.35,
                "optocoupler, 35 V, transfer at least 200 %", "Package_DIP:SMDIP-4_W9.53mm", "A K E C",
                "Isolator:LTV-817S")
PHOTO_RELAY = _part("U", "Toshiba", "TLP240A(F)", "TLP240A", 1.8, "photo-relay, 60 V, 0.5 A",
                    "Package_DIP:DIP-4_W7.62mm", "A K 3 4", "~Relay_SolidState:TLP222A")
COIL_SWITCH = _part("Q", "Infineon", "IRLR3110ZTRPBF", "IRLR3110Z", 1.7, "logic-level MOSFET, 100 V",
                    "Package_TO_SOT_SMD:TO-252-2", "G D S", "~Transistor_FET:QM6006D")

CAN_CONTROLLER = _part("U", "Microchip", "MCP2515-I/SO", "MCP2515", 2.6, "CAN controller", _SO18,
                       "TXCAN RXCAN - - - - OSC2 OSC1 VSS - - - SCK SI SO nCS nRESET VDD",
                       "Interface_CAN_LIN:MCP2515-xSO")
CAN_TRANSCEIVER = _part("U", _TI, "ISO1050DUBR", "ISO1050", 4, "isolated CAN transceiver",
                        "Package_SO:SOP-8_6.62x9.15mm_P2.54mm", "VCC1 RXD TXD GND1 GND2 CANL CANH VCC2",
                        "Interface_CAN_LIN:ISO1050DUB", "2500 V rms for a minute; bus pins -27 to 40 V")
RS485_TRANSCEIVER = _part("U", _TI, "ISO3088DWR", "ISO3088", 6, "isolated RS-485 transceiver",
                          "Package_SO:SOIC-16W_7.5x10.3mm_P1.27mm",
                          "VCC1 GND1 R nRE DE D GND1 GND1 GND2 GND2 - A B - GND2 VCC2",
                          "Interface_UART:ISO3088DW")
CRYSTAL = _part("Y", "Abracon", "ABM3-16.000MHZ-D2Y-T", "16 MHz", 0.8, "crystal, 16 MHz, 18 pF",
                "Crystal:Crystal_SMD_Abracon_ABM3-2Pin_5.0x3.2mm", "1 2")
_HEADER = "Connector_PinHeader_2.54mm:PinHeader_{}_P2.54mm_Vertical"
JUMPER = _part("JP", "Würth Elektronik", "61300211121", "jumper", 0.15, "pin header, 2 poles",
               _HEADER.format("1x02"), "1 2", needs=((_LINK, 1),))
JUMPER_FIELD = _part("JP", "Würth Elektronik", "61301621121", "jumpers", 1, "pin header, 2 x 8 poles",
                     _HEADER.format("2x08"), _numbers(16), needs=((_LINK, 3),))
UART_HEADER = _part("J", "Würth Elektronik", "61300311121", "UART", 0.15, "pin header, 3 poles",
                    _HEADER.format("1x03"), "1 2 3")
TEST_POINT = _part("TP", "", "", "test point", 0, "plated hole",
                   "TestPoint:TestPoint_THTPad_D2.0mm_Drill1.0mm", "1")

SHIFT_REGISTER = _part("U", "Nexperia", "74HC595D,118", "74HC595", 0.4, "shift register with a latch", _SO16,
                       "Q1 Q2 Q3 Q4 Q5 Q6 Q7 GND - nCLEAR CLOCK LATCH nOE DATA Q0 VCC", "74xx:74HC595")
BANK_DECODER = _part("U", "Nexperia", "74HC138D,653", "74HC138", 0.4, "3-to-8 decoder, active low", _SO16,
                     _DECODER.replace("Y", "nY"), "74xx:74HC138")
CELL_DECODER = _part("U", "Nexperia", "74HC238D,653", "74HC238", 0.45, "3-to-8 decoder", _SO16, _DECODER,
                     "74xx:74HC238")
RELAY_DRIVER = _part("U", "Toshiba", "TBD62083AFWG,EL", "TBD62083A", 1.4, "eight coil drivers with clamps",
                     _SO18, "I0 I1 I2 I3 I4 I5 I6 I7 GND COM O7 O6 O5 O4 O3 O2 O1 O0",
                     "~Transistor_Array:ULN2803A")
RELAY = _part("K", "Omron", "G6S-2F DC5", "G6S-2F", 3.2, "relay, two poles, 2 A",
              "Relay_SMD:Relay_DPDT_Omron_G6S-2F", "COILP - - COM1 NO1 - - NO2 COM2 - - COILN", "Relay:G6S-2",
              "two poles; 5 V coil of 140 mW; 2000 V from coil to contacts")
DELAY = _part("U", _TI, "TPS3808G33DBVR", "TPS3808G33", 1.6, "supervisor, used as a delay", _SOT23_6,
              "nRESET GND nMR - SENSE VDD", "Power_Supervisor:TPS3808DBV",
              "20 ms with CT open; open drain; nMR asserts nRESET")
CURRENT_REGULATOR = _part("U", "Diodes", "AL8861MP-13", "AL8861", 0.7, "step-down current regulator",
                          "Package_SO:MSOP-8-1EP_3x3mm_P0.65mm_EP1.5x1.8mm",
                          "ISENSE GND GND VSET LX LX - VIN GND", "~Driver_LED:AL8860MP",
                          "pins; 4.5 to 40 V; 1.5 A; 5 %; off under 0.2 V; stands an open or shorted load")
CHOKE = replace(
    _part("L", "Bourns", "SRN6045TA-330M", "33 µH", 0.5, "inductor, 33 µH", "Inductor_SMD:L_Bourns_SRN6045TA",
          "1 2"), value=33e-6, tolerance=0.2)
SHUNT = replace(
    _part("R", "Yageo", "RL1206FR-070R1L", "0.1 Ω", 0.3, "resistor 0.1 Ω 1 %, 1206",
          "Resistor_SMD:R_1206_3216Metric", "1 2"), value=0.1, tolerance=0.01, rated_v=200, rated_w=0.25)
BALLAST = replace(
    _part("R", "Bourns", "CRM2512-FX-1R00ELF", "1 Ω", 0.5, "resistor 1 Ω 1 %, 2 W, 2512",
          "Resistor_SMD:R_2512_6332Metric", "1 2"), value=1.0, tolerance=0.01, rated_v=200, rated_w=2)


@cache
def converter(nominal_v: int, output_v: int) -> Part:
    model = f"{nominal_v}{ {12: 12, 15: 13}[output_v]}"
    return _part("PS", "Traco Power", f"TRI 10-{model}", f"TRI 10-{model}", 34,
                 f"isolated converter, {nominal_v} V to {output_v} V", f"{_MODULE}TRACO_TRI10_Single_THT",
                 f"INP {'- ' * 10}OUTN OUTP {'- ' * 9}INN INN", f"Converter_DCDC:TRI10-{model}",
                 "reinforced for 1000 V AC working; range, surge and no-load current; derates above 65 °C")


@cache
def suppressor(volts: int) -> Part:
    return _part("D", "Littelfuse", f"SMBJ{volts}CA", f"SMBJ{volts}CA", 0.45,
                 f"suppressor, {volts} V either way", "Diode_SMD:D_SMB", "1 2")


@cache
def cell_side_header(poles: int) -> Part:
    number = f"43045-{poles:02}12"
    plug = _part("X", "Molex", f"43025-{poles:02}00", "", 0.3 + 0.05 * poles,
                 f"Micro-Fit 3.0 plug, {poles} poles")
    return _part("J", "Molex", number, "Micro-Fit", 0.9 + 0.17 * poles,
                 f"Micro-Fit 3.0 header, {poles} poles",
                 f"Connector_Molex:Molex_Micro-Fit_3.0_{number}_2x{poles // 2:02}_P3.00mm_Vertical",
                 _numbers(poles), needs=((plug, 1), (_CRIMP, poles)))


@cache
def vehicle_side_header(poles: int) -> Part:
    """Another family than the cells', and flanged, so that a shorter plug does not go in."""
    plug = _part("X", "Phoenix Contact", f"MC 1,5/{poles}-STF-3,81", "", 2 + 1.2 * poles,
                 f"screw plug, {poles} poles")
    return _part("J", "Phoenix Contact", f"MC 1,5/{poles}-GF-3,81", "MC 1,5", 1.5 + 0.5 * poles,
                 f"flanged header, {poles} poles",
                 f"Connector_Phoenix_MC:PhoenixContact_MC_1,5_{poles}-GF-3.81_1x{poles:02}_P3.81mm_Horizontal"
                 "_ThreadedFlange", _numbers(poles), needs=((plug, 1),))
# fmt: on
