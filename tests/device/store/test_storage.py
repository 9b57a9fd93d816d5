import random

import pytest

from tests.support.firmware import board_with
from tests.support.modules import drive, event_kinds, of_cells
from ultracap.client import RefusedError
from ultracap.settings_file import parse_table
from ultracap_hil.bench import Bench
from ultracap_hil.plant.spec import PlantSpec
from ultracap_hil.port import load
from ultracap_hil.wiring.harness import PowerCut
from ultracap_protocol.checksums import crc24
from ultracap_protocol.settings import SETTINGS
from ultracap_protocol.storage import EVENT_ROW, LEARNED_ROW, SETTING_ROW

Storage = load("store.storage").Storage
changed = load("store.settings_file").changed
RATED, GAIN = SETTINGS["cell.rated_v"].number, SETTINGS["calibration.cell_2_gain"].number


def board_without_journal(settings=None):
    """The settings have files of their own, and looking through the journal at each start takes time."""
    board = board_with(settings)
    board.has_sectors = False
    return board


def both_copies(store, rows):
    return dict.fromkeys((store.file + ".a", store.file + ".b"), store.build_file(rows))


def save_rated_mv(board, rated_mv, cut_after=None):
    """Whether the save ran to its end."""
    storage = Storage(board)
    board.flash_bytes_to_cut = cut_after
    try:
        storage.store_settings(changed(storage.settings, {RATED: rated_mv, GAIN: 1_000_000 + rated_mv}))
    except PowerCut:
        return False
    board.flash_bytes_to_cut = None
    return True


def stored_rated_mv(board):
    storage = Storage(board)
    assert not storage.settings_damaged
    assert storage.settings.value(GAIN) in (1_000_000 + storage.settings.rated_mv, 1_000_000)
    return storage.settings.rated_mv


@pytest.mark.parametrize("stride", [13, pytest.param(1, marks=pytest.mark.long)])
@pytest.mark.parametrize("earlier_cut", [None, 100, 700], ids=["clean", "after a cut", "after a later cut"])
def test_a_power_cut_at_any_byte_leaves_the_whole_old_or_new_settings(earlier_cut, stride):
    board = board_without_journal({"cell.rated_v": 2.4})
    save_rated_mv(board, 2500, earlier_cut)
    before, old_mv = dict(board.flash), stored_rated_mv(board)
    seen, cut_after, finished = set(), 0, False
    while not finished:
        board.flash = dict(before)
        finished = save_rated_mv(board, 2600, cut_after)
        seen.add(stored_rated_mv(board))
        cut_after += stride
    assert seen == {old_mv, 2600}
    assert cut_after > 400


def test_a_cut_in_the_very_first_save_leaves_a_new_board():
    board = board_without_journal()
    board.flash.clear()
    assert not save_rated_mv(board, 2600, 50)
    assert stored_rated_mv(board) == 2700


def test_older_settings_are_kept_and_new_keys_are_listed():
    rows = {RATED: 2500, GAIN: 1_002_000, SETTINGS["module.cells"].number: 4, 250: 77}
    flash = both_copies(SETTING_ROW, [{"key": key, "value": value} for key, value in rows.items()])
    client = Bench(PlantSpec(cells=4), flash=flash).serial_client()
    keys = ("cell.rated_v", "calibration.cell_2_gain", "fan.on_c")
    assert [client.setting(key) for key in keys] == [2.5, 1.002, 40]
    assert [client.origin(key) for key in keys] == ["user", "user", "new"]
    client.change_settings(parse_table({"fan.on_c": 30}))
    assert {"key": 250, "value": 77} in SETTING_ROW.parse_file(flash["settings.a"])  # a later firmware's key


def test_settings_that_cannot_be_read_keep_the_contactor_open_until_new_ones_are_stored():
    bench = Bench(flash={"settings.a": b"noise", "settings.b": b"more noise"})
    client = bench.serial_client()
    assert client.clear_faults() == ["settings_damaged"]
    with pytest.raises(RefusedError, match="trip"):
        client.set_contactor(True)
    client.change_settings(parse_table({"cell.rated_v": 2.7}))
    bench.close_contactor()
    assert bench.status()["faults"] == []


@pytest.mark.parametrize("inputs", [600, pytest.param(1_000_000, marks=pytest.mark.long)])
def test_the_loader_fuzzed_gives_the_stored_settings_or_a_fault(inputs):
    rng, board = random.Random(7), board_without_journal()
    rows = [{"key": RATED, "value": 2500}, {"key": GAIN, "value": 1_002_500}, {"key": 1, "value": 6}]
    good, refused, defaults = SETTING_ROW.build_file(rows), 0, Storage(board).settings
    for _ in range(inputs):
        data = bytearray(good)
        at = rng.randrange(len(data))
        data[at : at + rng.randrange(5)] = rng.randbytes(rng.randrange(5))
        sealed = rng.random() < 0.3  # damage behind a right CRC reaches the checks of the content
        if sealed:
            data[-3:] = crc24(data[:-3]).to_bytes(3, "big")
        board.flash = {"settings.a": bytes(data), "settings.b": bytes(data)}
        if inputs > 1000:  # the rest of a start takes ten times as long as the loader
            loaded = load("store.settings_file").load_settings(board)
            settings, damaged = loaded or defaults, not loaded
        else:
            storage = Storage(board)
            settings, damaged = storage.settings, storage.settings_damaged
        refused += damaged
        assert settings.rated_mv <= 3000
        assert settings.overvoltage_mv <= 1.12 * settings.rated_mv
        assert sealed or damaged or (settings.rated_mv, settings.cells) == (2500, 6)
    assert inputs // 2 < refused < inputs


def test_learned_values_and_events_outlive_a_power_cut():
    bench = Bench(PlantSpec(cells=3))
    drive(bench, 45)
    bench.serial_client().set_contactor(False)
    bench.run(2)
    before, kinds = bench.status(), event_kinds(bench)
    assert bench.harness.unsafe_flash_writes == 0
    stored = LEARNED_ROW.parse_file(bench.harness.flash["learned.a"])
    assert [row["esr"] * 1e-7 for row in stored] == pytest.approx(bench.plant.cells.model.fast_ohm, rel=0.1)
    assert len(EVENT_ROW.parse_file(bench.harness.flash["events.a"])) == len(kinds)

    bench.power_cycle()
    client = bench.serial_client()
    after = client.status()
    for key in ("esr_ohm", "capacitance_f", "capacitance_at_v"):
        assert of_cells(after, key).tolist() == of_cells(before, key).tolist()
    events = [client.event(number) for number in client.event_numbers()]
    assert [(e["boot"], e["kind"]) for e in events] == [*((1, kind) for kind in kinds), (2, "started")]

    client.forget_cell(2)
    bench.power_cycle()
    assert [cell["esr_ohm"] is None for cell in client.status()["cells"]] == [False, True, False]
