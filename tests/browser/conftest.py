import contextlib
import re
import subprocess
import sys

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.browser.chromium import ARGUMENTS, find_chromium
from tests.browser.driver import PATIENCE, App
from tests.support import ROOT

expect.set_options(timeout=PATIENCE)


@contextlib.contextmanager
def serving(*arguments):
    """Run a server until the block ends, and give its address. It must log no traceback."""
    with subprocess.Popen(
        [sys.executable, "-um", *arguments], cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as server:
        try:
            found = (
                re.search(r"http://(?:localhost|127.0.0.1)(:\d+/\w*)", line)
                for line in iter(server.stdout.readline, "")
            )
            yield "http://localhost" + next(filter(None, found))[1]
        finally:
            server.terminate()
        assert "Traceback" not in server.stdout.read()


@pytest.fixture(scope="module")
def address():
    with serving("lma_explorer", "--port", "0", "--no-browser") as url:
        yield url


@pytest.fixture
def panel_address():
    with serving("panel", "serve", "apps/explorer.py", "--address", "127.0.0.1", "--port", "0") as url:
        yield url


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=find_chromium(playwright), args=ARGUMENTS)


@pytest.fixture
def app(browser):
    """A page that must log no error, and ask nothing of another host."""
    page, faults = browser.new_page(viewport={"width": 1366, "height": 800}), []
    page.set_default_timeout(PATIENCE)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on(
        "request", lambda request: re.match("http://localhost:|data:|blob:", request.url) or faults.append(request.url)
    )
    yield App(page)
    page.close()
    assert faults == []
