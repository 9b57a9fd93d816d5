import datetime

import pytest

from tests.support.backup import duty
from ultracap.health.duty import duty_forecast
from ultracap.health.words import duty_lines

YEAR_H = 8766
SETTINGS = duty(100, 20, 3) | {"cell.minimum_v": 1.0}


def forecast(loss_a_year, hold_up_s=25, reason="none"):
    """Two cells of next to no ESR, whose hold-up time goes with their capacitance. They are 4 years old."""
    sizes_f = [1000 * (1 + loss_a_year * (4 - year)) for year in range(5)]
    history = [
        {"running_h": year * YEAR_H, "esr_ohm": [1e-7] * 2, "capacitance_f": [size_f] * 2}
        for year, size_f in enumerate(sizes_f)
    ]
    status = {
        "cells": [{"voltage_v": 2.5, "esr_ohm": 1e-7, "capacitance_f": 1000}] * 2,
        **{"hold_up_s": hold_up_s, "backup_ready": reason == "none", "backup_reason": reason},
        **{"backup_cell": 2, "backup_age_s": 0},
    }
    return duty_forecast({"cells": [{"cell": 1}, {"cell": 2}], "history": history}, status, SETTINGS)


def test_a_fifth_to_spare_lasts_five_years_at_four_percent_a_year():
    found = forecast(0.04)
    assert found["left_h"] == pytest.approx(5 * YEAR_H, rel=0.01)
    days = (datetime.date.fromisoformat(found["date"]) - datetime.date.today()).days
    assert days == pytest.approx(found["left_h"] / 24, abs=2)
    assert f"until about {found['date']}: 5.0 years more" in duty_lines({"backup": found})[0]


@pytest.mark.parametrize(
    ("found", "words"),
    [
        (forecast(0), "no ageing yet"),
        (forecast(0.04, 19, "worn"), "no longer met. Cell 2"),
        (forecast(0.04, 19, "low_charge"), "not met now"),
        (forecast(0.04, 19, "unmeasured"), "no recent measurement"),
    ],
)
def test_where_there_is_no_date_ahead_it_says_why(found, words):
    assert not found["left_h"]
    assert words in duty_lines({"backup": found})[0]
