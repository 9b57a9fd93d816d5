"""The settings' ranges, defaults and rules. Generated from protocol/ by `make generate`: do not edit."""

from ucap.store.setting_names import SettingNames

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

RANGES = {
    1: (1, 31),  # module.cells
    2: (0, 1),  # module.chemistry
    3: (0, 2),  # module.front_end
    10: (500, 15000000),  # cell.capacitance_f
    11: (200, 10000000),  # cell.esr_ohm
    12: (1000, 4250),  # cell.rated_v
    13: (100, 4000),  # cell.minimum_v
    14: (0, 60),  # cell.capacitance_rise_percent
    15: (100, 200000),  # cell.life_h
    16: (200, 1050),  # cell.life_temperature_c
    17: (50, 1000),  # cell.life_halving_v
    100: (100, 500000),  # cell.capacity_ah
    101: (10, 2850000),  # cell.charge_a
    140: (100, 1000),  # cell.cold_esr_percent
    141: (1, 1000000),  # cell.leakage_a
    142: (0, 40),  # health.gradient_k
    143: (0, 1000),  # health.sensor_error_percent
    210: (0, 2000000),  # backup.power_w
    211: (0, 36000000),  # backup.duration_s
    212: (0, 93000),  # backup.min_v
    213: (1, 50000),  # backup.max_age_h
    214: (0, 1000000),  # backup.resistor_ohm
    215: (0, 10000),  # backup.resistor_w
    216: (0, 500000),  # backup.resistor_j
    217: (1000, 10000),  # backup.pulse_s
    220: (0, 2850000),  # protection.peak_a
    221: (100, 60000),  # protection.peak_s
    20: (4000, 50000),  # scan.period_s
    21: (20, 300),  # scan.phase_s
    22: (0, 1),  # module.chip_wiring
    120: (0, 32),  # pack.series
    121: (1, 32),  # pack.strings
    122: (0, 1),  # pack.coordinated
    80: (0, 31),  # can.node
    81: (125000, 1000000),  # can.bitrate
    82: (0, 1),  # can.allow_writes
    83: (10, 1000),  # can.stack_period_s
    84: (40, 1000),  # can.status_period_s
    85: (20, 2000),  # can.cell_period_s
    200: (96, 928),  # can.base_id
    201: (0, 1),  # can.checked_only
    202: (0, 60000),  # can.heartbeat_s
    203: (40, 2000),  # can.limits_period_s
    204: (0, 2),  # can.inverter
    205: (0, 30000),  # can.inverter_delay_s
    206: (0, 1),  # can.telemetry
    207: (0, 1),  # can.allow_updates
    230: (0, 1),  # modbus.enabled
    231: (1, 247),  # modbus.address
    232: (1200, 115200),  # modbus.baud
    233: (0, 2),  # modbus.parity
    234: (0, 1),  # modbus.allow_commands
    160: (0, 1),  # fitted.contactor
    161: (0, 1),  # fitted.current_sensor
    162: (0, 1),  # fitted.thermistor
    163: (0, 1),  # fitted.interlock
    164: (0, 1),  # fitted.balancer
    165: (0, 1),  # fitted.link_divider
    166: (0, 1),  # fitted.fixed_reference
    30: (100, 3000000),  # current.range_a
    31: (1, 100000),  # current.rest_a
    170: (1, 750000),  # current.offset_limit_a
    171: (-750000, 750000),  # current.zero_a
    40: (1000, 4350),  # protection.overvoltage_v
    41: (50, 10000),  # protection.overvoltage_delay_s
    42: (-400, -20),  # protection.reverse_v
    43: (2000, 3500),  # protection.undervoltage_v
    102: (1500, 3000),  # protection.deep_discharge_v
    44: (50, 2850000),  # protection.overcurrent_a
    45: (30, 10000),  # protection.overcurrent_delay_s
    172: (500, 4250),  # protection.charge_limit_v
    46: (300, 900),  # protection.overtemperature_c
    47: (5, 100),  # protection.mismatch_percent
    48: (5, 200),  # protection.weak_esr_percent
    50: (0, 1),  # contactor.auto_close
    180: (0, 1),  # contactor.remember_open
    173: (0, 10000000),  # contactor.precharge_ohm
    51: (1, 100000),  # contactor.precharged_a
    52: (1000, 600000),  # contactor.precharge_timeout_s
    53: (0, 1),  # contactor.feedback
    174: (0, 10000),  # contactor.open_wait_s
    175: (3300, 1000000),  # link.range_v
    176: (0, 3600000),  # link.falls_within_s
    177: (500, 3200),  # adc.reference_v
    178: (3, 50),  # adc.drift_percent
    60: (0, 900),  # fan.on_c
    70: (0, 1),  # balancing.enabled
    71: (500, 4250),  # balancing.target_v
    72: (10, 10000),  # balancing.current_a
    73: (0, 200),  # balancing.lead_ohm
    154: (0, 200),  # balancing.delay_s
    103: (4, 100),  # balancing.spread_v
    104: (100, 4200),  # balancing.bleed_above_v
    105: (0, 1),  # charger.enabled
    106: (100, 4200),  # charger.restart_v
    144: (0, 8760),  # standstill.interval_h
    145: (1, 86400),  # standstill.rest_s
    150: (4, 100),  # standstill.step_v
    151: (500, 60000),  # standstill.mean_s
    146: (10, 21600),  # standstill.leakage_s
    152: (50, 2500),  # standstill.current_error_percent
    153: (0, 1000000),  # balancing.bleed_ohm
}


def resolve_all(s: SettingNames, resolve: "Callable") -> None:
    s.cells = resolve(1, 20)
    s.module_chemistry = resolve(2, 0)
    s.module_front_end = resolve(3, 0)
    s.capacitance_mf = resolve(10, 2000000)
    s.esr_100nohm = resolve(11, 5600)
    s.rated_mv = resolve(12, 2700)
    s.minimum_mv = resolve(13, 3000 if s.module_chemistry else s.rated_mv // 2)
    s.capacitance_rise_percent = resolve(14, 20)
    s.life_h = resolve(15, 1500)
    s.life_temperature_dc = resolve(16, 650)
    s.life_halving_mv = resolve(17, 200)
    s.capacity_mah = resolve(100, 2500)
    s.charge_ma = resolve(101, s.capacity_mah // 2)
    s.cold_esr_percent = resolve(140, 220)
    s.leakage_ua = resolve(141, max(5, s.capacitance_mf // 2000))
    s.gradient_k = resolve(142, 15)
    s.sensor_error_bp = resolve(143, 50)
    s.duty_dw = resolve(210, 0)
    s.duty_ms = resolve(211, 0)
    s.duty_mv = resolve(212, 0)
    s.max_age_h = resolve(213, 720)
    s.resistor_mohm = resolve(214, 0)
    s.resistor_w = resolve(215, 0)
    s.resistor_j = resolve(216, 20 * s.resistor_w)
    s.pulse_ms = resolve(217, 4000)
    s.peak_ma = resolve(220, 0)
    s.peak_ms = resolve(221, 1000)
    s.period_us = resolve(20, 25000 if s.module_front_end == 1 and s.cells > 12 else 20000 if s.module_front_end else 10000)
    s.phase_us = resolve(21, 25)
    s.module_chip_wiring = resolve(22, 0)
    s.pack_series = resolve(120, 0)
    s.pack_strings = resolve(121, 1)
    s.pack_coordinated = resolve(122, 0)
    s.can_node = resolve(80, 0)
    s.can_bitrate = resolve(81, 500000)
    s.can_allow_writes = resolve(82, 0)
    s.stack_period_ms = resolve(83, 100 if s.pack_coordinated else 10)
    s.status_period_ms = resolve(84, 120 if s.pack_coordinated else 40)
    s.cell_period_ms = resolve(85, 100 if s.pack_coordinated else 20)
    s.can_base_id = resolve(200, 512)
    s.can_checked_only = resolve(201, 0)
    s.heartbeat_ms = resolve(202, 0)
    s.limits_period_ms = resolve(203, max(100, 2 * s.status_period_ms))
    s.can_inverter = resolve(204, 0)
    s.inverter_delay_ms = resolve(205, 5000)
    s.can_telemetry = resolve(206, 1)
    s.can_allow_updates = resolve(207, 0)
    s.modbus_enabled = resolve(230, 0)
    s.modbus_address = resolve(231, 1)
    s.modbus_baud = resolve(232, 19200)
    s.modbus_parity = resolve(233, 0)
    s.modbus_allow_commands = resolve(234, 0)
    s.fitted_contactor = resolve(160, 1)
    s.fitted_current_sensor = resolve(161, 1)
    s.fitted_thermistor = resolve(162, 1)
    s.fitted_interlock = resolve(163, 1)
    s.fitted_balancer = resolve(164, 1)
    s.fitted_link_divider = resolve(165, 0)
    s.fitted_fixed_reference = resolve(166, 0)
    s.current_range_ma = resolve(30, min(3000000, 8 * s.capacity_mah) if s.module_chemistry else max(s.capacitance_mf // 5, min(3000000, s.peak_ma * 5 // 3), min(400000, 4 * s.capacitance_mf, s.rated_mv * 1500000 // s.esr_100nohm)))
    s.rest_ma = resolve(31, max(2, s.current_range_ma // 100))
    s.offset_limit_ma = resolve(170, max(s.rest_ma, s.current_range_ma // 25))
    s.zero_ma = resolve(171, 0)
    s.overvoltage_mv = resolve(40, s.rated_mv + 50 if s.module_chemistry else s.rated_mv * 19 // 18)
    s.overvoltage_delay_ms = resolve(41, 400)
    s.reverse_mv = resolve(42, -100)
    s.undervoltage_mv = resolve(43, 2800)
    s.deep_discharge_mv = resolve(102, 2000)
    s.overcurrent_ma = resolve(44, min(s.current_range_ma * 9 // 10, s.rated_mv * 1200000 // s.esr_100nohm))
    s.overcurrent_delay_ms = resolve(45, 200)
    s.charge_limit_mv = resolve(172, s.rated_mv - 50 if s.module_chemistry else s.rated_mv * 99 // 100)
    s.overtemperature_dc = resolve(46, 650)
    s.mismatch_percent = resolve(47, 20)
    s.weak_esr_percent = resolve(48, 20)
    s.contactor_auto_close = resolve(50, 0)
    s.contactor_remember_open = resolve(180, 1)
    s.precharge_mohm = resolve(173, 0)
    s.precharged_ma = resolve(51, max(1, min(100000, s.overcurrent_ma // 4, s.overcurrent_ma * s.cells * s.esr_100nohm * max(1, s.pack_coordinated * s.pack_series) // (20000 * s.precharge_mohm)) if s.precharge_mohm else s.rest_ma // 4))
    s.precharge_timeout_ms = resolve(52, 5000)
    s.contactor_feedback = resolve(53, 1)
    s.open_wait_ms = resolve(174, min(10000, s.inverter_delay_ms + 1500) if s.can_inverter else 500)
    s.link_range_mv = resolve(175, 100000)
    s.link_falls_ms = resolve(176, 0)
    s.fixed_reference_mv = resolve(177, 2500)
    s.drift_permille = resolve(178, 20)
    s.fan_on_dc = resolve(60, 400)
    s.balancing_enabled = resolve(70, 1)
    s.target_mv = resolve(71, s.rated_mv - 50 if s.module_chemistry else s.rated_mv * 25 // 27)
    s.balancer_ma = resolve(72, 1000)
    s.lead_mohm = resolve(73, 50)
    s.balancer_delay_ms = resolve(154, 40)
    s.spread_mv = resolve(103, 10)
    s.bleed_above_mv = resolve(104, s.target_mv - 250 if s.module_chemistry else s.target_mv * 9 // 10)
    s.charger_enabled = resolve(105, 0)
    s.restart_mv = resolve(106, s.target_mv - 200 if s.module_chemistry else s.minimum_mv)
    s.test_interval_h = resolve(144, 12)
    s.test_rest_s = resolve(145, 600)
    s.test_step_mv = resolve(150, 16)
    s.test_mean_ms = resolve(151, 16000)
    s.test_leakage_s = resolve(146, 3600)
    s.test_error_bp = resolve(152, 1200)
    s.bleed_mohm = resolve(153, 0)


def broken_rule(s: SettingNames) -> int:
    if not (s.module_chemistry or s.rated_mv <= 3000):
        return 0
    if not (s.rated_mv <= s.overvoltage_mv <= (s.rated_mv + 100 if s.module_chemistry else s.rated_mv * 112 // 100)):
        return 1
    if not (s.minimum_mv < s.target_mv < s.rated_mv):
        return 2
    if not (s.overcurrent_ma * 100 <= s.current_range_ma * 95):
        return 3
    if not (max(s.rest_ma, s.precharged_ma) * 4 <= s.overcurrent_ma):
        return 4
    if not (s.module_front_end or max((s.cells + 1) * (max(40, s.phase_us) + 2 * s.phase_us) + 200, 3500 + 125 * s.cells) <= s.period_us):
        return 5
    if not (s.module_front_end or not s.module_chemistry):
        return 6
    if not (not s.module_chemistry or s.undervoltage_mv < s.minimum_mv):
        return 7
    if not (s.can_bitrate in (125000, 250000, 500000, 1000000)):
        return 8
    if not (s.esr_100nohm * (s.current_range_ma // 100) <= 1000000000):
        return 9
    if not (s.current_range_ma <= 20 * s.capacitance_mf):
        return 10
    if not (s.balancer_ma * s.lead_mohm <= 200000):
        return 11
    if not (s.pack_series * s.pack_strings <= 32):
        return 12
    if not (s.module_front_end != 1 or 13000 + 2800 * ((s.cells + 11) // 12) <= s.period_us):
        return 13
    if not (s.module_front_end != 2 or 10000 <= s.period_us):
        return 14
    if not (not s.module_front_end or s.bleed_above_mv + 2 * s.spread_mv <= s.target_mv):
        return 15
    if not (not s.charger_enabled or (s.module_front_end and s.restart_mv + 50 <= s.target_mv)):
        return 16
    if not (not s.module_chemistry or s.deep_discharge_mv < s.undervoltage_mv):
        return 17
    if not (not s.fitted_link_divider or s.cells * s.overvoltage_mv <= s.link_range_mv):
        return 30
    if not (not s.heartbeat_ms or s.heartbeat_ms >= 100):
        return 60
    if not (not s.can_inverter or s.can_base_id <= 512):
        return 61
    if not (not s.can_inverter or s.pack_coordinated or max(1, s.pack_series) * s.pack_strings == 1):
        return 62
    if not (not s.pack_coordinated or s.can_node < max(1, s.pack_series) * s.pack_strings):
        return 122
    if not (not s.pack_coordinated or (s.can_base_id >= 288 and s.can_base_id % 32 == 0)):
        return 123
    if not (not s.pack_coordinated or (s.period_us <= 25000 and max(1, s.pack_series) * s.pack_strings * s.period_us <= 320000)):
        return 124
    if not (not (s.pack_coordinated and s.fitted_link_divider and s.pack_series > 1)):
        return 125
    if not (not (s.pack_coordinated and s.can_inverter) or s.pack_series * s.cells * s.rated_mv <= 327000):
        return 126
    if not (not s.module_chemistry or not (s.duty_dw or s.resistor_mohm)):
        return 210
    if not (s.duty_mv < s.cells * s.rated_mv):
        return 211
    if not (not s.resistor_mohm or (s.resistor_w and s.resistor_j and s.fitted_current_sensor)):
        return 212
    if not (not s.resistor_mohm or 8 * s.rest_ma <= 1000 * s.cells * s.rated_mv // s.resistor_mohm <= s.overcurrent_ma):
        return 213
    if not (not s.peak_ma or s.overcurrent_ma < s.peak_ma <= s.current_range_ma * 19 // 20):
        return 214
    if not (s.peak_ma <= 30 * s.overcurrent_ma):
        return 215
    if not (not s.resistor_mohm or (s.cells * s.rated_mv) ** 2 // (800 * s.resistor_mohm) <= s.resistor_j + s.resistor_w):
        return 216
    return -1
