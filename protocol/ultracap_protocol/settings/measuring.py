"""Settings of the scan, and the cells' calibration."""

from ultracap_protocol.messages import MAX_CELLS
from ultracap_protocol.setting import Rule, Setting, choice

# The 0 V channel reads two diodes' drop: 1.45 V at -40 °C, and 0.89 V at 85 °C.
REFERENCE_MV = (700, 1700)

# fmt: off
SETTINGS = (
    Setting(20, "scan.period_s", "period_us", "s", 1e-6, 0.004, 0.05,
            Rule("25000 if module_front_end == 1 and cells > 12 else 20000 if module_front_end else 10000",
                 "0.01 s; 0.02 s for monitor chips, and 0.025 s for two or three MAX11068"),
            "One measuring cycle"),
    Setting(21, "scan.phase_s", "phase_us", "s", 1e-6, 20e-6, 300e-6, 25e-6,
            "One of a channel's three phases. A longer one gives fewer scans a cycle"),
    choice(22, "module.chip_wiring", ("bottom_up", "even"), "bottom_up",
           "Monitor chips: 20 cells as 12 and 8, or as 10 and 10"),
)

# Cell n has these numbers plus n. A reading becomes reading * gain + offset.
GAIN_BASE = 0x100
OFFSET_BASE = 0x200
CALIBRATION_SETTINGS = tuple(
    setting
    for cell in range(1, MAX_CELLS + 1)
    for setting in (
        Setting(GAIN_BASE + cell, f"calibration.cell_{cell}_gain", "gain_ppm", "", 1e-6, 0.9, 1.1, 1,
                "Multiplies the cell's reading"),
        Setting(OFFSET_BASE + cell, f"calibration.cell_{cell}_offset_v", "offset_uv", "V", 1e-6, -0.1, 0.1, 0,
                "Is then added to it"),
    )
)

RULES = {
    5: Rule("module_front_end or max((cells + 1) * (max(40, phase_us) + 2 * phase_us) + 200, "
            "3500 + 125 * cells) <= period_us",
            "the scan must fit its period: lengthen scan.period_s or shorten scan.phase_s"),
    6: Rule("module_front_end or not module_chemistry", "lithium-ion cells need a monitor chip as front end"),
    13: Rule("module_front_end != 1 or 13000 + 2800 * ((cells + 11) // 12) <= period_us",
             "scan.period_s is at least 0.013 s for the MAX11068, and 0.0028 s more for each chip"),
    14: Rule("module_front_end != 2 or 10000 <= period_us",
             "scan.period_s is at least 0.01 s for the LTC6811"),
}
# fmt: on
