"""Whose contactor a module's state and its trips speak of."""

from collections.abc import Mapping

from ultracap.client import Client
from ultracap_protocol.setting import Value


def read_switching(client: Client) -> dict[str, Value]:
    """The settings that say so. It is empty for a module with a contactor, which all had in release 0.1.0."""
    if client.origin("fitted.contactor") != "user" or client.setting("fitted.contactor"):
        return {}
    coordinated = client.origin("pack.coordinated") == "user" and client.setting("pack.coordinated")
    return {"fitted.contactor": False, "pack.coordinated": coordinated}


def state_label(settings: Mapping[str, Value]) -> str:
    """What it is that is open, closed or tripped."""
    if settings.get("fitted.contactor", True):
        return "contactor"
    return "string" if settings.get("pack.coordinated") else "state"
