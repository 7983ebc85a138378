"""The self-contained report, opened from a file in Chromium."""

from dataclasses import replace

import numpy as np
import pytest

from engine.records.waveform import Waveform
from service.incident_report.page import report_html
from tests.support.browser import chromium
from tests.support.reports import overreach, told

# Ids are levels of a topic, so they have no slash.
RELAY, ELEMENT = "<b>R&amp;\"'%{x}", "<i>$Z$<br>"
MARKUP = '</script><!--<img src="x.png" onerror="document.title=1"><a href="x.html">link</a>'
DRAWN = "() => [...document.querySelectorAll('.ir-chart')].every((chart) => chart.querySelector('.legend'))"


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    story = overreach(RELAY, ELEMENT, name=MARKUP, model=MARKUP).say(0.05, RELAY, "Note.Text", MARKUP)
    site, revision = told(story)
    review = {"verdict": "correct", "cause": MARKUP, "note": MARKUP, "by": MARKUP, "overruled": True}
    operations = [revision.document["operations"][0] | {"review": review}]
    second = replace(revision, document=revision.document | {"id": "second", "operations": operations})
    time_s = np.arange(100) / 1000
    record = [Waveform(MARKUP, MARKUP, MARKUP, unit, revision.time_us, time_s, time_s.round(1)) for unit in ("A", "")]
    path = tmp_path_factory.mktemp("report") / "report.html"
    path.write_text(report_html(site, [revision, second], {"second": record}, [MARKUP]), "utf-8")
    return path.as_uri()


@pytest.fixture(scope="module")
def opened(browser, address):
    page, requests, complaints = browser.new_page(color_scheme="dark"), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(error))
    page.goto(address, timeout=120_000)
    page.wait_for_function(DRAWN, timeout=120_000)
    return page, requests, complaints


def paper(page):
    return page.locator(".main-svg").first.evaluate("(svg) => svg.style.background")


def test_it_draws_every_chart_and_asks_for_nothing(opened, address):
    page, requests, complaints = opened
    assert page.locator(".ir-impedance .point").count() > 4
    assert (requests, complaints) == ([address], [])


def test_text_stays_text_in_the_page_and_in_the_charts(opened):
    page, _, _ = opened
    assert page.title() == f"Incident report · {MARKUP}"
    assert page.locator("img, b, i, svg a, main a[href], svg tspan[style]").count() == 0
    assert page.locator("[data-relay]").first.get_attribute("data-relay") == RELAY
    assert page.locator("blockquote").text_content() == MARKUP
    labels = set(page.locator("svg text").all_text_contents())
    assert {MARKUP, ELEMENT, f"{ELEMENT} trip", f"{RELAY} · {ELEMENT}"} <= labels


def test_the_charts_follow_the_theme_and_the_width_and_print_on_white(opened):
    page, _, _ = opened
    dark = paper(page)
    assert dark == page.locator("section").first.evaluate("(panel) => getComputedStyle(panel).backgroundColor")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert paper(page) == "rgb(255, 255, 255)" != dark
    page.evaluate("dispatchEvent(new Event('afterprint'))")
    assert paper(page) == dark
    page.evaluate("document.documentElement.dataset.theme = 'light'")
    assert paper(page) == "rgb(255, 255, 255)"
    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 390", timeout=120_000)


def test_the_words_and_tables_need_no_script(browser, address):
    page = browser.new_page(java_script_enabled=False)
    page.goto(address, timeout=120_000)
    text = page.inner_text("body")
    assert "tripped for a BG fault on L2" in text and "No trip" in text and "The charts need scripts" in text
