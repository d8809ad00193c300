"""The page and its map, in a real browser that can reach nothing."""

import shutil
from contextlib import contextmanager

import pytest
from commands import report_of
from made_up_devices import noise_on, play_on, with_errors
from sample_runs import LABEL

import qcabench
from qcabench.device.sources import snapshot

OFFLINE = [
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--disable-background-networking",
    "--disable-component-update",
]


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("no Chromium on PATH, so the report was not opened in a browser")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=OFFLINE)


@contextmanager
def opened(browser, folder, **options):
    """Fails on any console message, error, dialog or request."""
    events, address = [], (folder / "report.html").as_uri()
    page = browser.new_page(**options)
    for kind in ("console", "pageerror", "dialog"):
        page.on(kind, lambda event: events.append(event))
    page.on("request", lambda request: request.url.startswith(("data:", address)) or events.append(request))
    page.goto(address)
    yield page
    page.close()
    assert events == []


def part(page, name):
    return page.locator(f'.part[aria-label^="{name}:"]')


@pytest.mark.slow
def test_the_page_on_a_phone(browser, folder):
    with opened(browser, folder, viewport={"width": 360, "height": 740}, has_touch=True) as page:
        value = report_of(folder)["error_per_cz"]["value"]
        assert page.inner_text("#headline") == f"{value:.3%}"
        assert float(page.get_attribute("#headline", "data-value")) == value
        assert page.inner_text("h1") == LABEL
        assert page.evaluate(
            "document.images.length === 8 && [...document.images].every(i => i.naturalWidth > 0)"
        )
        assert page.locator("#verdict").bounding_box()["y"] < 600
        part(page, "Coupler 5–6").tap()
        assert page.inner_text("#map-details h3") == "Coupler 5–6"
        assert page.evaluate("document.documentElement.scrollWidth") == 360


@pytest.mark.slow
def test_the_map_with_a_mouse_and_a_keyboard_and_in_print(browser, folder):
    row = report_of(folder)["couplers"][3]
    with opened(browser, folder) as page:
        part(page, "Coupler 3–4").hover()
        details = page.inner_text("#map-details")
        assert all(f"{row['error'][end]:.3%}" in details for end in ("value", "low", "high"))
        assert all(word in details for word in ("Calibration", "bit flip", "Crosstalk"))
        assert page.locator("#map-details svg circle").count() == 8

        line, colours = part(page, "Coupler 3–4").locator("line"), set()
        for view in ("ratio", "calibrated", "measured"):
            page.check(f"input[value={view}]")
            colours.add(line.get_attribute("stroke"))
            assert page.locator(".key:visible").get_attribute("data-view") == view
        assert len(colours) == 3

        page.select_option("#map-choice", label="Qubit 2")
        page.focus("#map-choice")
        for key in ("Tab", "ArrowRight", "ArrowRight"):
            page.keyboard.press(key)
        assert page.inner_text("#map-details h3") == "Qubit 3" and "Readout" in page.inner_text(
            "#map-details"
        )
        page.emulate_media(media="print")
        assert page.is_visible(".drawing svg") and not page.is_visible(".controls")
    with opened(browser, folder, java_script_enabled=False) as page:
        assert page.is_visible(".drawing svg") and not page.is_visible(".controls")


@pytest.mark.slow
def test_a_whole_chip_shows_each_kind_of_part_in_a_small_page(browser, tmp_path):
    run = qcabench.plan(tmp_path, backend="gaussian", noise="fake_boston", qubits="all", exclude=[(0, 1)])
    today = with_errors(snapshot("fake_boston"), {frozenset((43, 44)): 0.02, frozenset((10, 11)): 0.49})
    report = play_on(run, lambda chain: noise_on(today, chain.layout)).data
    assert (tmp_path / "report.html").stat().st_size < 2e6
    with opened(browser, tmp_path) as page:
        looks = {
            page.locator(f".coupler.{status} line").first.evaluate(
                "line => ['stroke', 'strokeDasharray'].map(name => getComputedStyle(line)[name]).join()"
            )
            for status in ("measured", "dead", "untested", "no_signal")
        }
        assert len(looks) == 4
        part(page, "Coupler 43–44").hover()
        assert "Avoid coupler 43–44" in page.inner_text("#map-details")
        assert (
            len(page.get_attribute("#map-best", "points").split())
            == len(report["best_chain"]["layout"])
            == 100
        )
        page.uncheck("#map-show-best")
        assert not page.is_visible("#map-best")
