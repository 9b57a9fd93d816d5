"""Faults and events. A position in these tables is a number on the wire and in flash: only append."""

import re
from typing import NamedTuple

from ultracap_protocol.crash_place import describe_place

TRIP = "trip"  # opens the contactor and stops the balancer
LIMIT = "limit"  # lowers the power limits
WARN = "warn"

_USUAL_EFFECTS = {
    TRIP: "It switched off the contactor, the charger and the balancer, and set the limits to zero",
    WARN: "It logged a warning, which changes no output or limit",
}
_TRIP_WITHOUT_CONTACTOR = "It switched off the charger and the balancer, and set {} to zero"
# Without a contactor, these two leave the limit for the current that cures them.
_CURED_BY_CURRENT = {
    "overvoltage": ("the charge limits", "Discharge the module until every cell is 50 mV under the limit"),
    "reverse_voltage": ("the discharge limits", "Charge the module until the cell is back"),
}


class Kind(NamedTuple):
    name: str
    meaning: str
    unit: str = ""  # of the event's value
    scale: float = 1
    reaction: str = ""
    latches: bool = False  # stays until it is cleared by command, even when its cause has gone
    fast: bool = False  # the firmware's core judges it, and drops the outputs by itself
    delay_s: float = 0  # for which its condition must be present; 0 where a setting or its detector decides
    decay: int = 16  # while the condition is absent, the debounce counter falls this many times more slowly
    check: str = ""  # what the user should look at
    cure: str = ""  # the way back, where it is not the usual one
    effect: str = ""  # what the controller did, where that is not the usual for its reaction

    @property
    def way_back(self) -> str:
        usual = "Remove the cause, then run `ultracap clear`" if self.latches else "It ends with its cause"
        return self.cure or usual + ", and ask to close" * (self.reaction == TRIP)

    @property
    def advice(self) -> dict[str, str]:
        """What follows a fault's meaning in the manual, in `status` and on the monitor's page, by label."""
        return {
            "Controller": f"{self.effect or _USUAL_EFFECTS[self.reaction]}.",
            "Check": f"{self.check}.",
            "Way back": f"{self.way_back}.",
        }

    def without_contactor(self, coordinated: bool) -> "Kind":
        """The same fault, with texts for a module that has no contactor of its own."""
        if self.name == "heartbeat_lost" and not coordinated:
            return self._replace(effect="It set the limits to zero", cure="It ends when a heartbeat comes")
        if self.reaction != TRIP or self.effect:
            return self
        if coordinated:
            limits, then = "the limits", "It asked for the string's contactor, on another module, to open"
            cure = self.way_back.replace("ask to close", "ask node 0 to close")
        else:
            usual = "the limits", re.sub("(, and|; then) ask to close", "", self.way_back)
            limits, cure = _CURED_BY_CURRENT.get(self.name, usual)
            then = "It has no contactor, so something else must stop the current"
        return self._replace(effect=f"{_TRIP_WITHOUT_CONTACTOR.format(limits)}. {then}", cure=cure)


FAULTS = (
    Kind(
        "overvoltage",
        "A cell is above its voltage limit",
        "V",
        1e-4,
        TRIP,
        fast=True,
        check="Check the charger's voltage, and that it obeys the limits. One cell far above the rest "
        "needs balancing or replacing",
        cure="Switch the charger off and ask to close: the module then allows discharge alone, until "
        "every cell is 50 mV under the limit. If earlier tries have raised the cell by 20 mV, discharge "
        "the link first",
    ),
    Kind(
        "reverse_voltage",
        "A cell is reversed",
        "V",
        1e-4,
        TRIP,
        fast=True,
        delay_s=0.2,
        check="Check that the load stops at the discharge limit, and that this cell is not much smaller "
        "than the others",
        cure="Connect a charger and ask to close: the precharge resistor charges the module until the "
        "cell is back",
    ),
    Kind(
        "overcurrent",
        "The current is above its limit, or the sensor is clipped",
        "A",
        1e-3,
        TRIP,
        latches=True,
        fast=True,
        check="Look for a short circuit, and compare the load's peaks with protection.overcurrent_a and"
        " the sensor's range",
    ),
    Kind(
        "overtemperature",
        "The module or the board is too hot",
        "degC",
        0.1,
        TRIP,
        delay_s=0.5,
        check="Check the fan, the load's rms current and the joints",
        cure="It ends once the module is 5 K cooler, or the processor 10 K; then ask to close",
    ),
    Kind(
        "undervoltage",
        "A lithium-ion cell is below its voltage limit",
        "V",
        1e-4,
        TRIP,
        latches=True,
        delay_s=1,
        check="Check that the load stops at the discharge limit",
        cure="Run `ultracap clear`, then close and begin charging within 30 s",
    ),
    Kind(
        "open_wire",
        "A sense wire of this cell is open",
        "V",
        1e-4,
        TRIP,
        latches=True,
        fast=True,
        delay_s=0.02,
        decay=2,
        check="Check this cell's two sense wires, their fuses and the plug",
    ),
    Kind(
        "reference_failed",
        "The 0 V reference channel is implausible",
        reaction=TRIP,
        latches=True,
        fast=True,
        delay_s=0.05,
        decay=8,
        check="Check the front end's supply and its reference channel",
    ),
    Kind(
        "adc_stuck",
        "The ADC returns one code whatever it measures",
        reaction=TRIP,
        latches=True,
        fast=True,
        delay_s=0.02,
        decay=8,
        check="Check the ADC's reference voltage and its inputs",
    ),
    Kind(
        "front_end_failed",
        "The cell voltages are stale",
        reaction=TRIP,
        latches=True,
        fast=True,
        delay_s=0.02,
        decay=4,
        check="Check module.front_end, and the monitor chips' supply and bus",
    ),
    Kind(
        "current_implausible",
        "The current does not match what the cells do",
        "A",
        1e-3,
        TRIP,
        latches=True,
        check="Check the sensor's supply and direction, current.range_a and cell.capacitance_f",
    ),
    Kind(
        "precharge_timeout",
        "Precharge did not end in time",
        "A",
        1e-3,
        TRIP,
        latches=True,
        check="A load hangs on the DC link, or it is shorted. Switch off such loads, and check the resistor "
        "and contactor.precharge_timeout_s",
        cure="Remove the cause, then run `ultracap clear`, and ask to close. With contactor.auto_close it "
        "tries four more times by itself, unless the link is shorted",
    ),
    Kind(
        "contactor_welded",
        "The contactor is closed although it is not driven",
        reaction=TRIP,
        latches=True,
        check="Isolate the module by hand, and test the contactor and its auxiliary contact",
        effect="It switched off every output, and set the limits to zero. It cannot open the circuit",
    ),
    Kind(
        "contactor_stuck_open",
        "The contactor is open although it is driven",
        reaction=TRIP,
        latches=True,
        check="Check the coil's supply and the auxiliary contact, or set contactor.feedback=false if "
        "there is none",
    ),
    Kind(
        "interlock_open",
        "The interlock loop is open",
        reaction=TRIP,
        fast=True,
        delay_s=0.01,
        decay=8,
        check="Follow the loop through each plug, cover and emergency stop",
        cure="It ends once the loop is closed; then ask to close",
    ),
    Kind(
        "crash",
        "The firmware restarted after an exception or a watchdog reset",
        reaction=TRIP,
        latches=True,
        check="`ultracap events` gives an exception's file and line: please report them",
    ),
    Kind(
        "settings_damaged",
        "The stored settings cannot be used",
        reaction=TRIP,
        check="They are damaged, or need more memory than this board has. The defaults are in force",
        cure="Store the settings again with `ultracap config import`, or turn a feature off",
    ),
    Kind(
        "thermistor_failed",
        "The module's thermistor is open or shorted",
        reaction=LIMIT,
        delay_s=0.5,
        decay=8,
        check="Check the thermistor and its wires, or set fitted.thermistor=false",
        cure="It ends once the thermistor reads between -45 and 130 °C",
        effect="It halved the limits, and runs the fan",
    ),
    Kind(
        "overvoltage_warning",
        "A cell is above its rated voltage",
        "V",
        1e-4,
        LIMIT,
        delay_s=0.2,
        check="Lower the charger's voltage, or let the balancer work",
        cure="It ends once every cell is 20 mV under its rating",
        effect="It offers no charging power while a cell is above its rating",
    ),
    Kind(
        "temperature_warning",
        "The module is close to its temperature limit",
        "degC",
        0.1,
        LIMIT,
        delay_s=1,
        check="Check the fan and the load's rms current",
        cure="It ends once the module is 2 K cooler",
        effect="It lowers the limits, which reach zero at the temperature that trips",
    ),
    Kind(
        "too_cold_to_charge",
        "A lithium-ion module is below 0 °C",
        "degC",
        0.1,
        LIMIT,
        delay_s=0.2,
        check="Warm the module. A failed thermistor counts as cold",
        cure="It ends above 2 °C",
        effect="It switched off the charger, and set the charge limits to zero",
    ),
    Kind(
        "deep_discharge",
        "A lithium-ion cell was discharged too far to charge",
        "V",
        1e-4,
        LIMIT,
        latches=True,
        delay_s=1,
        check="Replace the cell: charging it could short it inside",
        effect="It switched off the charger, and set the charge limits to zero",
    ),
    Kind(
        "mismatch",
        "A cell's voltage or capacitance is far from the others'",
        "%",
        1,
        WARN,
        delay_s=1,
        decay=8,
        check="`ultracap health` shows whether the cell needs balancing or replacing",
        cure="It ends once the difference is under three quarters of its limit",
    ),
    Kind(
        "weak_cell",
        "A cell's ESR stands out, or the cell has reached its end of life",
        "ohm",
        1e-7,
        WARN,
        check="Tighten the cell's joints. If the ESR stays high, replace the cell",
        cure="After a repair, run `ultracap clear --cell N`",
    ),
    Kind(
        "balancer_failed",
        "The balancer delivers nothing to this cell",
        reaction=WARN,
        latches=True,
        check="Check the balancer's supply, and this cell's relay and leads",
        effect="It stopped balancing",
    ),
    Kind(
        "self_discharge",
        "A cell loses charge much faster than the others",
        "V",
        1e-4,
        WARN,
        latches=True,
        check="Look for a load on this cell's wires. If there is none, replace the cell",
    ),
    Kind(
        "duplicate_node",
        "Another controller uses this node number",
        reaction=WARN,
        check="Give each controller its own can.node",
        cure="It ends 3 s after the other's last frame",
    ),
    Kind(
        "storage_failed",
        "The flash could not be written",
        reaction=WARN,
        check="Remove files of your own from the board, if its flash is full. Otherwise it may be worn out",
        cure="It ends when a write succeeds",
    ),
    Kind(
        "charging_forbidden",
        "The cells are charged when, or faster than, allowed",
        "A",
        1e-3,
        TRIP,
        latches=True,
        delay_s=1,
        check="Check that the charger obeys the limits; for lithium-ion also cell.charge_a",
    ),
    Kind(
        "precharge_failed",
        "The link does not rise: the precharge path is open",
        "V",
        1e-3,
        TRIP,
        latches=True,
        check="Check the precharge relay, its resistor and its fuse",
    ),
    Kind(
        "link_implausible",
        "The link's voltage is not the sum of the cells",
        "V",
        1e-3,
        TRIP,
        latches=True,
        check="Check module.cells, link.range_v, the divider and the main fuse",
    ),
    Kind(
        "adc_drift",
        "The ADC misreads the fixed reference",
        "V",
        1e-3,
        TRIP,
        latches=True,
        check="Check the ADC's reference voltage, and adc.reference_v",
    ),
    Kind(
        "foreign_can_traffic",
        "Another device sends on the identifier of this node's requests, or of its stack frame",
        reaction=WARN,
        check="Move can.base_id. On a request's identifier, can.checked_only will do",
        cure="It ends 10 s after the last such frame",
        effect="While a request's identifier is shared, it lets only checked requests change anything",
    ),
    Kind(
        "heartbeat_lost",
        "The vehicle's heartbeat has stopped",
        reaction=LIMIT,
        check="Check the CAN bus and the vehicle's controller",
        cure="It ends when a heartbeat comes; the vehicle must then ask to close",
        effect="It set the limits to zero, and then opened the contactor",
    ),
    Kind(
        "saving_delayed",
        "Saves are spaced out until a rest lets the flash be erased",
        reaction=WARN,
        check="Nothing is broken, but a power cut would lose more of what was learned",
        cure="It ends after a rest, an opening or a restart",
        effect="It saves learned values less often, and keeps room for latched faults",
    ),
    Kind(
        "background_stalled",
        "The firmware's background fell too far behind its core",
        reaction=TRIP,
        latches=True,
        fast=True,
        check="Check any code of your own on the board. If there is none, please report it",
    ),
    Kind(
        "test_resistor_open",
        "The test resistor drew under a quarter of its current from the cells",
        "A",
        1e-3,
        WARN,
        check="Check the resistor, its fuse and its relay, and that it draws more than the charger gives",
        cure="It ends with the next pulse that draws its current: run `ultracap health test`",
    ),
    Kind(
        "test_resistor_stuck",
        "The test resistor's current went on after its pulse",
        "A",
        1e-3,
        TRIP,
        latches=True,
        check="Disconnect the resistor, which goes on emptying the cells, and replace its relay",
    ),
    Kind(
        "peer_tripped",
        "Another module of this string has tripped, or has a twin",
        reaction=TRIP,
        check="The event names that module and its fault, and so does `ultracap pack`",
        cure="It ends with that module's fault; then ask node 0 to close",
    ),
    Kind(
        "peer_silent",
        "A module of this string is not heard, or node 0 is not",
        reaction=TRIP,
        check="The event names that module. Check its supply and CAN plug, and run `ultracap verify --all`",
        cure="It ends once the module is heard; then ask node 0 to close",
    ),
    Kind(
        "string_incomplete",
        "No module of this string has a contactor, or none has a current sensor",
        reaction=TRIP,
        check="Check fitted.contactor and fitted.current_sensor on each module of the string",
        cure="It ends once those settings are right; then ask node 0 to close",
    ),
    Kind(
        "strings_apart",
        "A string waits to close, because its voltage is too far from that of the closed ones",
        "V",
        1e-3,
        WARN,
        check="`ultracap pack` shows each string's voltage",
        cure="Charge or discharge the closed strings to its voltage, and it joins them by itself",
        effect="It keeps that string open, since closing would drive too large a current",
    ),
    Kind(
        "cell_implausible",
        "A cell's reading has moved, and no charge explains it",
        "V",
        1e-4,
        LIMIT,
        latches=True,
        check="Compare this cell with a meter, and check its sense wires and its channel",
        cure="Once the reading is back, run `ultracap clear`. If the meter agrees with it, run "
        "`ultracap clear --cell N`",
        effect="It stopped balancing, and set the charge limits to zero",
    ),
    Kind(
        "balancer_astray",
        "This cell gains charge while the balancer is off, or serves another",
        "V",
        1e-4,
        WARN,
        latches=True,
        check="If the cell goes on rising, its relay sticks: disconnect the balancer's supply. "
        "Otherwise the balancer's leads are swapped",
        effect="It stopped balancing",
    ),
    Kind(
        "user_code_failed",
        "user.py raised an exception, and is no longer called; the value is its line",
        reaction=WARN,
        check="`ultracap events` gives the line. It is 0 if the file is unreadable, or has no `step`",
        cure="Mend the file, and run `ultracap flash --user FILE`. A restart or new settings try it again",
        effect="It stopped calling user.py. Protection goes on",
    ),
)

NOTICES = (
    Kind("started", "The firmware started"),
    Kind("contactor_closed", "The contactor closed"),
    Kind("contactor_opened", "The contactor opened"),
    Kind("settings_changed", "Settings were stored; the value is how many changed"),
    Kind("front_end_restarted", "The driver restarted the monitor chips"),
    Kind("load_on_link", "A load hangs on the DC link, and kept it from filling", "W", 1),
    Kind("update_begun", "The firmware stopped to receive an update over CAN"),
)

# An event's kind is a fault's number when it sets in, that plus CLEARED when it ends, or a notice.
CLEARED = 64
FIRST_NOTICE = 128

PEER_FAULTS = ("peer_tripped", "peer_silent")  # these follow from another module's trouble
FAULT_NAMES = tuple(fault.name for fault in FAULTS)
EVENT_KINDS: dict[int, Kind] = {
    **dict(enumerate(FAULTS)),
    **{
        number: Kind(f"{fault.name}_cleared", f"The fault {fault.name} has ended")
        for number, fault in enumerate(FAULTS, CLEARED)
    },
    **dict(enumerate(NOTICES, FIRST_NOTICE)),
}


def peer_and_cause(value: int) -> tuple[int, str]:
    """The event of one of PEER_FAULTS holds the node, plus 256 times its fault."""
    cause, node = divmod(value, 256)
    return node, FAULT_NAMES[cause] if 0 <= cause < len(FAULT_NAMES) else f"unknown_{cause}"


def describe_event(kind: int, cell: int, value: int) -> dict[str, object]:
    """An event's raw numbers as users see them."""
    known = EVENT_KINDS.get(kind, Kind(f"unknown_{kind}", "An event of a newer firmware"))
    place = {"place": describe_place(value)} if known.name == "crash" and value else {}
    peer = (
        dict(zip(("peer", "cause"), peer_and_cause(value), strict=True)) if known.name in PEER_FAULTS else {}
    )
    return {
        "kind": known.name,
        "cell": cell or None,
        "value": round(value * known.scale, 9),
        "unit": known.unit,
        **place,
        **peer,
    }
