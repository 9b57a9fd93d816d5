import pytest

from ultracap.errors import InputError
from ultracap.readers.cell_test import read_cell_test
from ultracap.readers.drive_cycle import read_drive_cycle
from ultracap.readers.options import ReadOptions
from ultracap.readers.profile import read_profile


@pytest.fixture
def read(tmp_path):
    def run(text, reader=read_profile, **options):
        (tmp_path / "load.csv").write_text(text)
        return reader(tmp_path / "load.csv", ReadOptions(note=print, **options))

    return run


@pytest.mark.parametrize(
    ("header", "options", "kind", "values"),
    [
        ("time_s,current_a,x", {}, "current", [2, -3]),
        ("Time (s),Power (kW),x", {}, "power", [2000, -3000]),
        ("time_s,power_w,x", {"current_sign": "discharge-positive"}, "power", [-2, 3]),
        ("time_s,power_w,current_a", {}, "current", [7, 8]),
        ("time_s,power_w,current_a", {"columns": {"power": "power_w"}}, "power", [2, -3]),
    ],
)
def test_current_or_power(read, header, options, kind, values):
    profile = read(f"{header}\n10,2,7\n15,-3,8\n", **options)
    assert (profile.kind, profile.values.tolist(), profile.time_s.tolist()) == (kind, values, [0, 5])


def test_steps_typed_as_two_rows_at_one_time_stay_steps(read):
    times_s = [time_s for step in range(20) for time_s in (step, step + 1)]
    rows = "".join(f"{time_s},{row // 2 % 2}\n" for row, time_s in enumerate(times_s))
    assert read(f"time_s,current_a\n{rows}").time_s.tolist() == times_s


def test_held_values_step_at_the_next_row(read):
    profile = read("time_s,current_a\n0,1\n2,5\n3,0\n").held()
    assert (profile.time_s.tolist(), profile.values.tolist()) == ([0, 2, 2, 3, 3], [1, 1, 5, 5, 0])


def test_one_row_is_no_profile(read):
    with pytest.raises(InputError, match="two times"):
        read("time_s,current_a\n0,1\n")


@pytest.mark.parametrize(("header", "reader"), [("current_a", read_profile), ("speed_m_s", read_drive_cycle)])
def test_a_sample_rate_stands_for_the_time_and_a_bad_row_keeps_its_place(read, header, reader):
    text = f"{header}\n1\n1\n#DIV/0!\n1\n"
    with pytest.raises(InputError, match="--sample-rate"):
        read(text, reader)
    assert read(text, reader, sample_rate_hz=4, skip_bad_rows=True).time_s.tolist() == [0, 0.25, 0.75]


def test_a_row_of_units_is_no_header_where_the_time_is_not_needed(read):
    test = read("voltage_v,current_a\nv,-\n2.7,0\n2.6,-2\n", read_cell_test, sample_rate_hz=1)
    assert test.current_a.tolist() == [0, -2]
