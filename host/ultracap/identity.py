"""Which firmware a controller runs, and on which chip."""

from collections.abc import Mapping
from typing import NamedTuple

from ultracap.client import Client, RefusedError


class Identity(NamedTuple):
    """Release 0.1.0 tells none of these."""

    firmware_version: str | None = None
    firmware_build: str | None = None  # None also if it was installed as source
    serial: str | None = None

    @property
    def firmware(self) -> str:
        if self.firmware_version is None:
            return "0.1.0"
        return self.firmware_version + (f" (build {self.firmware_build})" if self.firmware_build else "")

    def __str__(self) -> str:
        return f"{self.firmware}, serial {self.serial or 'not known'}"


def spell_build(build: int) -> str | None:
    return f"{build:07x}" if build else None


def read_identity(client: Client) -> Identity:
    try:
        release = client.info("firmware_version")
    except RefusedError as error:
        if error.result != "unknown_key":
            raise
        return Identity()
    serial = client.info("serial_high") << 40 | client.info("serial_middle") << 16 | client.info("serial_low")
    return Identity(
        f"{release >> 16}.{release >> 8 & 255}.{release & 255}",
        spell_build(client.info("firmware_build")),
        f"{serial:016x}" if serial else None,
    )


def odd_nodes(identities: Mapping[int, Identity]) -> dict[str, list[int]]:
    """By their firmware, the nodes that do not run what most run. Of a tie, the lowest node's counts."""
    by_firmware: dict[str, list[int]] = {}
    for node in sorted(identities):
        by_firmware.setdefault(identities[node].firmware, []).append(node)
    usual = max(by_firmware.values(), key=len, default=None)
    return {firmware: nodes for firmware, nodes in by_firmware.items() if nodes is not usual}
