"""The report and the calculator, in headless Chromium."""

import os
import shlex
import shutil
import threading
import urllib.error
import urllib.request

import pandas as pd
import pytest
from selenium import webdriver
from selenium.common.exceptions import NoSuchElementException, StaleElementReferenceException
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import WebDriverWait

from microsim import Parameter, Results, load_study
from microsim.pages.app import serve

FOUND = shutil.which("chromium") and shutil.which("chromedriver")
pytestmark = [
    pytest.mark.skipif(not FOUND and not os.environ.get("CI"), reason="needs chromium and chromedriver"),
    pytest.mark.xdist_group("browser"),
]
HOSTILE = "<script>document.title = 'run'</script> & $x_$ <b>"


@pytest.fixture(scope="module")
def downloads(tmp_path_factory):
    return tmp_path_factory.mktemp("downloads")


@pytest.fixture(scope="module")
def browser(downloads):
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    quiet = ["disable-gpu", "disable-quic", "no-first-run", "disable-background-networking", "disable-component-update"]
    as_root = ["no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    for flag in ["headless", "window-size=1300,1000", "disable-sync", "disable-dev-shm-usage", *quiet, *as_root]:
        options.add_argument(f"--{flag}")
    options.add_experimental_option("prefs", {"download.default_directory": str(downloads)})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


@pytest.fixture
def opened(browser):
    servers = []

    def open_study(study):
        servers.append(serve(study, "127.0.0.1", 0))
        threading.Thread(target=servers[-1].serve_forever, daemon=True).start()
        browser.get(f"http://127.0.0.1:{servers[-1].port}/")
        until(browser, lambda: browser.find_element(By.CSS_SELECTOR, "[role=slider]") and text(browser, "command"))
        return browser.current_url

    yield open_study
    for server in servers:
        server.shutdown()


def until(browser, found):
    ignored = [NoSuchElementException, StaleElementReferenceException]
    return WebDriverWait(browser, 60, 0.05, ignored).until(lambda _: found())


def text(browser, name):
    return browser.find_element(By.ID, name).text


def test_the_calculator_shows_kisugu_and_follows_a_slider(browser, opened, command, tmp_path, downloads):
    address = opened(load_study("ultra-calculator"))
    assert until(browser, lambda: text(browser, "tb_deaths_averted--ultra")) == "2.2"
    handle = browser.find_element(By.CSS_SELECTOR, "#for-tb_prevalence [role=slider]")
    ActionChains(browser).drag_and_drop_by_offset(handle, 120, 0).perform()
    moved = f"tb_prevalence={handle.get_attribute('aria-valuenow')} "
    until(browser, lambda: moved in text(browser, "command"))
    command(*shlex.split(text(browser, "command"))[1:], "--out", tmp_path)
    wanted = Results(tmp_path).outcome("tb_deaths_averted")["ultra"][0]
    assert wanted > 3 and text(browser, "tb_deaths_averted--ultra") == f"{wanted:.1f}"
    browser.find_element(By.ID, "save").click()
    until(browser, lambda: (downloads / "summary.csv").exists() and (downloads / "summary.csv").stat().st_size)
    assert pd.read_csv(downloads / "summary.csv").equals(pd.read_csv(tmp_path / "summary.csv"))
    loaded = browser.execute_script("return performance.getEntriesByType('resource').map(each => each.name)")
    assert loaded and all(name.startswith(address) for name in loaded)
    with pytest.raises(urllib.error.HTTPError, match="400"):
        urllib.request.urlopen(urllib.request.Request(address, headers={"Host": "elsewhere.example"}))


def test_any_tree_study_gets_a_picker_and_sliders_and_keeps_its_text(browser, opened, clinic):
    opened(
        clinic.extend(
            question=HOSTILE,
            settings={"town": {}, "mine": {"prevalence": 0.4}},
            parameters={"sensitivity": Parameter(clinic.parameters["sensitivity"].value, HOSTILE, unit="probability")},
            checks={"sensitivity is too low": lambda p: p.sensitivity > 0.1},
        )
    )
    assert browser.find_element(By.TAG_NAME, "h1").text == HOSTILE and text(browser, "deaths--old") == "19.0"
    browser.find_element(By.ID, "setting").click()
    until(browser, lambda: browser.find_element(By.XPATH, "//*[@role='listbox']//*[text()='mine']")).click()
    until(browser, lambda: text(browser, "deaths--old") == "38.0")
    browser.find_element(By.CSS_SELECTOR, "#for-sensitivity [role=slider]").send_keys(Keys.HOME)
    assert "sensitivity is too low" in until(browser, lambda: text(browser, "problem")) and not text(browser, "bars")


def test_the_report_stands_alone_and_keeps_text_as_text(browser, clinic, tmp_path):
    study = clinic.extend(
        question=HOSTILE,
        limits=[HOSTILE],
        labels={"new": HOSTILE},
        parameters={"empiric": Parameter(0.1, "Treated anyway", source="Clinic audit")},
        economics=("needless", "deaths"),
    )
    results = study.run(out=tmp_path / "out")
    browser.get(Results(tmp_path / "out").report().rename(tmp_path / "alone.html").as_uri())
    page = browser.find_element(By.TAG_NAME, "body").text
    assert (
        browser.title == "study: report"
        and page.count(HOSTILE) > 3
        and not browser.find_elements(By.TAG_NAME, "script")
    )
    assert f"{results.outcome('deaths_averted')['new'].median():.2f}" in text(browser, "answer")
    assert all(part in page for part in ("Clinic audit", "Value for money", results.record["command"]))
    widths = browser.execute_script("return [...document.images].map(each => each.naturalWidth)")
    assert len(widths) == 3 and min(widths) > 500
