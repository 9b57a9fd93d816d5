"""The topics, and the messages from which Home Assistant makes a device with its entities."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any, NamedTuple

from ultracap_protocol.backup import REASONS
from ultracap_protocol.health import TEST_STATES
from ultracap_protocol.messages import STATES


@dataclass(frozen=True)
class Topics:
    name: str
    prefix: str = "ultracap"
    discovery_prefix: str | None = "homeassistant"

    def of(self, leaf: str) -> str:
        return f"{self.prefix}/{self.name}/{leaf}"

    def of_entity(self, component: str, key: str) -> str:
        return f"{self.discovery_prefix}/{component}/ultracap_{self.name}/{key}/config"

    @property
    def of_claims(self) -> list[str]:
        """Bridges of one name under different prefixes would still share their entities."""
        return [
            self.of("bridge"),
            *[f"{self.discovery_prefix}/ultracap_{self.name}/bridge"] * bool(self.discovery_prefix),
        ]


class Entity(NamedTuple):
    key: str  # in the published document
    name: str
    options: Mapping[str, Any]
    component: str = "sensor"


def _measured(key: str, name: str, unit: str, digits: int, kind: str = "", **more: Any) -> Entity:
    options = {
        "unit_of_measurement": unit,
        "state_class": "measurement",
        "suggested_display_precision": digits,
    }
    return Entity(key, name, options | ({"device_class": kind} if kind else {}) | more)


def _flag(key: str, name: str, **more: Any) -> Entity:
    return Entity(key, name, {"device_class": "problem", **more}, "binary_sensor")


_DIAGNOSTIC: dict[str, Any] = {"entity_category": "diagnostic"}
MODULE_ENTITIES = (
    _measured("usable_percent", "Usable energy level", "%", 0, "battery"),
    _measured("usable_energy_wh", "Usable energy", "Wh", 1, "energy_storage"),
    _measured("stack_voltage_v", "Voltage", "V", 2, "voltage"),
    _measured("current_a", "Current", "A", 1, "current"),
    _measured("power_w", "Power", "W", 0, "power"),
    _measured("charged_energy_kwh", "Energy charged", "kWh", 3, "energy", state_class="total_increasing"),
    _measured(
        "discharged_energy_kwh", "Energy discharged", "kWh", 3, "energy", state_class="total_increasing"
    ),
    _measured("temperature_c", "Temperature", "°C", 0, "temperature"),
    _measured("highest_v", "Highest cell", "V", 3, "voltage"),
    _measured("lowest_v", "Lowest cell", "V", 3, "voltage"),
    Entity("state", "Contactor", {"device_class": "enum", "options": list(STATES)}),
    Entity("condition", "Condition", {}),
    _flag("problem", "Problem"),
    _flag("tripped", "Tripped"),
    _measured("charge_limit_a", "Charge current limit", "A", 1, "current", **_DIAGNOSTIC),
    _measured("discharge_limit_a", "Discharge current limit", "A", 1, "current", **_DIAGNOSTIC),
    _measured("charge_limit_v", "Charge voltage limit", "V", 2, "voltage", **_DIAGNOSTIC),
    Entity(
        "standstill_test",
        "Standstill test",
        {"device_class": "enum", "options": list(TEST_STATES), **_DIAGNOSTIC},
    ),
    _measured("board_temperature_c", "Board temperature", "°C", 0, "temperature", **_DIAGNOSTIC),
)
BACKUP_ENTITIES = (
    Entity("backup_ready", "Backup ready", {}, "binary_sensor"),
    _measured("hold_up_s", "Hold-up time", "s", 1, "duration"),
    Entity("backup_reason", "Backup not ready because", {"device_class": "enum", "options": list(REASONS)}),
    Entity("backup_cell", "Limiting cell", _DIAGNOSTIC),
    _measured("backup_age_s", "Age of the measurement", "s", 0, "duration", **_DIAGNOSTIC),
)
CELL_ENTITIES = (
    _measured("voltage_v", "voltage", "V", 3, "voltage", **_DIAGNOSTIC),
    _measured("esr_mohm", "ESR", "mΩ", 3, **_DIAGNOSTIC),
    _measured("capacitance_f", "capacitance", "F", 0, **_DIAGNOSTIC),
    _measured("leakage_ma", "leakage", "mA", 2, "current", **_DIAGNOSTIC),
    _measured("health_percent", "health", "%", 0, **_DIAGNOSTIC),
    _flag("problem", "problem", **_DIAGNOSTIC),
)
_OF_THE_PACK = (
    "usable_percent usable_energy_wh current_a power_w temperature_c highest_v lowest_v condition problem "
    "charge_limit_a discharge_limit_a charge_limit_v"
)
PACK_ENTITIES = (
    *(entity for entity in MODULE_ENTITIES if entity.key in _OF_THE_PACK.split()),
    _measured("voltage_v", "Voltage", "V", 1, "voltage"),
    Entity("state", "State", {"device_class": "enum", "options": [*STATES, "silent"]}),
    Entity("closed_strings", "Closed strings", {"state_class": "measurement"}),
)
_LEAST_EXPIRY_S = 60


def expiry_s(every_s: float) -> int:
    return max(math.ceil(3 * every_s), _LEAST_EXPIRY_S)


def _template(entity: Entity) -> str:
    """A null becomes "None", which Home Assistant shows as unknown."""
    value = f"value_json.{entity.key}"
    if entity.component == "binary_sensor":
        return f"{{{{ 'None' if {value} is none else 'ON' if {value} else 'OFF' }}}}"
    return f"{{{{ {value} }}}}"


def discovery_messages(
    topics: Topics, cell_count: int, expire_s: int, own: Sequence[Entity] = MODULE_ENTITIES
) -> dict[str, dict[str, Any]]:
    """By topic. Without news for `expire_s`, an entity is unavailable even if no will was sent."""
    if topics.discovery_prefix is None:
        return {}
    identity = f"ultracap_{topics.name}"
    common = {
        "availability_topic": topics.of("availability"),
        "expire_after": expire_s,
        "device": {
            "identifiers": [identity],
            "name": f"Ultracap {topics.name}",
            "model": "Ultracap controller",
        },
        "origin": {"name": "ultracap", "sw_version": version("ultracap")},
    }
    entities = [(entity, entity.key, entity.name, "state") for entity in own] + [
        (entity, f"cell_{cell}_{entity.key}", f"Cell {cell} {entity.name}", f"cell/{cell}")
        for cell in range(1, cell_count + 1)
        for entity in CELL_ENTITIES
    ]
    return {
        topics.of_entity(entity.component, key): {
            "name": name,
            "unique_id": f"{identity}_{key}",
            "state_topic": topics.of(leaf),
            "value_template": _template(entity),
            **entity.options,
            **common,
        }
        for entity, key, name, leaf in entities
    }
