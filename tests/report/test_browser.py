"""The report in a real browser, with markup and control characters in the users' text."""

import shutil
from xml.etree import ElementTree

import pytest

from kbias.report.formats import visible
from kbias.result import Result
from tests.report import records

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
SHOWN = visible(records.AWKWARD)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    Result(records.awkward()).save(folder)
    return folder


@pytest.fixture(scope="module")
def opened(folder):
    """The page, and all that it requested or complained of."""
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (executable := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("there is no Chromium on PATH")
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=FLAGS)
        page, events = browser.new_page(offline=True), []
        page.on("request", lambda request: events.append(request.url))
        page.on("console", lambda message: events.append(message.text))
        page.goto((folder / "report.html").as_uri())
        yield page, events
        browser.close()


def test_the_page_needs_nothing_but_itself(opened):
    page, events = opened
    assert [event for event in events if not event.startswith("data:")] == [page.url]
    widths = page.eval_on_selector_all("img", "images => images.map(image => image.naturalWidth)")
    assert len(widths) == page.locator("figure").count() >= 8
    assert all(widths)


def test_the_sections_come_in_order(opened):
    found = opened[0].eval_on_selector_all("section", "all => all.map(section => section.id)")
    assert " ".join(found) == "verdict participants overlap comparison methods appendix"


@pytest.mark.parametrize("place", ["header", "#verdict", "#rules", "#baseline", ".paste", "pre"])
def test_users_text_stays_text(opened, place):
    assert SHOWN in opened[0].locator(place).inner_text()
    assert opened[0].locator("script, [onerror]").count() == 0


def test_a_short_row_of_the_answer_spans_the_table(opened):
    """Its last cell, such as "unknown", is of the bias as much as of the corrected effect."""
    ends = opened[0].eval_on_selector_all(
        "#effect tr", "rows => rows.map(row => row.lastElementChild.getBoundingClientRect().right)"
    )
    assert len(ends) > 1
    assert max(ends) - min(ends) < 1


@pytest.mark.parametrize("width", [1280, 375])
def test_nothing_sticks_out_of_the_window(opened, width):
    page, _ = opened
    page.set_viewport_size({"width": width, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_it_prints_with_no_table_cut_off(opened):
    page, _ = opened
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 680, "height": 1000})  # A4 less its margins
    edges = page.eval_on_selector_all(
        "table", "all => all.map(t => t.getBoundingClientRect().right)"
    )
    pdf = page.pdf(format="A4")
    page.emulate_media(media="screen")
    assert max(edges) <= 681
    assert pdf.startswith(b"%PDF")


def test_figures_are_well_formed_and_read_no_dollar_as_maths(folder):
    texts = {
        file.stem: "".join(ElementTree.parse(file).getroot().itertext())
        for file in folder.glob("figures/*.svg")
    }
    assert r"<img src=x onerror=alert(1)>&amp; $\frac$ [/bold]" in texts["kbias-subgroups"]
