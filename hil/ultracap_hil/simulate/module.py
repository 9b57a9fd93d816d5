"""The module that a set of settings describes."""

from collections.abc import Mapping
from dataclasses import dataclass

from ultracap.design.duty import DutyCell
from ultracap.errors import InputError
from ultracap_hil.wiring.flash_image import settings_in_force
from ultracap_protocol.setting import Value
from ultracap_protocol.settings import SETTINGS


@dataclass(frozen=True)
class Module:
    chosen: Mapping[str, int]  # raw
    values: Mapping[str, Value]  # of every setting

    @classmethod
    def of(cls, chosen: Mapping[str, int]) -> "Module":
        if chosen.get("module.chemistry") == SETTINGS["module.chemistry"].to_raw("lithium_ion"):
            raise InputError("simulate is for capacitors; a scenario can run lithium-ion cells")
        return cls(
            chosen, {key: SETTINGS[key].from_raw(raw) for key, raw in settings_in_force(chosen).items()}
        )

    def __getitem__(self, key: str) -> float:
        return float(self.values[key])

    @property
    def series(self) -> int:
        """Cells, through all the modules of a string."""
        return round(self["module.cells"] * max(1, self["pack.series"]))

    @property
    def strings(self) -> int:
        return round(self["pack.strings"])

    @property
    def top_v(self) -> float:
        return min(self["protection.charge_limit_v"], self["cell.rated_v"])

    def cell(self) -> DutyCell:
        return DutyCell(
            self["cell.capacitance_f"],
            self["cell.esr_ohm"],
            self["cell.rated_v"],
            rise=self["cell.capacitance_rise_percent"] / 100,
            cold_esr=self["cell.cold_esr_percent"] / 100,
            leakage_ohm=self["cell.rated_v"] / self["cell.leakage_a"],
        ).with_usual_cooling()
