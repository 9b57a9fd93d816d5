"""The controller's verdict on a backup duty, in sentences for the terminal and the monitor."""

import math
from collections.abc import Mapping
from typing import Any

from ultracap_protocol.backup import REASONS
from ultracap_protocol.setting import Value


def _age(age_s: float | None) -> str:
    if age_s is None:
        return "The ESR has never been measured, so the cells count as at their end of life."
    hours = round(age_s / 3600)
    ago = (
        "within the last hour" if not hours else f"{hours} h ago" if hours < 48 else f"{hours // 24} days ago"
    )
    return f"The ESR was measured {ago}."


def backup_lines(status: Mapping[str, Any], settings: Mapping[str, Value]) -> list[str]:
    """None without a duty."""
    if status.get("backup_ready") is None:
        return []
    reason = status["backup_reason"]
    verdict = (
        "Backup ready." if status["backup_ready"] else f"Backup NOT READY: {REASONS.get(reason, reason)}."
    )
    holds = f"It holds for {math.floor(10 * status['hold_up_s']) / 10:.1f} s"
    if "backup.power_w" in settings:  # a recording has none
        holds += f" at {settings['backup.power_w']:g} W, of {settings['backup.duration_s']:g} s needed"
    limits = f"; cell {status['backup_cell']} is empty first" if status["backup_cell"] else ""
    return [verdict, f"{holds}{limits}. {_age(status['backup_age_s'])}"]
