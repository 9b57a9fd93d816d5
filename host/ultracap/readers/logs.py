"""What the logs of a cell test and of a module have in common."""

from collections.abc import Mapping

from ultracap.errors import InputError
from ultracap.readers.columns import Column, Field
from ultracap.readers.numbers import NumberFormat, is_number
from ultracap.readers.table import Table
from ultracap.readers.units import CURRENT, TIME, VOLTAGE, Quantity, Unit

TIME_FIELD = Field(
    "time",
    TIME,
    (
        "(?:test|total|cumulative|elapsed|run|prog(?:ram)?)(?:time|duration)|elapsed|test|总时间|测试时间",
        "(?:rel|relative|log|sample)?time|zeit|temps|tiempo|tempo|时间|相对时间",
        "t|cyc|secs?|seconds|millis|minutes|hours|days|timestamp|uptime|correctedtime",
        "date(?:and)?time(?:isostring|stamp)?|date|datum(?:zeit|uhrzeit)?|uhrzeit|dpt(?:time)?|epoch|uts|utc"
        "|(?:real|abs|absolute|sys|system|unix|epoch|local|utc|pc|clock|record)time(?:stamp)?|绝对时间|系统时间",
        "(?:step|phase)(?:time)?|tstep|工步时间|步骤时间",
    ),
    measured=False,
    vague="test|cyc|step|phase",
    loose=".*timestamp",
)
VOLTAGE_FIELD = Field(
    "voltage",
    VOLTAGE,
    (
        "(?:cell|cap|capacitor|terminal|measured)?(?:voltage|volts?)(?:measured)?|[uve]cell|[uv]cap|eweece"
        "|spannung|tension|voltaje|电压",
        "[uve]|vol|ewe|vf|(?:we1)?potential|cell|(?:pack|stack|module|total|batt?(?:ery)?)(?:volt(?:age)?|v)",
        "value|ece",
    ),
    loose=".*(?:voltage|volts?|potential)|[uv](?:batt?|load|pack|meas)",
)
CURRENT_FIELD = Field(
    "current",
    CURRENT,
    (
        "(?:pack|stack|module|string|cell|measured|total|batt?(?:ery)?|we1)?current(?:measured)?"
        "|strom|courant|corriente|电流|总电流",
        "i|m?amps?|curr?|im|i(?:pack|batt?|cell|cap)",
    ),
    loose=".*current|i(?:load|meas)",
)


def _stated(table: Table, keys: Mapping[str, str], quantity: Quantity) -> float | None:
    for key, unit in keys.items():
        if text := table.metadata.get(key):
            numbers = NumberFormat(None, semicolons=True)
            numbers.learn([text])
            try:
                value = abs(numbers.parse(text, quantity, quantity.unit(unit) or Unit(1)))
            except ValueError as error:
                raise InputError(f"{table.path}: {text[:40]!r} above the header {error}") from error
            return value or None
    return None


def stated_discharge_a(table: Table) -> float | None:
    """The size of the discharge current that the lines above the header state."""
    keys = {"idc": "A", "idca": "A", "idcma": "mA", "dischargecurrenta": "A", "dischargecurrentma": "mA"}
    return _stated(table, keys, CURRENT)


def stated_cycling_a(table: Table) -> tuple[float | None, float | None]:
    """The sizes of the discharge and the charge current. To a potentiostat they are cathodic and anodic."""

    def stated(*names: str) -> float | None:
        endings = {"": "", "a": "A", "ma": "mA", "ua": "uA", "μa": "uA"}
        keys = {name + ending: unit for name in names for ending, unit in endings.items()}
        # With no unit in its key, the value must bear one.
        bare = [key for key in names if is_number(table.metadata.get(key, ""))]
        return _stated(table, {key: unit for key, unit in keys.items() if key not in bare}, CURRENT)

    return (
        stated_discharge_a(table) or stated("cathodiccurrent", "dischargecurrent", "dischargingcurrent"),
        stated("anodiccurrent", "chargecurrent", "chargingcurrent"),
    )


def stated_rated_v(table: Table) -> float | None:
    return _stated(
        table, dict.fromkeys(("ur", "urv", "ratedv", "ratedvoltage", "ratedvoltagev"), "V"), VOLTAGE
    )


def is_step_time(column: Column) -> bool:
    return column.rank.name == len(TIME_FIELD.names) - 1
