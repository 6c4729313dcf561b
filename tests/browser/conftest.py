import re

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.browser.chromium import ARGUMENTS, find_chromium
from tests.browser.driver import PATIENCE, PROJECTOR, App
from tests.browser.serving import serving

expect.set_options(timeout=PATIENCE)


@pytest.fixture(scope="package")
def address(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("data"), LMA_EXPLORER_WORKERS="1") as served:
        yield served.address


@pytest.fixture(scope="package")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=find_chromium(playwright), args=ARGUMENTS)


@pytest.fixture
def visitor(browser, request):
    """Makes new visitors, each with cookies of their own. No page may log an error, or ask anything of another host."""
    apps, faults = [], []

    def arrive():
        context = browser.new_context(viewport=PROJECTOR, reduced_motion="reduce")  # a spinner costs CPU
        context.set_default_timeout(PATIENCE)
        context.on("console", lambda message: message.type == "error" and faults.append(message.text))
        context.on("weberror", lambda error: faults.append(str(error.error)))
        context.on(
            "request", lambda sent: re.match("http://localhost:|data:|blob:|file:", sent.url) or faults.append(sent.url)
        )
        apps.append(app := App(context.new_page(), f"{request.node.name[5:30]}{len(apps) or ''}"))
        app.faults = faults
        return app

    yield arrive
    found = list(faults)
    for app in apps:
        app.photograph()
        app.page.context.close()
    assert found == []


@pytest.fixture
def app(visitor):
    return visitor()
