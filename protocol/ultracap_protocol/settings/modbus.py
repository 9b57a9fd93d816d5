"""Settings of Modbus RTU on the UART."""

from ultracap_protocol.setting import SWITCH, Rule, Setting, choice

# fmt: off
SETTINGS = (
    choice(230, "modbus.enabled", SWITCH, "false", "The UART serves Modbus RTU in place of our frames"),
    Setting(231, "modbus.address", "modbus_address", "", 1, 1, 247, 1, "This slave's address"),
    Setting(232, "modbus.baud", "modbus_baud", "", 1, 1200, 115200, 19200, "Bits a second"),
    choice(233, "modbus.parity", ("even", "odd", "none"), "even", "With none, two stop bits are sent"),
    choice(234, "modbus.allow_commands", SWITCH, "false",
           "The master may switch the contactor, clear faults and start a test"),
)
# fmt: on

RULES: dict[int, Rule] = {}
