"""Real Chromium, and a service for it to look at."""

import os
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support.build import ROOT
from tests.support.servers import TRIPWATCH, clean_environment, eventually, free_port, program

DEMO_SITE = ROOT / "config/examples/demo.yaml"
# It only ends a test that would hang.
PATIENCE_MS = 60_000
_QUIET = ("--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update")


@contextmanager
def chromium():
    """While it is open, its thread has a running event loop, so no other test may run meanwhile."""
    path = program("chromium")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_QUIET, env=os.environ)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def watched_page(browser, **options):
    """Fails on an error in a script, a breach of the page's policy, or a request to another machine."""
    context = browser.new_context(**{"viewport": {"width": 1440, "height": 900}, "timezone_id": "UTC"} | options)
    context.set_default_timeout(PATIENCE_MS)
    page, wrongs = context.new_page(), []
    page.on("pageerror", lambda error: wrongs.append(error.stack or error.message))
    page.on("console", lambda message: "Content Security Policy" in message.text and wrongs.append(message.text))
    page.requested = []
    page.on("request", lambda request: page.requested.append(request.url))
    try:
        yield page
    finally:
        context.close()
    assert not wrongs
    assert all(url.startswith(("http://127.0.0.1:", "data:", "blob:")) for url in page.requested)


def serve(servers, site, broker, port=None):
    """On a port that can be named, so that a service can be started again under an open page."""
    port = port or free_port()
    where = ["--listen", f"127.0.0.1:{port}", "--data", servers.folder / "data"]
    argv = [TRIPWATCH, "run", site, *where, "--broker", f"mqtt://127.0.0.1:{broker.port}"]
    service = servers.start(argv, port, clean_environment()).listening()
    eventually(lambda: service.get("/readyz").status_code == 200)
    return service


def panel(page, title):
    return page.get_by_role("region", name=title, exact=True)


def go(page, title):
    page.get_by_role("navigation", name="Pages").get_by_role("link", name=title).click()


def fits_its_width(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")
