"""Settings of a backup duty, the test resistor, and a peak current."""

from ultracap_protocol.setting import Rule, Setting

DUTY_KEYS = ("backup.power_w", "backup.duration_s", "backup.min_v")

# fmt: off
SETTINGS = (
    Setting(210, "backup.power_w", "duty_dw", "W", 0.1, 0, 200000, 0,
            "The duty's power at the module's terminals; 0 for no duty"),
    Setting(211, "backup.duration_s", "duty_ms", "s", 1e-3, 0, 36000, 0,
            "For how long the duty needs that power; 0 for no duty"),
    Setting(212, "backup.min_v", "duty_mv", "V", 1e-3, 0, 93, 0,
            "The lowest voltage of the stack that the load works at; 0 for no duty"),
    Setting(213, "backup.max_age_h", "max_age_h", "h", 1, 1, 50000, 720,
            "After so much running time without a measurement, a cell counts as at its end of life"),
    Setting(214, "backup.resistor_ohm", "resistor_mohm", "ohm", 1e-3, 0, 1000, 0,
            "The test resistor, with its switch and leads; 0 if none is fitted"),
    Setting(215, "backup.resistor_w", "resistor_w", "W", 1, 0, 10000, 0,
            "The power that the test resistor bears without end, as it is mounted"),
    Setting(216, "backup.resistor_j", "resistor_j", "J", 1, 0, 500000,
            Rule("20 * resistor_w", "20 s of backup.resistor_w"),
            "The energy that it bears in one pulse, beyond that power"),
    Setting(217, "backup.pulse_s", "pulse_ms", "s", 1e-3, 1, 10, 4,
            "The longest pulse of the test resistor"),

    Setting(220, "protection.peak_a", "peak_ma", "A", 1e-3, 0, 2850, 0,
            "A current that may pass protection.overcurrent_a for a while; 0 for none"),
    Setting(221, "protection.peak_s", "peak_ms", "s", 1e-3, 0.1, 60, 1,
            "How long the peak may last; a smaller current may last longer, by its heat"),
)

RULES = {
    210: Rule("not module_chemistry or not (duty_dw or resistor_mohm)",
              "a backup duty and a test resistor are for capacitor cells"),
    211: Rule("duty_mv < cells * rated_mv", "backup.min_v lies below module.cells times cell.rated_v"),
    212: Rule("not resistor_mohm or (resistor_w and resistor_j and fitted_current_sensor)",
              "a test resistor needs its rating, backup.resistor_w, and a current sensor"),
    213: Rule("not resistor_mohm or "
              "8 * rest_ma <= 1000 * cells * rated_mv // resistor_mohm <= overcurrent_ma",
              "at the rated voltage, backup.resistor_ohm draws between 8 times current.rest_a and "
              "protection.overcurrent_a"),
    214: Rule("not peak_ma or overcurrent_ma < peak_ma <= current_range_ma * 19 // 20",
              "protection.peak_a lies above protection.overcurrent_a, and within 95 % of current.range_a"),
    215: Rule("peak_ma <= 30 * overcurrent_ma",
              "protection.peak_a is at most 30 times protection.overcurrent_a"),
    216: Rule("not resistor_mohm or "
              "(cells * rated_mv) ** 2 // (800 * resistor_mohm) <= resistor_j + resistor_w",
              "backup.resistor_j and backup.resistor_w bear the resistor for 1.25 s at the rated voltage"),
}
# fmt: on
