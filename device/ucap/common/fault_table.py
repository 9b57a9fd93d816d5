"""How each fault is judged. Generated from protocol/ by `make generate`: do not edit."""

from micropython import const

TRIPS = const(1)
LATCHES = const(2)
FAST = const(4)

# For each fault: those flags, its delay in 10 ms, and its decay.
FAULT_TABLE = (
    b"\x05\x00\x10"  # overvoltage
    b"\x05\x14\x10"  # reverse_voltage
    b"\x07\x00\x10"  # overcurrent
    b"\x01\x32\x10"  # overtemperature
    b"\x03\x64\x10"  # undervoltage
    b"\x07\x02\x02"  # open_wire
    b"\x07\x05\x08"  # reference_failed
    b"\x07\x02\x08"  # adc_stuck
    b"\x07\x02\x04"  # front_end_failed
    b"\x03\x00\x10"  # current_implausible
    b"\x03\x00\x10"  # precharge_timeout
    b"\x03\x00\x10"  # contactor_welded
    b"\x03\x00\x10"  # contactor_stuck_open
    b"\x05\x01\x08"  # interlock_open
    b"\x03\x00\x10"  # crash
    b"\x01\x00\x10"  # settings_damaged
    b"\x00\x32\x08"  # thermistor_failed
    b"\x00\x14\x10"  # overvoltage_warning
    b"\x00\x64\x10"  # temperature_warning
    b"\x00\x14\x10"  # too_cold_to_charge
    b"\x02\x64\x10"  # deep_discharge
    b"\x00\x64\x08"  # mismatch
    b"\x00\x00\x10"  # weak_cell
    b"\x02\x00\x10"  # balancer_failed
    b"\x02\x00\x10"  # self_discharge
    b"\x00\x00\x10"  # duplicate_node
    b"\x00\x00\x10"  # storage_failed
    b"\x03\x64\x10"  # charging_forbidden
    b"\x03\x00\x10"  # precharge_failed
    b"\x03\x00\x10"  # link_implausible
    b"\x03\x00\x10"  # adc_drift
    b"\x00\x00\x10"  # foreign_can_traffic
    b"\x00\x00\x10"  # heartbeat_lost
    b"\x00\x00\x10"  # saving_delayed
    b"\x07\x00\x10"  # background_stalled
    b"\x00\x00\x10"  # test_resistor_open
    b"\x03\x00\x10"  # test_resistor_stuck
    b"\x01\x00\x10"  # peer_tripped
    b"\x01\x00\x10"  # peer_silent
    b"\x01\x00\x10"  # string_incomplete
    b"\x00\x00\x10"  # strings_apart
    b"\x02\x00\x10"  # cell_implausible
    b"\x02\x00\x10"  # balancer_astray
    b"\x00\x00\x10"  # user_code_failed
)
