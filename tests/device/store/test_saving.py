"""What a key-off loses, when the flash may stall the processor, and how fast it wears."""

import random

import pytest

from tests.support.firmware import level
from tests.support.saving import Saver
from ultracap_hil.port import load
from ultracap_hil.wiring.harness import PAGE_STALL_US, PowerCut
from ultracap_protocol.faults import FAULT_NAMES
from ultracap_protocol.storage import EVENT_ROW, JOURNAL_SECTORS

HOUR_S = 3600
RATED_ERASES = 100_000  # of each sector of the Pico's W25Q16JV
OVERCURRENT = FAULT_NAMES.index("overcurrent")


def fill_journal(saver, sectors):
    """Under load, by pages of the first cell's row."""
    writer = saver.storage.writer
    while writer.journal.spent < sectors:
        saver.learned.aged_s[0] += 1
        writer.keep(writer.tables[3], 0)
        writer.flush()


def test_under_load_at_most_ten_minutes_are_lost_and_only_single_pages_are_written():
    saver = Saver(cells=20)
    for _ in range(8):
        saver.run(290, saver.grow_older)
        assert saver.events.uptime_s - min(saver.stored().learned.aged_s[:20]) < 600
    assert set(saver.stalls_us) == {PAGE_STALL_US}


def test_a_trip_and_its_event_are_saved_in_its_cycle_even_behind_a_flood_of_events():
    saver = Saver()
    saver.run(300, lambda: saver.events.log(130, 0, 0))  # which uses up the events' burst
    saver.trip()
    saver.cycle()
    saver.restart()
    assert saver.stands("overcurrent")
    assert saver.logged()[-1]["kind"] == OVERCURRENT


def test_a_clear_is_saved_at_once():
    saver = Saver()
    saver.run(300, lambda: saver.events.log(130, 0, 0))
    saver.trip()
    saver.faults.clear()
    for _ in range(3):
        saver.cycle()
    saver.restart()
    assert not saver.stands("overcurrent")


def test_a_trip_is_kept_however_often_it_was_cleared_before():
    """The last clears are not saved at once, but by the next sweep over all rows."""
    saver = Saver()
    for _ in range(100):
        saver.trip()
        saver.faults.clear()
        saver.cycle()
    assert saver.board.pages_programmed < 100
    saver.run(30)
    assert not saver.stored().events.latched[OVERCURRENT]
    saver.trip()
    assert saver.stored().events.latched[OVERCURRENT]


@pytest.mark.parametrize("names", [{"latches.a", "latches.b"}, {"latches.a"}, {"journal.0"}])
def test_a_file_that_gives_a_read_error_may_have_held_a_trip(names):
    saver = Saver()
    saver.board.unreadable_files = names
    for _ in range(2):  # the first start may have replaced the file
        saver.restart()
        assert saver.stands("crash")


@pytest.mark.parametrize(
    ("names", "damaged"), [({"settings.a", "settings.b"}, True), ({"settings.a"}, False)]
)
def test_settings_that_give_a_read_error_are_damaged_unless_their_twin_can_be_read(names, damaged):
    saver = Saver(cells=7)
    saver.board.unreadable_files = names
    saver.restart()
    assert (saver.storage.settings_damaged, saver.settings.cells == 7) == (damaged, not damaged)


def test_a_board_tells_a_missing_file_from_one_that_it_cannot_read(tmp_path):
    read_file = load("boards.wired").WiredBoard.read_file
    assert read_file(None, str(tmp_path / "absent")) is None
    with pytest.raises(OSError, match=tmp_path.name):
        read_file(None, str(tmp_path))


def test_latches_that_cannot_be_read_count_as_a_crash():
    saver = Saver()
    saver.board.flash |= {"latches.a": b"noise", "latches.b": b"noise"}
    saver.restart()
    assert saver.stands("crash")


@pytest.mark.parametrize(
    ("change", "erases"),
    [
        (lambda saver: None, True),
        (lambda saver: saver.switch("closed", at_rest=False), False),
        (lambda saver: saver.switch("open", at_rest=False), False),
        (lambda saver: saver.switch("precharging", at_rest=True), False),
        (lambda saver: setattr(saver.switches, "timing_a_burst", True), False),
        (lambda saver: setattr(saver.measured, "valid", False), False),
        (lambda saver: setattr(saver.measured, "stack_levels", saver.measured.stack_levels + 900), False),
    ],
    ids=[
        "at rest",
        "under load",
        "welded",
        "precharging",
        "in a test",
        "unmeasured",
        "a load that no sensor shows",
    ],
)
def test_with_a_current_path_only_a_rest_allows_an_erase(change, erases):
    saver = Saver()
    fill_journal(saver, 9)
    saver.switch("closed", at_rest=True)
    saver.run(120, lambda: change(saver))
    assert (saver.board.sectors_erased > 0, saver.board.flash_writes) == (erases, 0)


@pytest.mark.parametrize(("capacitance_f", "esr_ohm", "limit_a"), [(2000, 0.00056, 360), (100, 0.01, 30)])
def test_no_load_that_starts_during_an_erase_can_take_a_cell_past_its_limits(capacitance_f, esr_ohm, limit_a):
    """The current limit flows for the longest erase, in a cell that has lost a fifth of its capacitance."""
    settings = {
        "cell.capacitance_f": capacitance_f,
        "cell.esr_ohm": esr_ohm,
        "protection.overcurrent_a": limit_a,
    }
    saver = Saver(settings=settings)
    moved_v, drop_v = limit_a * 0.4 / (0.8 * capacitance_f), limit_a * esr_ohm
    top_v = min(2.85, 1.12 * 2.7 - drop_v) - moved_v
    bottom_v = saver.settings.reverse_mv / 1000 + drop_v + moved_v
    fill_journal(saver, 9)
    saver.switch("closed", at_rest=True)
    for lowest_v, highest_v, erases in (
        (2, top_v, False),
        (bottom_v, 2, False),
        (bottom_v + 0.03, top_v - 0.03, True),
    ):
        saver.measured.lowest, saver.measured.highest = level(lowest_v), level(highest_v)
        saver.run(100)
        assert (saver.board.sectors_erased > 0) == erases


@pytest.mark.parametrize("days", [3, pytest.param(366, marks=pytest.mark.long)])
def test_a_module_that_floats_at_its_rating_keeps_its_history_through_power_cuts(days):
    """Its cells are too small for any rest at that voltage to bear the current limit for a whole erase."""
    saver = Saver(settings={"cell.capacitance_f": 350, "cell.esr_ohm": 0.0032})
    fill_journal(saver, JOURNAL_SECTORS - 12)
    saver.switch("closed", at_rest=True)
    saver.measured.lowest, saver.measured.highest = level(2.66), level(2.7)

    def age():
        for cell in range(4):
            saver.learned.aged_s[cell] += 300

    cuts = 0
    for day in range(1, days + 1):
        saver.run(24 * HOUR_S, age, step_s=300)
        assert not saver.stands("saving_delayed")
        if day % 30 == 0 or day == days:
            saver.restart()
            cuts += 1
    assert saver.learned.aged_s[3] >= days * 24 * HOUR_S - cuts * 600


def test_a_rest_above_the_rating_allows_no_erase_however_full_the_journal_is():
    saver = Saver(settings={"cell.capacitance_f": 350, "cell.esr_ohm": 0.0032})
    fill_journal(saver, JOURNAL_SECTORS - 4)
    saver.switch("closed", at_rest=True)
    saver.measured.highest = level(2.73)
    saver.run(200)
    assert saver.board.sectors_erased == 0


def test_a_load_that_never_rests_warns_keeps_room_for_a_trip_and_recovers_in_a_rest():
    saver = Saver()
    fill_journal(saver, JOURNAL_SECTORS - 2)
    saver.run(24 * HOUR_S, saver.grow_older, step_s=600)
    assert saver.stands("saving_delayed")
    assert saver.board.sectors_erased == 0
    saver.trip()
    assert saver.stored().events.latched[OVERCURRENT]
    saver.switch("closed", at_rest=True)
    saver.run(60, step_s=1)
    assert not saver.stands("saving_delayed")


def test_a_trip_is_watched_for_10_s_and_then_costs_one_pause():
    saver = Saver()
    fill_journal(saver, 3)
    saver.run(20)
    saver.switch("open", at_rest=True)
    saver.trip()
    saver.run(9, step_s=1)
    assert max(saver.stalls_us) == PAGE_STALL_US
    saver.run(40, step_s=1)
    assert sum(stall_us > PAGE_STALL_US for stall_us in saver.stalls_us) == 1
    assert saver.storage.writer.journal.spent == 0


def test_a_board_without_a_journal_saves_once_it_is_open():
    saver = Saver(journal=False)
    saver.run(100, saver.grow_older)
    assert saver.stalls_us == []
    saver.switch("open", at_rest=True)
    saver.trip()
    stored = saver.stored()
    assert (stored.learned.aged_s[3], stored.events.latched[OVERCURRENT]) == (100, 1)


def test_a_page_that_fails_is_a_warning_and_its_rows_are_written_again():
    saver = Saver()
    saver.board.flash_broken = True
    saver.trip()
    assert saver.stands("storage_failed")
    saver.board.flash_broken = False
    saver.run(30)
    assert saver.stored().events.latched[OVERCURRENT]


@pytest.mark.parametrize("cuts", [25, pytest.param(1500, marks=pytest.mark.long)])
def test_a_power_cut_at_any_byte_loses_nothing_that_was_saved(cuts):
    """In pages, erases and files, and in the clearing up after an earlier cut."""
    rng, saver = random.Random(3), Saver(cells=12)
    age_s, saved_age_s, saved_events = 0, 0, 0

    def live():
        nonlocal age_s
        age_s += 1
        for cell in range(12):
            saver.learned.aged_s[cell] = age_s
        saver.events.log(130, 0, saver.events.next)

    saver.trip()
    for _ in range(cuts):
        if rng.random() < 0.3:
            fill_journal(saver, 9)
        saver.switch(*rng.choice((("closed", False), ("closed", True), ("closed", True), ("open", True))))
        saver.board.flash_bytes_to_cut = rng.randrange(rng.choice((600, 6000, 20_000)))
        with pytest.raises(PowerCut):
            saver.run(100 * HOUR_S, live, step_s=100)
        saver.board.flash_bytes_to_cut = rng.randrange(30_000) if rng.random() < 0.3 else None
        try:
            saver.restart()
        except PowerCut:
            saver.restart()
        saver.board.flash_bytes_to_cut = None
        assert saver.stands("overcurrent")
        assert not saver.stands("crash")
        assert not saver.storage.journal_failed
        assert saved_age_s <= min(saver.learned.aged_s[1:12]) <= age_s
        assert saver.events.next >= saved_events
        assert all(event["value"] == event["number"] for event in saver.logged() if event["kind"] == 130)
        saved_age_s, saved_events = min(saver.learned.aged_s[1:12]), saver.events.next
    assert saved_age_s > 0.8 * age_s - 20
    assert saver.board.sectors_erased > cuts


def test_a_flood_of_events_keeps_the_latest():
    saver = Saver()
    saver.switch("open", at_rest=True)
    saver.run(HOUR_S, lambda: saver.events.log(130, 0, saver.events.uptime_s))
    values = [EVENT_ROW.parse(bytes(row))["value"] for row in saver.stored().events.rows()]
    assert values == list(range(values[0], values[0] + 640, 10))
    assert values[-1] > HOUR_S - 600


@pytest.mark.parametrize(("cells", "hours"), [(4, 2), pytest.param(31, 24, marks=pytest.mark.long)])
@pytest.mark.parametrize("state", ["closed", "open"])
def test_the_flash_outlasts_20_years_at_the_worst_rate_of_saving(state, cells, hours, figure):
    """Every estimate keeps changing, events flood the log, and trips and closings come without end."""
    saver = Saver(cells, {"module.front_end": "ltc6811"})
    saver.switch(state, at_rest=True)

    def churn():
        saver.grow_older()
        for word in range(len(saver.learned.record))[24 : 24 + 10 * cells]:  # the health record's columns
            saver.learned.record[word] += 1
        saver.learned.record[0] += 1
        saver.learned.unsaved = True
        for _ in range(3):
            saver.events.log(130, 0, 0)
        if saver.events.uptime_s % 60 == 0:  # more often, they would hold the files back
            saver.trip()
            saver.faults.clear()
        intent = saver.storage.intent
        intent.book(0 if intent.booked_heat else 1000)

    saver.run(HOUR_S // 2, churn, step_s=20)  # the bursts that a start allows
    pages, files = saver.board.pages_programmed, saver.board.flash_writes
    saver.run(hours * HOUR_S, churn, step_s=20)
    pages, files = (saver.board.pages_programmed - pages) / hours, (saver.board.flash_writes - files) / hours
    journal_years = RATED_ERASES * JOURNAL_SECTORS * 16 / pages / 8766
    # A file takes a sector and a share of its folder's. littlefs spreads them over at least 150 free ones.
    file_years = RATED_ERASES * 150 / (2 * files) / 8766 if files else float("inf")
    figure(f"{pages:.0f} pages and {files:.0f} files an hour: {journal_years:.0f} and {file_years:.0f} years")
    assert not saver.stands("saving_delayed")
    assert min(journal_years, file_years) > 20
