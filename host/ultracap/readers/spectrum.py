"""An impedance spectrum: a plain table, or the export of a potentiostat."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ultracap.errors import InputError
from ultracap.readers.garbled import REASON
from ultracap.readers.header import Field, Layout
from ultracap.readers.options import ReadOptions
from ultracap.readers.sweeps import LEAST_FREQUENCIES, split_sweeps
from ultracap.readers.table import Chunk, Table, open_table
from ultracap.readers.units import ANGLE, FREQUENCY, RESISTANCE

MAX_POINTS = 100_000

_ODD_RATIO = 3
_IMAGINARY = r"(?:minus|neg|-)?(?:z?im(?:ag|g|aginary)?z?|z''b?|z2|x|reactance)"
_SWEEP_NAMES = tuple(
    f"{word}(?:number|no|nr|index|id|name)?"
    for word in ("sweep", "spectrum", "z?cycle", "scan", "run", "cell", "sample")
)
_USUAL_UNITS = {"frequency": "Hz", "real": "ohm", "imaginary": "ohm", "magnitude": "ohm", "phase": "deg"}
_LAYOUT = Layout(
    fields=(
        Field("frequency", FREQUENCY, ("freq(?:uency|uenz)?", "f|hz"), measured=False),
        Field("real", RESISTANCE, ("z?re(?:al)?z?|z'a?", "z1|r|resistance")),
        Field("imaginary", RESISTANCE, (_IMAGINARY,)),
        Field("magnitude", RESISTANCE, (r"\|z\||z?(?:mod|abs|mag|magnitude)z?", "z|impedance")),
        Field("phase", ANGLE, ("-?(?:z?(?:phase|phz|phi|angle|theta)z?)",)),
        Field("sweep", None, _SWEEP_NAMES, measured=False),
    ),
    required=(("frequency", "real", "imaginary"), ("frequency", "magnitude", "phase")),
    example="frequency_hz, z_real_ohm, z_imag_ohm",
    bare=("frequency", "real", "imaginary"),
    end=r"</Segment|EXPERIMENTABORTED\t|\w+\tTABLE\b",  # VersaStudio and Gamry go on with other tables
)


@dataclass(frozen=True)
class Spectrum:
    """By rising frequency. A capacitor's imaginary part is negative."""

    frequency_hz: NDArray[np.float64]
    impedance_ohm: NDArray[np.complex128]
    lines: tuple[int, int] = (0, 0)  # its first and last in the file


def read_spectrum(path: Path, options: ReadOptions | None = None, negated: bool | None = None) -> Spectrum:
    """All of a file's points. `negated` says whether it holds -Im(Z); if None, its header decides."""
    options = options or ReadOptions()
    whole, sweeps = _read(path, options, negated)
    if len(sweeps) > 1:
        options.note(f"{path}: merged {len(sweeps)} sweeps; read_sweeps gives each by itself")
    return whole


def read_sweeps(
    path: Path, options: ReadOptions | None = None, negated: bool | None = None
) -> list[Spectrum]:
    """Each of a file's sweeps, in its order."""
    options = options or ReadOptions()
    sweeps = _read(path, options, negated)[1]
    sizes = [len(set(sweep.frequency_hz)) for sweep in sweeps]
    least = min(LEAST_FREQUENCIES, max(sizes))
    if stubs := [sweep.lines[0] for sweep, size in zip(sweeps, sizes, strict=True) if size < least]:
        lines = ", ".join(map(str, stubs[:5])) + ", ..." * (len(stubs) > 5)
        options.note(f"{path}: skipped what starts at line {lines}: too few frequencies for a sweep")
    if any(len(sweep.frequency_hz) > 1.5 * size for sweep, size in zip(sweeps, sizes, strict=True)):
        options.note(
            f"{path}: frequencies repeat within a sweep, and all readings count; "
            "if these are several sweeps, name the column that tells them apart with --column sweep=HEADER"
        )
    return [sweep for sweep, size in zip(sweeps, sizes, strict=True) if size >= least]


def _read(path: Path, options: ReadOptions, negated: bool | None) -> tuple[Spectrum, list[Spectrum]]:
    with open_table(path, _LAYOUT, options) as table:
        names = next(names for names in _LAYOUT.required if all(name in table.columns for name in names))
        # Several potentiostats leave the units out, and all of them mean hertz and ohms.
        assumed = table.assume_units(**{name: _USUAL_UNITS[name] for name in names})
        labelled = "sweep" in table.columns and not any(
            other.rank == table.columns["sweep"].rank for other in table.columns["sweep"].others
        )
        rows = table.read([*names, *["sweep"] * labelled], MAX_POINTS)
        impedance_ohm = _impedance_ohm(table, rows, names[2], negated)
        table.require(rows, rows["frequency"] >= 0, "the frequency is negative")
        swept = rows["frequency"] > 0
        table.require(rows, ~swept | (np.abs(impedance_ohm) > 1e-12), "the impedance is zero")
        if assumed:
            readings = ", ".join(f"{name} in {_USUAL_UNITS[name]}" for name in assumed)
            lack = "no unit stated" if table.header_cells else "no header"
            table.remarks.chose(f"{lack}, so read as {readings} (see --unit and --column)")
    if not swept.all():
        options.note(
            f"{path}: skipped {np.sum(~swept)} rows at 0 Hz (the first is line {rows.lines[~swept][0]})"
        )
    if not swept.any():
        raise InputError(f"{path} has no row at a frequency above 0 Hz")

    def spectrum(some: NDArray[np.intp]) -> Spectrum:
        order = some[np.argsort(rows["frequency"][some], kind="stable")]
        first, last = rows.lines[some[[0, -1]]].tolist()
        return Spectrum(rows["frequency"][order], impedance_ohm[order], (first, last))

    used = np.flatnonzero(swept)
    parts = split_sweeps(rows["frequency"][used], list(rows["sweep"][used]) if labelled else None)
    odd = np.concatenate([_outliers(used[part], rows["frequency"], impedance_ohm) for part in parts])
    if len(odd):
        lines = ", ".join(map(str, np.sort(rows.lines[odd])[:5])) + ", ..." * (len(odd) > 5)
        options.note(f"{path}: skipped {len(odd)} row{'s' * (len(odd) > 1)} {REASON} (line {lines})")
    sweeps = [spectrum(np.setdiff1d(used[part], odd)) for part in parts]
    used = np.setdiff1d(used, odd)
    if negated is None and _looks_mirrored(max(sweeps, key=lambda sweep: len(sweep.frequency_hz))):
        raise InputError(
            f"{path}: the imaginary part has the wrong sign for a capacitor; "
            "say what its column holds with --imaginary negated (for -Im Z) or --imaginary plain"
        )
    return spectrum(used), sweeps


def _outliers(
    sweep: NDArray[np.intp], frequency_hz: NDArray[np.float64], impedance_ohm: NDArray[np.complex128]
) -> NDArray[np.intp]:
    """A cell's |Z| changes no faster than the frequency, and has no peak. So a lone peak is no cell's."""
    order = sweep[np.argsort(frequency_hz[sweep], kind="stable")]
    if len(order) < LEAST_FREQUENCIES:
        return order[:0]
    rises = np.diff(np.log(np.abs(impedance_ohm[order])))
    steep = np.sign(rises) * (np.abs(rises) > np.diff(np.log(frequency_hz[order])) + np.log(_ODD_RATIO))
    # An end of the sweep has one neighbour, which must itself be sound.
    steep = np.concatenate([[-steep[0] * (not steep[1])], steep, [-steep[-1] * (not steep[-2])]])
    odd = order[steep[:-1] * steep[1:] < 0]
    return odd if len(odd) <= max(1, len(order) // 10) else order[:0]  # more are noise, which the fit tells


def _impedance_ohm(table: Table, rows: Chunk, signed: str, negated: bool | None) -> NDArray[np.complex128]:
    if negated is None:
        negated = re.match("'?-|minus|neg", table.columns[signed].header.lower()) is not None
    values = -rows[signed] if negated else rows[signed]
    if signed == "phase":
        return rows["magnitude"] * np.exp(1j * np.radians(values))
    return rows["real"] + 1j * values


def _looks_mirrored(spectrum: Spectrum) -> bool:
    """An inductor's reactance rises with frequency, so one that is positive and falls is a capacitor's."""
    lowest = spectrum.impedance_ohm[:4]
    if len(lowest) < 2:
        return False
    return bool((lowest.imag > 0.1 * np.abs(lowest.real)).all() and lowest.imag[0] > lowest.imag[-1])
