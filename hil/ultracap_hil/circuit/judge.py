"""Runs a case, and holds the firmware's readings to the true cells and the plant to ngspice."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ultracap.commissioning import calibration
from ultracap.design.cell import Floats
from ultracap_hardware.equivalent import HIGHEST_OUTPUT_V, LOWEST_OUTPUT_V
from ultracap_hil.circuit.case import Build, Case, built
from ultracap_hil.circuit.firmware import Firmware, Readings, Scan
from ultracap_hil.circuit.waveforms import FOLLOWING, STEADY, Waveforms
from ultracap_hil.plant.scan_trace import trace_of

PLANT_LIMIT_V = 0.002
FOUND_LIMIT_S = 0.06  # the wiring fault follows 20 ms later, and is due within 0.1 s
_CHARGE_LIMIT = 0.05  # the plant's share of error in the charge that a scan gives a cell
_CALIBRATION_V = (0.5, 2.5)
_NEAR_RAIL_V = 0.05


@dataclass(frozen=True)
class Result:
    name: str
    error_v: float  # the firmware's worst reading against its true cell; beside an open wire, of the others
    limit_v: float
    plant_error_v: float
    scan_charge_c: float  # into the top cell, in ngspice
    found_s: float | None  # from the opening of a wire, until its cells count as unwired and stay so
    failures: tuple[str, ...]

    @property
    def passed(self) -> bool:
        return not self.failures


@lru_cache(maxsize=64)
def _simulated(case: Case) -> tuple[Waveforms, list[Scan], float]:
    waveforms = Waveforms(case, Firmware(len(case.cell_v)))
    return waveforms, *waveforms.of_ngspice()


def _read(firmware: Firmware, scans: list[Scan]) -> Readings:
    return firmware.read(scans[STEADY], scans[FOLLOWING])


@lru_cache(maxsize=64)
def _calibration(build: Build) -> dict[str, int]:
    """As `ultracap calibrate` finds it, with a perfect meter at two voltages."""
    readings_v = []
    for volts in _CALIBRATION_V:
        case = Case("", (volts,) * build.cells, 0.0, True, build.seed, build.injection_c, copper=build.copper)
        readings_v.append(_read(Firmware(build.cells), _simulated(case)[1]).cell_v[0])
    settings: dict[str, int] = {}
    for cell, read_v in enumerate(np.transpose(readings_v).tolist(), 1):
        points = [calibration.Point(cell, *pair) for pair in zip(_CALIBRATION_V, read_v, strict=True)]
        settings |= calibration.as_settings(cell, calibration.fit(points, calibration.Line(1, 0)))
    return settings


def run_case(case: Case) -> Result:
    # Calibrated and uncalibrated, a case is one simulation.
    waveforms, scans, charge_c = _simulated(replace(case, name="", limit_v=0.0, calibrated=True))
    plant_scans, plant_charge_c = waveforms.of_plant()
    settings = _calibration(case.build) if case.calibrated else None
    firmware = Firmware(len(case.cell_v), settings, esr_known=case.esr_ohm > 0)
    readings, plant_readings = _read(firmware, scans), _read(firmware, plant_scans)

    beside_open = np.zeros(len(case.cell_v), dtype=bool)
    if case.open_wire is not None:
        beside_open[max(case.open_wire - 1, 0) : case.open_wire + 1] = True
    errors_v = readings.cell_v - waveforms.true_v(firmware.scans_per_cycle)
    error_v = float(np.abs(errors_v[:, ~beside_open]).max())
    plant_error_v = float(np.abs(plant_readings.cell_v - readings.cell_v)[:, ~beside_open].max())
    found_s = None
    if beside_open.any():
        apart_v = _scan_by_scan_v(case, firmware, plant_scans) - _scan_by_scan_v(case, firmware, scans)
        plant_error_v = max(plant_error_v, float(np.nanmax(np.abs(apart_v))))
        found_s = _found_s(firmware, readings)

    checks = {
        "a reading is beyond its limit": error_v > case.limit_v,
        "the plant is more than 2 mV from ngspice": plant_error_v > PLANT_LIMIT_V,
        "the plant's scan gives a cell another charge": abs(plant_charge_c / charge_c - 1) > _CHARGE_LIMIT,
        "the front end raised a fault": readings.troubled,
        "a sound wire counted as open": readings.unwired[:, ~beside_open].any() or readings.unwired[0].any(),
        "the open wire was not found in time": beside_open.any() and (found_s or np.inf) > FOUND_LIMIT_S,
    }
    failures = tuple(words for words, failed in checks.items() if failed)
    return Result(case.name, error_v, case.limit_v, plant_error_v, charge_c, found_s, failures)


def _found_s(firmware: Firmware, readings: Readings) -> float | None:
    missed = np.flatnonzero(readings.unwired.max(axis=1) < 1)
    cycles = int(missed[-1]) + 1
    return (
        None
        if cycles == len(readings.unwired)
        else cycles * firmware.scans_per_cycle * firmware.scan_us / 1e6
    )


def _scan_by_scan_v(case: Case, firmware: Firmware, scans: list[Scan]) -> Floats:
    """Each channel's swing less the 0 V channel's, in volts of a cell. Not a number at a rail."""
    rows = []
    for plan, volts in scans[FOLLOWING]:
        trace = trace_of(firmware.plans[plan])
        samples_v = volts[trace.bus_at].reshape(-1, 2, 3)[trace.channels[::6].argsort()]
        within = (samples_v > LOWEST_OUTPUT_V + _NEAR_RAIL_V) & (samples_v < HIGHEST_OUTPUT_V - _NEAR_RAIL_V)
        high_v, low_v = np.where(within, samples_v, np.nan).mean(axis=2).T
        rows.append((high_v - low_v - (high_v - low_v)[0]) / built(case.build).equivalent.gain)
    return np.array(rows)
