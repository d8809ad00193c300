"""The page and its map, in a real browser that can reach nothing."""

import shutil
from contextlib import contextmanager

import pytest
from commands import report_of
from made_up_devices import noise_on, play_on, with_errors
from sample_runs import LABEL
from test_decisions import import_ailing
from trajectories import Ailments

import qcabench
from qcabench.device.sources import snapshot
from qcabench.report.notation import number, with_interval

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
def opened(browser, folder, name="report", **options):
    """Fails on any console message, error, dialog or request."""
    events, address = [], (folder / f"{name}.html").as_uri()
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
            "document.images.length === 7 && [...document.images].every(i => i.naturalWidth > 0)"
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

    def noise_of(chain):
        noise = noise_on(today, chain.layout)
        noise.rates[noise.errors > 0.5] *= (
            3  # Worse than a live coupler can be listed, so that no signal is left.
        )
        return noise

    report = play_on(run, noise_of).data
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


@pytest.fixture(scope="module")
def chip(tmp_path_factory):
    path = tmp_path_factory.mktemp("chip")
    qcabench.run(path, backend="gaussian", noise="fake_toronto", qubits="all")
    return path


@pytest.mark.slow
def test_a_chain_is_copied_as_layout_takes_it(browser, chip, tmp_path):
    with opened(browser, chip) as page:
        page.select_option("#chain-width", label="5")
        page.click("#chain-copy")
        page.focus("#parts-filter")
        page.keyboard.press("Control+V")
        copied = page.input_value("#parts-filter")
        assert (
            page.inner_text("#chain-copy") == "Copied"
            and len(page.get_attribute("#map-best", "points").split()) == 5
        )
    assert copied in repr(qcabench.plan(tmp_path, backend="fake_toronto", layout=copied))
    assert list(map(int, copied.split(","))) == qcabench.Run(chip).report().best_layout(5)


@pytest.mark.slow
def test_the_table_agrees_with_the_map_and_sorts_and_filters(browser, chip):
    couplers = sorted(report_of(chip)["couplers"], key=lambda row: -row["error"]["value"])
    names = ["Coupler {}–{}".format(*row["qubits"]) for row in couplers]
    with opened(browser, chip) as page:
        shown = page.locator("#parts tbody tr:visible td:first-child")
        assert shown.count() == 28 + 27 and page.inner_text("#map-details h3") == names[0]
        page.select_option("#parts-kind", "Coupler")
        assert shown.all_inner_texts() == names
        page.click("#parts th:nth-child(2)")
        assert shown.all_inner_texts() == names[::-1]
        shown.nth(3).click()
        error = page.inner_text("#parts [aria-selected=true] td:nth-child(2)")
        assert page.inner_text("#map-details h3") == names[-4] and error in page.inner_text("#map-details")
        part(page, names[5]).click()
        assert page.inner_text("#parts [aria-selected=true] td") == names[5]
        page.fill("#parts-filter", "1")
        assert sorted(shown.all_inner_texts()) == ["Coupler 0–1", "Coupler 1–2", "Coupler 1–4"]


@pytest.mark.slow
def test_a_click_holds_the_selection_until_escape(browser, chip):
    with opened(browser, chip) as page:
        part(page, "Coupler 1–2").click()
        part(page, "Qubit 25").hover()
        assert page.inner_text("#map-details h3") == "Coupler 1–2"
        page.keyboard.press("Escape")
        part(page, "Qubit 24").hover()
        assert page.inner_text("#map-details h3") == "Qubit 24"


@pytest.mark.slow
def test_after_back_the_controls_and_the_map_agree(browser, chip):
    with opened(browser, chip) as page:
        page.check("input[value=calibrated]")
        page.uncheck("#map-show-best")
        page.select_option("#map-choice", label="Qubit 3")
        page.goto("about:blank")
        page.go_back()
        page.wait_for_timeout(200)
        view = page.input_value("input[name=view]:checked")
        assert (
            view
            == page.get_attribute("#map", "data-view")
            == page.locator(".key:visible").get_attribute("data-view")
        )
        assert page.is_checked("#map-show-best") == page.is_visible("#map-best")
        assert page.locator("#map-choice option:checked").inner_text() == page.inner_text("#map-details h3")


@pytest.mark.slow
def test_a_printed_or_saved_map_says_its_view_and_that_it_is_simulated(browser, chip):
    with opened(browser, chip) as page:
        page.check("input[value=calibrated]")
        with page.expect_download() as download:
            page.click("#map-save")
        page.emulate_media(media="print")
        for text in (page.inner_text(".map-title"), download.value.path().read_text("utf-8")):
            assert (
                "as the calibration predicts it" in text
                and "fake_toronto" in text
                and report_of(chip)["provenance"]["started"][:10] in text
                and "SIMULATED" in text
                and "Measured error" not in text
            )
        assert "Pale blue band: best chain" in text and "Orange ring: avoid" in text
        assert page.inner_text("#chain-printed").count(",") + 1 == len(
            report_of(chip)["best_chain"]["layout"]
        )
        assert "SIMULATED" in page.evaluate("atob(document.images[0].src.split(',')[1])")


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_a_chip_on_a_phone_has_legible_labels_and_shows_a_taps_details(browser, chip, scheme):
    with opened(
        browser, chip, viewport={"width": 360, "height": 740}, has_touch=True, color_scheme=scheme
    ) as page:
        part(page, "Qubit 12").tap()
        assert part(page, "Qubit 12").locator("text").bounding_box()["height"] >= 9
        assert 0 < page.locator("#map-details h3").bounding_box()["y"] < 700
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert (page.evaluate("getComputedStyle(document.body).backgroundColor") == "rgb(255, 255, 255)") == (
            scheme == "light"
        )
        page.click("nav a:last-child")
        assert 0 <= page.locator("h2", has_text="How it was made").bounding_box()["y"] < 740


@pytest.mark.slow
@pytest.mark.parametrize("twirls", [None, 4])
def test_the_page_says_which_way_to_turn_pulses_that_are_too_large(browser, cli, tmp_path, twirls):
    import_ailing(cli, Ailments(ry_scale=1.01), twirls)
    with opened(browser, tmp_path / "run") as page:
        assert "% too large" in page.inner_text(".finding") and "Lower the amplitude" in page.inner_text(
            ".finding"
        )


@pytest.mark.slow
def test_no_table_is_cut_off_on_a_desktop(browser, cli, folder, chip, tmp_path):
    for alpha in (0.3, 0.6):
        cli(f"run --backend gaussian --noise 0.01 --alpha {alpha} --state 000100 --steps 0-3 --out {alpha}")
    cli("compare 0.3 0.6 --out both")
    for page in ((folder,), (chip,), (tmp_path / "0.3",), (tmp_path / "both", "comparison")):
        with opened(browser, *page) as shown:
            hidden = shown.eval_on_selector_all(
                ".scroll", "all => all.map(e => e.scrollWidth - e.clientWidth)"
            )
            assert not any(hidden), page


@pytest.mark.slow
def test_the_rings_the_table_and_the_keyboard_agree(browser, chip):
    with opened(browser, chip) as page:
        assert "27 qubits" in page.title()
        marked = page.locator("#parts tbody td:last-child", has_text="avoid")
        assert marked.count() == page.locator("circle.avoid").count() > 0
        page.eval_on_selector("#parts .scroll", "box => box.scrollTop = 400")
        page.click("#parts th:nth-child(3)")
        assert page.eval_on_selector("#parts .scroll", "box => box.scrollTop") == 0
        part(page, "Coupler 1–2").focus()
        page.keyboard.press("Enter")
        part(page, "Qubit 25").hover()
        assert page.inner_text("#map-details h3") == "Coupler 1–2"


@pytest.mark.slow
def test_the_first_screen_has_the_automaton_and_a_figure_can_be_saved(browser, folder):
    with opened(browser, folder, viewport={"width": 1280, "height": 720}) as page:
        for name in ("automaton", "signal"):
            box = page.locator(f"[data-name={name}] img").bounding_box()
            assert box["y"] + box["height"] < 720
        with page.expect_download() as download:
            page.click("[data-name=signal] button")
        assert (
            download.value.suggested_filename == "signal.svg"
            and "signal left" in download.value.path().read_text("utf-8")
        )


@pytest.mark.slow
def test_any_observable_can_be_read_at_any_depth(browser, cli, tmp_path):
    cli("run --backend gaussian --noise 0.003 --qubits 60 --state 0011 --steps 0,2 --shots 512 --out run")
    row = [each for each in report_of("run")["observables"] if each["name"] == "Z50"][-1]
    with opened(browser, tmp_path / "run") as page:
        page.select_option(".picker", label="Z50")
        assert with_interval(qcabench.Estimate(**row["mitigated"]), number) in page.inner_text(
            "figure:has(.picker)"
        )
