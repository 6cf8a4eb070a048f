"""The report and the page, in headless Chromium, on a desk and on a phone."""

import os
import re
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

from microsim import Advance, After, Event, Fit, Parameter, Results, StateModel, Study, added, load_study
from microsim.pages.app import serve
from tests.cohorts.national.near_the_posterior import FITTED

FOUND = shutil.which("chromium") and shutil.which("chromedriver")
pytestmark = [
    pytest.mark.skipif(not FOUND and not os.environ.get("CI"), reason="needs chromium and chromedriver"),
    pytest.mark.xdist_group("browser"),
]
HOSTILE = "<script>document.title = 'run'</script> & $x_$ <b>"
DESK, PHONE = 1300, 390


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

    def open_study(study, width=DESK):
        servers.append(serve(study, "127.0.0.1", 0))
        threading.Thread(target=servers[-1].serve_forever, daemon=True).start()
        resize(browser, width)
        browser.get(f"http://127.0.0.1:{servers[-1].port}/")
        until(browser, lambda: text(browser, "command") or "press Run" in text(browser, "status"))
        return browser.current_url

    yield open_study
    for server in servers:
        server.shutdown()


def until(browser, found):
    ignored = [NoSuchElementException, StaleElementReferenceException]
    return WebDriverWait(browser, 240, 0.1, ignored).until(lambda _: found())


def text(browser, name):
    return browser.find_element(By.ID, name).text


def resize(browser, width):
    metrics = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)


def assert_fits(browser, width):
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width


def click(browser, xpath):
    element = until(browser, lambda: browser.find_element(By.XPATH, xpath))
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", element)
    element.click()


def pick(browser, name, words):
    click(browser, f"//*[@id='{name}']")
    click(browser, f"//*[@role='listbox']//*[contains(text(), '{words}')]")
    ActionChains(browser).send_keys(Keys.ESCAPE).perform()


def tick(browser, name, *labels):
    for words in labels:
        click(browser, f"//*[@id='{name}']//*[text()='{words}']")


def downloaded(browser, button, path):
    path.unlink(missing_ok=True)
    click(browser, f"//*[@id='{button}']")
    until(browser, lambda: path.exists() and path.stat().st_size)
    return path


@pytest.mark.parametrize("width", [DESK, PHONE])
def test_the_calculator_shows_kisugu_and_follows_a_slider(browser, opened, command, tmp_path, downloads, width):
    address = opened(load_study("ultra-calculator"), width)
    assert re.search(r"Ultra\s+2\.\d+ \(1\.\d+ to 3\.\d+\)", text(browser, "bars"))
    tick(browser, "ranges", "Show 95% ranges")
    until(browser, lambda: "--point" in text(browser, "command"))
    assert text(browser, "tb_deaths_averted--ultra") == "2.16"
    handle = browser.find_element(By.CSS_SELECTOR, "#for-tb_prevalence [role=slider]")
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", handle)
    ActionChains(browser).drag_and_drop_by_offset(handle, 60, 0).perform()
    moved = f"tb_prevalence={handle.get_attribute('aria-valuenow')} "
    until(browser, lambda: moved in text(browser, "command"))
    command(*shlex.split(text(browser, "command"))[1:], "--out", tmp_path)
    wanted = Results(tmp_path).outcome("tb_deaths_averted")["ultra"][0]
    assert wanted > 3 and text(browser, "tb_deaths_averted--ultra") == f"{wanted:.2f}"
    assert_fits(browser, width)
    saved = downloaded(browser, "save", downloads / "summary.csv")
    assert pd.read_csv(saved).equals(pd.read_csv(tmp_path / "summary.csv"))
    loaded = browser.execute_script("return performance.getEntriesByType('resource').map(each => each.name)")
    assert loaded and all(name.startswith(address) for name in loaded)
    with pytest.raises(urllib.error.HTTPError, match="400"):
        urllib.request.urlopen(urllib.request.Request(address, headers={"Host": "elsewhere.example"}))


@pytest.mark.parametrize("width", [DESK, PHONE])
def test_any_tree_gets_a_picker_and_its_inputs_and_keeps_its_text(browser, opened, clinic, width):
    study = clinic.extend(
        question=HOSTILE,
        who=HOSTILE,
        labels={"new": HOSTILE, "deaths_averted": HOSTILE},
        main_inputs=["sensitivity"],
        settings={"town": {}, "mine": {"prevalence": 0.4}},
        parameters={"sensitivity": Parameter(0.8, HOSTILE)},
        checks={"sensitivity is too low": lambda p: p.sensitivity > 0.1},
    )
    opened(study, width)
    assert browser.find_element(By.TAG_NAME, "body").text.count(HOSTILE) > 6 and browser.title == "microsim"
    assert text(browser, "deaths--old") == "19.0"
    pick(browser, "setting", "Mine")
    until(browser, lambda: text(browser, "deaths--old") == "38.0")
    pick(browser, "further", "(empiric)")
    until(browser, lambda: browser.find_element(By.CSS_SELECTOR, "#for-empiric [role=slider]")).send_keys(Keys.HOME)
    until(browser, lambda: text(browser, "deaths--old") == "40.0")
    assert_fits(browser, width)
    slider = browser.find_element(By.CSS_SELECTOR, "#for-sensitivity [role=slider]")
    assert slider.get_attribute("aria-valuemax") == "1"
    slider.send_keys(Keys.HOME)
    assert "sensitivity is too low" in until(browser, lambda: text(browser, "problem")) and not text(browser, "bars")


def test_a_model_without_an_ode_is_run_with_people(browser, opened):
    course = Event("end", After("months"), {"cured": True, "cures": 1}, when={"cured": False})
    model = StateModel([course], tallies=["cures"])
    opened(Study(model, attributes={"cured": bool}, parameters={"months": 0.5}, stages=[Advance(2)], draws=2, size=50))
    click(browser, "//*[@id='run']")
    assert "--engine people" in until(browser, lambda: text(browser, "command"))
    assert text(browser, "cures--baseline") == "100,000"


@pytest.mark.slow
def test_a_country_and_its_policies_move_the_curves_and_costs(browser, opened, downloads):
    """The fitted parameters are fixed, which spares two fits."""
    national = load_study("national")
    study = national.extend(
        parameters=FITTED,
        stages=lambda p: [stage for stage in national.stages(p) if not isinstance(stage, Fit)],
        labels={"earlier-care": HOSTILE},
        draws=8,
    )

    def run_and_read(setting, width):
        click(browser, "//*[@id='run']")
        until(browser, lambda: "Tracing" in text(browser, "status"))
        until(browser, lambda: f"--setting {setting}" in text(browser, "command"))
        assert_fits(browser, width)
        assert HOSTILE in text(browser, "value") and "DALYs averted" in text(browser, "value")
        curves = [each.get_attribute("src") for each in browser.find_elements(By.CSS_SELECTOR, ".curves img")]
        return curves, text(browser, "extra_cost--earlier-care")

    opened(study)
    tick(browser, "arms", "Ultra for all", "Patient support", "BPaLM")
    kenya = run_and_read("kenya", DESK)
    resize(browser, PHONE)
    pick(browser, "setting", "India")
    until(browser, lambda: "before your last change" in text(browser, "status"))
    india = run_and_read("india", PHONE)
    assert len({*kenya[0], *india[0]}) == 4 and "million" in kenya[1] and "billion" in india[1]
    browser.get(downloaded(browser, "report", downloads / "report.html").as_uri())
    assert text(browser, "who").startswith("India, 2027 through 2039") and HOSTILE in text(browser, "answer")
    assert_fits(browser, PHONE)


@pytest.mark.parametrize("width", [DESK, PHONE])
def test_the_report_stands_alone_and_keeps_text_as_text(browser, clinic, tmp_path, width):
    study = clinic.extend(
        question=HOSTILE,
        who=HOSTILE,
        limits=[HOSTILE],
        labels={"new": HOSTILE, "empiric": HOSTILE},
        parameters={"empiric": Parameter(0.1, "Treated anyway", source="Clinic audit")},
        outcomes={"needless_added": added("needless")},
        headline=["deaths_averted", "needless_added"],
        economics=("needless", "deaths"),
    )
    results = study.run(out=tmp_path / "out", set={"prevalence": 0.3})
    resize(browser, width)
    browser.get(Results(tmp_path / "out").report().rename(tmp_path / "alone.html").as_uri())
    page = browser.find_element(By.TAG_NAME, "body").text
    assert browser.title == "study: report" and not browser.find_elements(By.TAG_NAME, "script")
    assert page.count(HOSTILE) > 4
    benefit, harm = (results.outcome(name)["new"].median() for name in study.headline)
    assert f"{benefit:.2f} deaths averted" in text(browser, "answer") and f"{harm:.1f} needless" in text(
        browser, "answer"
    )
    first_screen = [browser.find_element(By.ID, name).location["y"] for name in ("who", "answer", "changed", "caveat")]
    later = [browser.find_element(By.ID, name).location["y"] for name in ("comparison", "model", "drivers", "inputs")]
    assert sorted(first_screen + later) == first_screen + later and first_screen[-1] < 800
    assert all(part in page for part in ("Clinic audit", "Value for money", results.record["command"]))
    widths = browser.execute_script("return [...document.images].map(each => each.naturalWidth)")
    assert len(widths) == 4 and min(widths) > 500
    assert_fits(browser, width)
