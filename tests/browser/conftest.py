import re

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.browser.chromium import ARGUMENTS, find_chromium
from tests.browser.driver import PATIENCE, PROJECTOR, App
from tests.browser.serving import serving

expect.set_options(timeout=PATIENCE)


@pytest.fixture(scope="package")
def data_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("data")


@pytest.fixture(scope="package")
def address(data_folder):
    with serving(data_folder, LMA_EXPLORER_WORKERS="1") as served:
        yield served.address


@pytest.fixture(scope="package")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=find_chromium(playwright), args=ARGUMENTS)


@pytest.fixture(scope="package")
def spare_windows():
    """A window is used again, without its cookies, since a new one must fetch and compile the app's scripts anew."""
    return []


def new_window(browser):
    """Return a page, and the list of its faults: errors that it logs, and requests to any other host."""
    faults = []
    context = browser.new_context(viewport=PROJECTOR, reduced_motion="reduce")  # animation costs CPU
    context.set_default_timeout(PATIENCE)
    context.on("console", lambda message: message.type == "error" and faults.append(message.text))
    context.on("weberror", lambda error: faults.append(str(error.error)))
    context.on(
        "request", lambda sent: re.match("http://localhost:|data:|blob:|file:", sent.url) or faults.append(sent.url)
    )
    return context.new_page(), faults


@pytest.fixture
def visitor(browser, spare_windows, request):
    """Makes new visitors, each with cookies of their own. No page may have a fault."""
    apps = []

    def arrive():
        page, faults = spare_windows.pop() if spare_windows else new_window(browser)
        faults.clear()
        apps.append(app := App(page, f"{request.node.name[5:30]}{len(apps) or ''}"))
        app.faults = faults
        return app

    yield arrive
    found = [fault for app in apps for fault in app.faults]
    for app in reversed(apps):
        app.photograph()
        for other in set(app.page.context.pages) - {app.page}:
            other.close()
        app.page.unroute_all()
        app.page.goto("about:blank")
        app.page.context.clear_cookies()
        app.resize(PROJECTOR)
        spare_windows.append((app.page, app.faults))
    assert found == []


@pytest.fixture
def app(visitor):
    return visitor()
