"""What a request can ask and how it is answered. A position in these tables is its number: only append."""

from ultracap_protocol import backup, health, update

PROTOCOL_VERSION = 1

OPERATIONS = {
    "get_info": "`key` names a row of the information table",
    "get_setting": "The value in force for setting `key`",
    "get_origin": "Where setting `key` comes from: 0 its default, 1 the user, 2 new since the last save",
    "begin_settings": "Start an empty set of changes. If one was open, stage and commit must count on from "
    "this request's sequence number, without a gap",
    "stage_setting": "Add `key` = `value` to the changes; the value DEFAULT returns it to its default",
    "commit_settings": "Check, store and apply the changes together; `value` is how many were staged",
    "read_event": "The 16-bit word `key` (0 to 9) of the stored record of event number `value`",
    "set_contactor": "`value` 1 asks to close, 0 to open",
    "clear_faults": "End each fault whose cause has gone; answers with those of the first 30 that remain",
    "forget_cell": "Drop what was learned of cell `key` (0: all), after it was replaced",
    "share_target": "For 3 s at rest, balance as if the load will bring at most `value` times 0.5 As",
    "share_lowest": "Monitor chips: for 3 s at rest, bleed as if there were a cell at `value` times 0.1 mV",
    "heartbeat": "The vehicle is there: see can.heartbeat_s. It is not answered",
    **health.OPERATIONS,
    **update.OPERATIONS,
    "discharge": "`value` 1 opens the contactor and empties the cells for service, 0 stops that",
}
PLAIN_OPERATIONS = 12  # on CAN, the later ones come as checked requests only
READING = ("get_info", "get_setting", "get_origin", "read_event", "read_health")  # these change nothing
STORING = ("begin_settings", "stage_setting", "commit_settings", "forget_cell")  # outputs must be off
UPDATING = tuple(update.OPERATIONS)
GUARDED = (*STORING, "accept_baseline", "discharge")  # over CAN, only with can.allow_writes

RESULTS = {
    "ok": "done",
    "unknown_operation": "this firmware does not know the request",
    "unknown_key": "this firmware has no such key",
    "out_of_range": "the value is out of range",
    "conflict": "the settings contradict each other",  # the reply's value is the rule's number
    "unsafe_to_store": "storing blinds the controller for up to 400 ms, so the contactor must be open "
    "and the balancer off",
    "read_only": "settings are read-only over CAN until can.allow_writes is set over the serial port",
    "incomplete": "the controller does not hold the whole set of changes; another host may be changing "
    "settings too",
    "storage_failed": "the flash could not be written",
    "tripped": "a trip keeps the contactor open",
    "foreign_traffic": "another device sends on this identifier, so only checked requests are obeyed",
    "repeated": "this checked request came before, and was not run again",
    "no_heartbeat": "the vehicle's heartbeat is missing; send it, or set can.heartbeat_s to 0",
    **health.RESULTS,
    **update.RESULTS,
    "cannot_discharge": "a discharge needs capacitor cells, and a test resistor or bleed resistors",
    "not_leader": "in a coordinated pack only node 0 takes a request to close",
}

INFO = {
    "protocol_version": "This protocol's version",
    "boot_count": "Starts that the event log has seen",
    "uptime_s": "Seconds since this start",
    "first_event": "Number of the oldest event held",
    "next_event": "Number that the next event will get",
    "missed_deadlines": "Slots that ended late",
    "busy_worst_us": "The longest work in one cycle",
    "serial_dropped": "Serial frames not sent for want of room",
    "serial_damaged": "Serial frames received with a wrong length or CRC",
    "can_dropped": "CAN frames not sent",
    "front_end_errors": "Scans that gave no fresh reading",
    "reference_mv": "The rectifier's drop, from the 0 V channel",
    "current_offset_ma": "The current sensor's learned offset",
    "windows_solved": "Windows that the estimator has finished",
    "more_faults": "One bit for each active fault, from number 30",
    "journal_room": "Sectors of the journal that are not yet full; 0 on a board that has none",
    "link_mv": "The link's voltage; 0 without its divider",
    "fixed_reference_mv": "The fixed reference as the ADC reads it; 0 without one",
    **update.INFO,
    "discharge_state": "Of a discharge for service: "
    + ", ".join(f"{number} {name}" for number, name in enumerate(backup.DISCHARGE_STATES)),
}

# Values travel as 32 bits but stay inside MicroPython's 31-bit small integers.
VALUE_LIMIT = (1 << 30) - 1
DEFAULT = -1_000_000_000
