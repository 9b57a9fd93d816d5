"""The discovery messages against Home Assistant's pages "MQTT", "MQTT Sensor" and "Sensor entity"."""

import re

from ultracap.mqtt.discovery import BACKUP_ENTITIES, MODULE_ENTITIES, Topics, discovery_messages

MESSAGES = discovery_messages(Topics("bank-1"), 31, 60, MODULE_ENTITIES + BACKUP_ENTITIES)
UNITS = {
    "battery": {"%"},
    "current": {"A", "mA"},
    "duration": {"s"},
    "energy": {"Wh", "kWh"},
    "energy_storage": {"Wh", "kWh"},
    "power": {"W", "kW"},
    "temperature": {"°C"},
    "voltage": {"V", "mV"},
}


def test_each_topic_has_the_documented_form_and_each_entity_its_own_id():
    for topic in MESSAGES:
        assert re.fullmatch(r"homeassistant/(binary_)?sensor/[a-zA-Z0-9_-]+/[a-zA-Z0-9_-]+/config", topic)
    for key in ("unique_id", "name"):
        assert len({message[key] for message in MESSAGES.values()}) == len(MESSAGES)


def test_units_and_state_classes_suit_each_device_class():
    for message in MESSAGES.values():
        kind = message.get("device_class")
        if kind in ("enum", "problem"):
            assert not {"unit_of_measurement", "state_class"} & message.keys()
        elif kind:
            assert message["unit_of_measurement"] in UNITS[kind]
            assert message["state_class"] == ("total_increasing" if kind == "energy" else "measurement")
        assert ("options" in message) == (kind == "enum")


def test_no_entity_takes_commands_and_each_follows_the_availability():
    for message in MESSAGES.values():
        assert {key for key in message if key.endswith("_topic")} == {"state_topic", "availability_topic"}
