"""Words for the signals and switches that `module.wires` names."""

from ultracap.errors import InputError
from ultracap_hil.plant.spec import Signal, Switch
from ultracap_hil.rig.actions import ACTIONS
from ultracap_hil.rig.module_run import Run
from ultracap_hil.rig.quantities import QUANTITIES
from ultracap_hil.wiring.wires import signal_bit, switch_bit


def _wired(run: Run, pin: str) -> str:
    if pin not in run.plant.spec.wires:
        raise InputError(f"{run.scenario.name}: {pin!r} has no pin; add it to module.wires")
    return pin


@ACTIONS.add
def switch(run: Run, *, pin: Switch, closed: bool) -> None:
    """Close or open the switch on the pin "enable", "clear" or "test"."""
    bit = switch_bit(_wired(run, pin))
    run.plant.switches = run.plant.switches & ~bit | bit * closed


@QUANTITIES.add
def signal(run: Run, *, pin: Signal) -> bool:
    """Whether a signal's pin, such as "ok" or "ready", is high."""
    return bool(run.plant.signals & signal_bit(_wired(run, pin)))
