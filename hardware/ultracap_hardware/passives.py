"""Resistors and capacitors, with makers' numbers built from their series' ordering codes."""

from functools import cache

from ultracap_hardware.circuit import Part

E96 = tuple(round(100 * 10 ** (step / 96)) for step in range(96))

_METRIC = {"0603": "1608", "0805": "2012", "1206": "3216", "1210": "3225"}
_RESISTOR_V_W = {"0603": (75, 0.1), "0805": (150, 0.125), "1206": (200, 0.25)}
_KEMET_VOLTS = {10: "8", 25: "3", 50: "5", 100: "1", 200: "2"}


def _scaled(value: float, prefixes: dict[str, float]) -> tuple[str, str]:
    prefix = next(name for name, scale in prefixes.items() if value >= scale * 0.999 or name in ("", "p"))
    return f"{value / prefixes[prefix]:.4g}", prefix


@cache
def resistor(ohm: float, size: str = "0603", precise: bool = False) -> Part:
    """Yageo's RC series of 1 %, or its RT series of 0.1 % and 25 ppm/K."""
    digits, prefix = _scaled(ohm, {"M": 1e6, "k": 1e3, "": 1.0})
    whole, _, fraction = digits.partition(".")
    code = f"{whole}{prefix.upper() or 'R'}{fraction}"
    label = f"{digits} {prefix}Ω" + (" 0.1 %" if precise else "")
    return Part(
        "R",
        "Yageo",
        f"RT{size}BRD07{code}L" if precise else f"RC{size}FR-07{code}L",
        f"resistor {label}{'' if precise else ' 1 %'}, {size}",
        f"Resistor_SMD:R_{size}_{_METRIC[size]}Metric",
        ("1", "2"),
        ohm,
        0.001 if precise else 0.01,
        label,
        usd=0.35 if precise else 0.1,
        rated_v=_RESISTOR_V_W[size][0],
        rated_w=_RESISTOR_V_W[size][1],
    )


@cache
def capacitor(farad: float, volts: int = 50, size: str = "0603", stable: bool = False) -> Part:
    """KEMET's X7R of 10 %, or its C0G of 5 %."""
    digits, prefix = _scaled(farad, {"µ": 1e-6, "n": 1e-9, "p": 1e-12})
    picofarads = str(round(farad * 1e12))
    code = f"{picofarads[:2]}{len(picofarads) - 2}{'J' if stable else 'K'}{_KEMET_VOLTS[volts]}"
    return Part(
        "C",
        "KEMET",
        f"C{size}C{code}{'G' if stable else 'R'}ACTU",
        f"capacitor {digits} {prefix}F {'C0G 5 %' if stable else 'X7R 10 %'}, {volts} V, {size}",
        f"Capacitor_SMD:C_{size}_{_METRIC[size]}Metric",
        ("1", "2"),
        farad,
        0.05 if stable else 0.1,
        f"{digits} {prefix}F" + (" C0G" if stable else ""),
        usd=0.9 if size == "1210" or (stable and farad > 1e-9) else 0.2 if size == "0805" else 0.1,
        rated_v=volts,
    )
