"""Other devices on the CAN bus: a neighbour of another maker, a vehicle, an inverter."""

from typing import Annotated, Literal
from weakref import WeakKeyDictionary

from ultracap.errors import InputError
from ultracap_hil.plant.inverter import VICTRON_EVERY_S, VICTRON_RAMP_S, Inverter
from ultracap_hil.plant.loads import Load
from ultracap_hil.rig.actions import ACTIONS
from ultracap_hil.rig.loads import LOADS, LoadTable
from ultracap_hil.rig.quantities import total
from ultracap_hil.rig.registry import Context, between
from ultracap_hil.rig.run import Run
from ultracap_protocol import messages

_heartbeats: WeakKeyDictionary[Run, int] = WeakKeyDictionary()


def _frame_bytes(text: str, _context: Context) -> bytes:
    try:
        data = bytes.fromhex(text)
    except ValueError:
        raise InputError(f'must be bytes in hexadecimal, such as "07 00 1F", not {text!r:.40}') from None
    if len(data) > 8:
        raise InputError(f"a frame has at most 8 bytes, not {len(data)}")
    return data


@ACTIONS.add
def can_frame(run: Run, *, id: Annotated[int, between(0, 0x7FF)], data: Annotated[str, _frame_bytes]) -> None:
    """Put another device's frame on the bus. `data` is bytes in hexadecimal, such as "40 41 60 00"."""
    run.bench.send_can(id, bytes(data))  # type: ignore[arg-type]


@ACTIONS.add
def heartbeat(run: Run, *, stuck: bool = False) -> None:
    """Send one of the vehicle's heartbeats; if `stuck`, the last one again."""
    sequence = _heartbeats[run] = (_heartbeats.get(run, 0) + (not stuck)) % 256
    identifier = run.bench.identifier(messages.CHECKED_REQUEST, run.node)
    run.bench.send_can(identifier, messages.build_request("heartbeat", sequence, 0, 0, identifier))


@LOADS.add
def obeying_inverter(run: Run, *, load: LoadTable, delay_s: Annotated[float, between(0, 60)] = 2.0) -> Load:
    """Another load, cut to the currents and voltages of the frame 0x351 as it was `delay_s` ago. Asked for
    a charge, it charges, through the precharge resistor too."""
    return _listening(run, Inverter(load(run), lambda: run.bench.time_s, delay_s))


@LOADS.add
def victron(run: Run, *, load: LoadTable, feeding_in: bool = False) -> Load:
    """The same in a Victron system, which takes the limits every 3 s and follows them 2 s later. While
    `feeding_in`, a charge ignores the current limit, and goes on to 0.4 V above the charge voltage."""
    return _listening(
        run, Inverter(load(run), lambda: run.bench.time_s, VICTRON_RAMP_S, VICTRON_EVERY_S, feeding_in)
    )


def _listening(run: Run, inverter: Inverter) -> Load:
    run.bench.can_taps.append(inverter.hear)
    return inverter


@total
def flash_work(run: Run, *, of: Literal["pages", "erases", "files"]) -> int:
    """How many "pages" of the journal were programmed, how many "erases" it had, or "files" were written."""
    harness = run.bench.harness
    return {"pages": harness.pages_programmed, "erases": harness.sectors_erased}.get(of, harness.flash_writes)
