"""The page in a real browser, against the firmware."""

import re

import numpy as np
import openpyxl
import pytest
from selenium.webdriver import ActionChains
from selenium.webdriver.support.wait import WebDriverWait

from tests.host.monitor.browser import start_chromium
from tests.support.packs import served
from ultracap.links.can_bus import CanBus
from ultracap.links.serial_port import SerialLink
from ultracap.monitor import sources
from ultracap.readers.options import ReadOptions
from ultracap_hil.bench import Bench
from ultracap_hil.plant.spec import PlantSpec

PLOT = "document.querySelector('.plot')"


class Page:
    def __init__(self, driver):
        self.driver = driver

    def until(self, condition):
        return WebDriverWait(self.driver, 40, 0.1).until(lambda _: condition())

    def value(self, expression):
        return self.driver.execute_script(f"return {expression}")

    def find(self, selector):
        return self.until(lambda: self.driver.find_element("css selector", selector))

    def click(self, selector):
        self.until(self.find(selector).is_displayed)
        self.find(selector).click()

    def shows(self, selector, pattern):
        return self.until(lambda: re.search(pattern, self.find(selector).text))


@pytest.fixture(scope="module")
def chromium():
    driver = start_chromium()
    if driver is None:
        pytest.skip("needs chromium and chromedriver")
    with driver:
        yield driver


@pytest.fixture
def page(chromium):
    chromium.get_log("browser")
    yield Page(chromium)
    chromium.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    errors = chromium.get_log("browser")
    chromium.get("about:blank")
    assert not [error for error in errors if "/api/" not in error["message"]]


def test_values_a_fault_a_lost_link_and_its_return(cable, serve, page):
    server = serve(sources.watch_module, lambda: SerialLink(cable.url))
    page.driver.get(server.url)
    page.shows("#verdict", "All right")
    page.shows("#source", "<i>under test</i>")
    page.shows("#totals", r"trips above 2\.85 V")
    shown_v = float(page.shows("[data-cell='3']", r"(\d\.\d+) V\s+5\d %\s+high")[1])
    assert shown_v == pytest.approx(cable.bench.plant.cell_v[2], abs=0.015)

    cable.bench.plant.sense_errors_v[2] = 0.7
    page.shows("#verdict", r"Tripped[\s\S]*Cell 3: overvoltage\.")
    page.shows("#verdict", r"Controller\s+It switched off[\s\S]*Check\s+Check the charger[\s\S]*Way back")
    page.shows("[data-cell='3']", "overvoltage")
    page.shows("#events", r"overvoltage 3 2\.\d+ V")

    cable.pull()
    page.shows("#link", "Stale")
    cable.plug()
    page.shows("#link", "Live")
    server.dashboard.stopping.set()
    page.shows("#verdict", "monitor does not answer")


def test_a_recording_downloads_as_csv_and_excel(cable, serve, page, tmp_path):
    downloads = tmp_path / "downloads"
    page.driver.execute_cdp_cmd(
        "Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(downloads)}
    )
    page.driver.get(serve(sources.watch_module, lambda: SerialLink(cable.url)).url)
    page.shows("#link", "Live")
    page.click("#record")
    page.shows("#recordings", r"\d\d+ samples")
    page.click("#record")
    samples = int(page.shows("#recordings", r"Recorded at .* (\d+) samples")[1])

    def download(suffix):
        page.click(f"a[href*='{suffix}']")
        path = page.until(lambda: next(downloads.glob(f"ultracap-*{suffix}"), None))
        page.until(lambda: path.stat().st_size)  # the name can appear before the content
        return path

    assert np.loadtxt(download(".csv"), delimiter=",", skiprows=1).shape == (samples, 7)
    assert openpyxl.load_workbook(download(".xlsx"))["Voltages"].max_row == samples + 1

    page.click("#pause")
    page.until(lambda: page.value(f"{PLOT}.data?.length") == 4)
    page.shows("#pause", "Resume")


def test_a_spike_shows_in_a_thinned_chart_and_a_drag_zooms_every_chart(serve, page, tmp_path):
    rows = "".join(f"{n / 100},0,{2.6 if n == 3001 else 2.0}\n" for n in range(6000))
    (tmp_path / "spike.csv").write_text("time_s,current_a,cell_1_v\n" + rows)
    page.driver.get(serve(sources.load_recording, tmp_path / "spike.csv", ReadOptions(note=print), {}).url)
    page.shows("#notice", "end of the recording")
    page.until(lambda: page.value(f"{PLOT}.layout?.xaxis.range[1]") == 59.99)
    volts = page.value(f"{PLOT}.data[0].y")
    assert max(volts) == 2.6 and len(volts) < 600

    drag = ActionChains(page.driver).click_and_hold(page.find(".plot .nsewdrag"))
    drag.move_by_offset(40, 0).move_by_offset(40, 0).release().perform()
    page.until(lambda: 25 < page.value("document.querySelectorAll('.plot')[4].layout.xaxis.range[0]") < 35)


def test_a_pack_is_one_view_with_each_module_a_click_away_on_a_phone(pack, serve, page):
    bad = PlantSpec(cells=3, start_v=2.6, cell_start_v={2: 2.95})
    address = pack(Bench(PlantSpec(cells=2)), Bench(bad, {"can.node": 5}))
    phone = {"width": 360, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    page.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    page.driver.get(serve(sources.watch_pack, lambda: CanBus(address), 3).url)
    page.shows("[data-module='0']", "All right")
    page.shows("[data-module='5']", "Tripped: cell 2")
    page.click("[data-module='5']")
    page.shows("#verdict", "Node 5: Tripped")
    page.until(lambda: page.value(f"{PLOT}.data?.length") == 3)
    assert page.value("document.documentElement.scrollWidth") <= 360


@pytest.mark.long
def test_a_coordinated_pack_shows_its_own_word(serve, page):
    with served("string-3x16v") as (bench, address):
        page.driver.get(serve(sources.watch_pack, lambda: CanBus(address), 3).url)
        page.shows("#decision", "The pack is open: 43.")
        bench.modules[2].plant.interlock_closed = False
        page.shows("#decision", "Held back by node 2: interlock open")


@pytest.mark.long
def test_control_asks_before_it_closes_and_edits_a_setting(cable, serve, page):
    server = serve(sources.watch_module, lambda: SerialLink(cable.url), controlling=True)
    page.driver.get(server.url.partition("#")[0])
    page.shows("#locked", "token")
    page.driver.get(server.url)
    page.shows("#link", "Live")

    page.click("[data-action=settings]")
    field = page.find("[name='fan.on_c']")
    field.clear()
    field.send_keys("95F")
    page.click("#settings-store")
    page.shows("#settings-outcome", r"^Stored 1 setting\.$")
    assert page.find("[name='fan.on_c']").get_property("value") == "35"
    page.click("#settings-leave")

    page.click("[data-action=close]")
    page.click("#question-no")
    page.click("[data-action=clear]")
    page.shows("#outcome", "No fault remains")
    page.shows("#totals", r"Contactor\s+open")
    page.click("[data-action=close]")
    page.click("#question-yes")
    page.until(lambda: cable.bench.plant.path.closed)
    page.click("header [data-action=open]")
    page.until(lambda: not cable.bench.plant.path.closed)
    assert "token" not in page.driver.current_url


def test_an_empty_module_at_rest_reads_empty_and_its_charts_are_calm(serve, page, tmp_path):
    rows = "".join(f"{n / 100},{n % 3 / 10},{1.35 + n % 2 / 500},25\n" for n in range(200))
    (tmp_path / "rest.csv").write_text("time_s,current_a,cell_1_v,temperature_c\n" + rows)
    page.driver.get(serve(sources.load_recording, tmp_path / "rest.csv", ReadOptions(), {}).url)
    page.shows("#totals", r"^Usable energy\s+0 % empty")
    page.shows("[data-cell='1']", r"0 %\s+empty")
    page.until(lambda: page.value("document.querySelectorAll('.plot')[5].data?.[0]?.y[0]") == 25)
    for values, (low, high) in page.value(
        "[...document.querySelectorAll('.plot')].map((plot) => [plot.data[0].y, plot.layout.yaxis.range])"
    ):
        assert low < min(values) and max(values) < high and max(values) - min(values) < (high - low) / 10


def test_the_odd_cell_stands_out_among_the_bars(serve, page):
    def show(dashboard):
        module = dashboard.add(0, "Module", settings={})
        module.state.cell_count = 3
        cells = module.state.status()["cells"]
        for cell, esr_ohm in zip(cells, (150e-6, 200e-6, 152e-6), strict=True):
            cell.update(esr_ohm=esr_ohm, esr_uncertainty_ohm=2e-6, capacitance_f=2000, weak=esr_ohm > 190e-6)
        module.derived = {"cells": cells}

    page.driver.get(serve(show).url)
    bars = "document.getElementById('{}-bars').data?.[0]"
    page.until(lambda: page.value(bars.format("capacitance") + "?.y"))
    esr, capacitance = (bars.format(name) for name in ("esr", "capacitance"))
    assert page.value(f"{esr}.y") == pytest.approx([150, 200, 152])
    assert page.value(f"{esr}.error_y.array") == pytest.approx([4, 4, 4])
    first, odd, third = page.value(f"{esr}.marker.color")
    assert first == third != odd and page.value(f"{capacitance}.marker.color") == [first] * 3
