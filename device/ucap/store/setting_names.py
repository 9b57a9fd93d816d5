"""The settings' names. Generated from protocol/ by `make generate`: do not edit."""

from micropython import const

GAIN_BASE = const(256)
OFFSET_BASE = const(512)
PERIOD_KEY = const(20)
ALLOW_UPDATES_KEY = const(207)
GAIN_RANGE = (900000, 1100000)
GAIN_DEFAULT = const(1000000)
OFFSET_RANGE = (-100000, 100000)
OFFSET_DEFAULT = const(0)
CAPACITOR = const(0)
LITHIUM_ION = const(1)
SQUARE_WAVE = const(0)
MAX11068 = const(1)
LTC6811 = const(2)
BOTTOM_UP = const(0)
EVEN = const(1)
NONE = const(0)
VICTRON = const(1)
PYLONTECH = const(2)


class SettingNames:
    cells: int  # module.cells
    module_chemistry: int  # module.chemistry
    module_front_end: int  # module.front_end
    capacitance_mf: int  # cell.capacitance_f
    esr_100nohm: int  # cell.esr_ohm
    rated_mv: int  # cell.rated_v
    minimum_mv: int  # cell.minimum_v
    capacitance_rise_percent: int  # cell.capacitance_rise_percent
    life_h: int  # cell.life_h
    life_temperature_dc: int  # cell.life_temperature_c
    life_halving_mv: int  # cell.life_halving_v
    capacity_mah: int  # cell.capacity_ah
    charge_ma: int  # cell.charge_a
    cold_esr_percent: int  # cell.cold_esr_percent
    leakage_ua: int  # cell.leakage_a
    gradient_k: int  # health.gradient_k
    sensor_error_bp: int  # health.sensor_error_percent
    duty_dw: int  # backup.power_w
    duty_ms: int  # backup.duration_s
    duty_mv: int  # backup.min_v
    max_age_h: int  # backup.max_age_h
    resistor_mohm: int  # backup.resistor_ohm
    resistor_w: int  # backup.resistor_w
    resistor_j: int  # backup.resistor_j
    pulse_ms: int  # backup.pulse_s
    peak_ma: int  # protection.peak_a
    peak_ms: int  # protection.peak_s
    period_us: int  # scan.period_s
    phase_us: int  # scan.phase_s
    module_chip_wiring: int  # module.chip_wiring
    pack_series: int  # pack.series
    pack_strings: int  # pack.strings
    pack_coordinated: int  # pack.coordinated
    can_node: int  # can.node
    can_bitrate: int  # can.bitrate
    can_allow_writes: int  # can.allow_writes
    stack_period_ms: int  # can.stack_period_s
    status_period_ms: int  # can.status_period_s
    cell_period_ms: int  # can.cell_period_s
    can_base_id: int  # can.base_id
    can_checked_only: int  # can.checked_only
    heartbeat_ms: int  # can.heartbeat_s
    limits_period_ms: int  # can.limits_period_s
    can_inverter: int  # can.inverter
    inverter_delay_ms: int  # can.inverter_delay_s
    can_telemetry: int  # can.telemetry
    can_allow_updates: int  # can.allow_updates
    modbus_enabled: int  # modbus.enabled
    modbus_address: int  # modbus.address
    modbus_baud: int  # modbus.baud
    modbus_parity: int  # modbus.parity
    modbus_allow_commands: int  # modbus.allow_commands
    fitted_contactor: int  # fitted.contactor
    fitted_current_sensor: int  # fitted.current_sensor
    fitted_thermistor: int  # fitted.thermistor
    fitted_interlock: int  # fitted.interlock
    fitted_balancer: int  # fitted.balancer
    fitted_link_divider: int  # fitted.link_divider
    fitted_fixed_reference: int  # fitted.fixed_reference
    current_range_ma: int  # current.range_a
    rest_ma: int  # current.rest_a
    offset_limit_ma: int  # current.offset_limit_a
    zero_ma: int  # current.zero_a
    overvoltage_mv: int  # protection.overvoltage_v
    overvoltage_delay_ms: int  # protection.overvoltage_delay_s
    reverse_mv: int  # protection.reverse_v
    undervoltage_mv: int  # protection.undervoltage_v
    deep_discharge_mv: int  # protection.deep_discharge_v
    overcurrent_ma: int  # protection.overcurrent_a
    overcurrent_delay_ms: int  # protection.overcurrent_delay_s
    charge_limit_mv: int  # protection.charge_limit_v
    overtemperature_dc: int  # protection.overtemperature_c
    mismatch_percent: int  # protection.mismatch_percent
    weak_esr_percent: int  # protection.weak_esr_percent
    contactor_auto_close: int  # contactor.auto_close
    contactor_remember_open: int  # contactor.remember_open
    precharge_mohm: int  # contactor.precharge_ohm
    precharged_ma: int  # contactor.precharged_a
    precharge_timeout_ms: int  # contactor.precharge_timeout_s
    contactor_feedback: int  # contactor.feedback
    open_wait_ms: int  # contactor.open_wait_s
    link_range_mv: int  # link.range_v
    link_falls_ms: int  # link.falls_within_s
    fixed_reference_mv: int  # adc.reference_v
    drift_permille: int  # adc.drift_percent
    fan_on_dc: int  # fan.on_c
    balancing_enabled: int  # balancing.enabled
    target_mv: int  # balancing.target_v
    balancer_ma: int  # balancing.current_a
    lead_mohm: int  # balancing.lead_ohm
    balancer_delay_ms: int  # balancing.delay_s
    spread_mv: int  # balancing.spread_v
    bleed_above_mv: int  # balancing.bleed_above_v
    charger_enabled: int  # charger.enabled
    restart_mv: int  # charger.restart_v
    test_interval_h: int  # standstill.interval_h
    test_rest_s: int  # standstill.rest_s
    test_step_mv: int  # standstill.step_v
    test_mean_ms: int  # standstill.mean_s
    test_leakage_s: int  # standstill.leakage_s
    test_error_bp: int  # standstill.current_error_percent
    bleed_mohm: int  # balancing.bleed_ohm
