"""Settings of the CAN link and the pack."""

from ultracap_protocol.messages import DEFAULT_BASE_ID, MAX_NODES
from ultracap_protocol.pack import LEAST_BASE_ID
from ultracap_protocol.setting import SWITCH, Rule, Setting, choice

_LEAST_LIMITS_MS = 100
# Alone, and with pack.coordinated, where they leave room on the bus for 32 modules.
DEFAULT_PERIODS_S = {
    "can.stack_period_s": (0.01, 0.1),
    "can.status_period_s": (0.04, 0.12),
    "can.cell_period_s": (0.02, 0.1),
}


def _period(key: str) -> Rule:
    alone_s, coordinated_s = DEFAULT_PERIODS_S[key]
    return Rule(
        f"{round(1000 * coordinated_s)} if pack_coordinated else {round(1000 * alone_s)}",
        f"{alone_s:g} s; {coordinated_s:g} s with pack.coordinated",
    )


def default_limits_period_s(status_period_s: float) -> float:
    return max(_LEAST_LIMITS_MS / 1000, 2 * status_period_s)


# fmt: off
SETTINGS = (
    Setting(120, "pack.series", "pack_series", "", 1, 0, MAX_NODES, 0,
            "Modules in each string of the pack, which take node numbers in turn from 0; 0 if not stated"),
    Setting(121, "pack.strings", "pack_strings", "", 1, 1, MAX_NODES, 1, "Strings in parallel in the pack"),
    choice(122, "pack.coordinated", SWITCH, "false",
           "The modules run the pack among themselves, and node 0 speaks for it"),

    Setting(80, "can.node", "can_node", "", 1, 0, MAX_NODES - 1, 0, "Added to each CAN identifier"),
    Setting(81, "can.bitrate", "can_bitrate", "", 1, 125000, 1000000, 500000,
            "Bits a second: 125000, 250000, 500000 or 1000000"),
    choice(82, "can.allow_writes", SWITCH, "false", "Settings may be changed over CAN"),
    Setting(83, "can.stack_period_s", "stack_period_ms", "s", 1e-3, 0.01, 1, _period("can.stack_period_s"),
            "The frame 0x200"),
    Setting(84, "can.status_period_s", "status_period_ms", "s", 1e-3, 0.04, 1, _period("can.status_period_s"),
            "Each of status, extremes, power and energy"),
    Setting(85, "can.cell_period_s", "cell_period_ms", "s", 1e-3, 0.02, 2, _period("can.cell_period_s"),
            "Two of the cells' messages are sent in this time"),
    Setting(200, "can.base_id", "can_base_id", "", 1, 0x060, 0x3A0, DEFAULT_BASE_ID,
            "The identifier of node 0's stack frame (512 is 0x200); all others move with it"),
    choice(201, "can.checked_only", SWITCH, "false", "Over CAN, listen to checked requests alone"),
    Setting(202, "can.heartbeat_s", "heartbeat_ms", "s", 1e-3, 0, 60, 0,
            "Open when the vehicle has sent no heartbeat for this long; 0 expects none"),
    Setting(203, "can.limits_period_s", "limits_period_ms", "s", 1e-3, 0.04, 2,
            Rule(f"max({_LEAST_LIMITS_MS}, 2 * status_period_ms)",
                 "twice can.status_period_s, and at least 0.1 s"),
            "The limits, and in turn the faults and the voltage limits"),
    choice(204, "can.inverter", ("none", "victron", "pylontech"), "none",
           "Also send the frames that such an inverter or charger expects of a battery"),
    Setting(205, "can.inverter_delay_s", "inverter_delay_ms", "s", 1e-3, 0, 30, 5,
            "The longest that the inverter takes to obey a new limit"),
    choice(206, "can.telemetry", SWITCH, "true",
           "Send the periodic messages and events on CAN; false leaves replies and the inverter's frames"),
    choice(207, "can.allow_updates", SWITCH, "false",
           "Any device on the bus may replace the firmware. This setting cannot be changed over CAN"),
)

RULES = {
    8: Rule("can_bitrate in (125000, 250000, 500000, 1000000)",
            "can.bitrate is 125000, 250000, 500000 or 1000000"),
    12: Rule(f"pack_series * pack_strings <= {MAX_NODES}", f"a pack has at most {MAX_NODES} modules"),
    60: Rule("not heartbeat_ms or heartbeat_ms >= 100", "can.heartbeat_s is 0, or at least 0.1 s"),
    61: Rule(f"not can_inverter or can_base_id <= {DEFAULT_BASE_ID}",
             "with can.inverter, can.base_id is at most 512, clear of the inverter's identifiers"),
    62: Rule("not can_inverter or pack_coordinated or max(1, pack_series) * pack_strings == 1",
             "without pack.coordinated, can.inverter speaks for one module, "
             "so pack.series and pack.strings are at most 1"),
    122: Rule("not pack_coordinated or can_node < max(1, pack_series) * pack_strings",
              "with pack.coordinated, can.node is less than pack.series times pack.strings"),
    123: Rule(f"not pack_coordinated or (can_base_id >= {LEAST_BASE_ID} and can_base_id % {MAX_NODES} == 0)",
              "with pack.coordinated, can.base_id is a multiple of 32, and at least 288 (0x120)"),
    124: Rule("not pack_coordinated or (period_us <= 25000 and "
              "max(1, pack_series) * pack_strings * period_us <= 320000)",
              "with pack.coordinated, scan.period_s is at most 0.025 s, and at most 0.32 s "
              "divided by the number of modules"),
    125: Rule("not (pack_coordinated and fitted_link_divider and pack_series > 1)",
              "the link's divider is for one module, so fitted.link_divider is off in a coordinated string"),
    126: Rule("not (pack_coordinated and can_inverter) or pack_series * cells * rated_mv <= 327000",
              "the inverter's frames carry at most 327 V, which this string's cells pass"),
}
# fmt: on
