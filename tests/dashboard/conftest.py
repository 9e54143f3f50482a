"""The system's Chromium, on pages that must keep to their own host and log no error."""

import os
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.service.harness import PATIENCE

_PROGRAMS = ("chromium", "chromium-browser", "google-chrome")


# While Playwright runs, its event loop keeps other tests from starting their own.
@pytest.fixture(scope="module")
def browser():
    found = filter(None, map(shutil.which, _PROGRAMS))
    program = os.environ.get("CREDITCYCLE_TEST_CHROMIUM") or next(found, None)
    if not program:
        pytest.skip("no Chromium on the PATH: install it, or set CREDITCYCLE_TEST_CHROMIUM")
    expect.set_options(timeout=PATIENCE * 1000)
    # Whatever a page asks for, the browser can reach nothing but this machine.
    closed = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=closed)


@contextmanager
def watched_page(browser):
    """`page.errors` has what the console logged as errors, and `page.answers` every response."""
    with browser.new_context(viewport={"width": 1280, "height": 800}) as context:
        page, urls = context.new_page(), []
        page.errors, page.answers = [], []
        page.set_default_timeout(PATIENCE * 1000)
        page.on("console", lambda said: said.type == "error" and page.errors.append(said.text))
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        page.on("response", lambda answer: page.answers.append((answer.url, answer.status)))
        context.on("request", lambda request: urls.append(request.url))
        yield page
    assert page.errors == []
    assert len({url.removeprefix("blob:").split("/")[2] for url in urls}) == 1
    assert not [url for url in urls if "cc_" in url.partition("#")[0]]


@pytest.fixture
def page(browser):
    with watched_page(browser) as page:
        yield page


@pytest.fixture(scope="module")
def tab(browser):
    """One page for a module's tests, since each new one spends a second on plotly's script."""
    with watched_page(browser) as page:
        yield page
