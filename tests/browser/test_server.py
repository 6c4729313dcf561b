"""What outlives a page: visitors, restarts, and runs from elsewhere."""

import json
import re
import signal
import sys

import pytest
from playwright.sync_api import expect

from lma_engine.runs.storage.saved import read_run
from tests.browser.serving import OWN_COMMAND, PANEL_SERVE, serving
from tests.runs.helpers import whole_run
from tests.support import sample, survey


def forget_faults_of_a_lost_server(app):
    app.page.goto("about:blank")
    app.faults[:] = [fault for fault in app.faults if not re.search("(?i)websocket|not connected", fault)]


@pytest.mark.skipif(sys.platform == "win32", reason="a process cannot be paused by a signal")
def test_under_panel_serve_alone_there_is_a_glossary_and_unfitted_work_outlives_the_connection_and_the_server(
    app, address, data_folder, tmp_path
):
    survey().to_csv(tmp_path / "survey.csv", index=False)
    alone = [word for word in PANEL_SERVE if word != "apps/learn.py"]
    with serving(data_folder, *alone, LMA_EXPLORER_WORKERS="1") as served:
        app.open(served.address)
        app.upload(tmp_path / "survey.csv")
        app.pick("Column to explain", "value")
        app.see("value ~ 1")
        for link in ("Learn", "Glossary", "Explain"):
            target = app.page.get_by_role("link", name=link, exact=True).evaluate("link => link.href")
            assert "<title>Learn" in app.page.request.get(target).text()

        # A paused server is as silent as a network that has dropped.
        served.process.send_signal(signal.SIGSTOP)
        try:
            app.see("The server is not answering")
            app.photograph()
        finally:
            served.process.send_signal(signal.SIGCONT)
        expect(app.text("The server is not answering")).to_have_count(0)
    expect(app.page.get_by_role("alertdialog")).to_contain_text("The connection to the server is lost")
    forget_faults_of_a_lost_server(app)

    # The other server has never seen this visitor, and has only the disk to go by.
    app.open(address)
    for text in ("survey.csv", "value ~ 1"):
        app.see(text)


@pytest.mark.slow
def test_a_run_outlives_a_stop_a_reload_and_the_server_and_travels_both_ways(app, address, data_folder, pool, tmp_path):
    whole_run(sample("columbus", draws=50), pool, tmp_path / "from the shell")
    of_others = set(data_folder.glob("runs/*"))
    with serving(data_folder, *OWN_COMMAND, tmp_path / "from the shell", "--workers", 1) as served:
        app.open(served.address)
        app.until(lambda: app.is_painted("lma"))
        assert app.draws("lma") == 50
        app.fit_endlessly()
        app.wait_for("sampling")
        app.see("Bayes factor")
        app.button("Stop").click()
        app.wait_for("stopped")
        stopped_at = app.draws("lma")
        app.tab("Traces")
        reach = lambda: app.model("lma trace 0", "m.data.iteration.at(-1)") or 0  # noqa: E731
        app.until(reach)
        reached = reach()
        app.button("Draw more").click()
        app.until(lambda: reach() > reached)
        app.tab("Maps")
        app.page.reload()
        app.wait_for("sampling")
        assert app.draws("lma") > stopped_at
        for text in ("R-hat", "left"):
            expect(app.card("lma")).to_contain_text(text)
        # The chains have replaced the quick maps, and the quick evidence stays until they end.
        expect(app.part(1)).to_contain_text("an approximate Bayes factor")
        expect(app.page.locator("h3.lma")).to_have_text("LMA Laplace moving average")
    expect(app.page.get_by_role("alertdialog")).to_contain_text("The connection to the server is lost")
    app.photograph()
    forget_faults_of_a_lost_server(app)

    # The other server has never seen this visitor, and has only the disk to go by.
    (own_folder,) = set(data_folder.glob("runs/*")) - of_others
    app.open(address)
    app.tab("History")
    names = app.page.get_by_role("textbox", name="Name of the run")
    expect(names).to_have_count(2)
    app.page.get_by_role("row", name="Choose Run 2").get_by_role("button", name="Open").click()
    expect(app.page.locator("[data-view=Maps]")).to_be_attached()
    app.wait_for("stopped")
    expect(app.part(3)).to_contain_text("Leave-one-out")  # it was saved with no evidence, and is weighed now
    app.tab("Files")
    archive = app.download("Run folder").rename(tmp_path / "sent.zip")
    assert read_run(archive).fit.posterior("lma").draws_per_chain == app.draws("lma") > 0
    app.tab("History")
    for left in (1, 0):
        app.button("Delete").click()
        app.button("Delete for good").click()
        expect(names).to_have_count(left)
    assert not list(own_folder.rglob("*.npz"))
    app.tab("Overview")
    app.upload(archive)
    app.until(lambda: app.is_painted("lma"))


@pytest.mark.slow
def test_under_panel_serve_with_a_login_work_follows_the_user_and_waits_its_turn(visitor, tmp_path):
    (tmp_path / "class.json").write_text(json.dumps({"first": "one", "second": "two"}))
    options = ("--basic-auth", tmp_path / "class.json", "--cookie-secret", "only for this test")
    options += ("--basic-login-template", "apps/login.html")

    def logged_in(address, user, password):
        app = visitor()
        app.page.goto(address)
        app.page.locator("[name=username]").fill(user)
        app.page.locator("[name=password]").fill(password)
        app.page.keyboard.press("Enter")
        expect(app.page.get_by_role("tab", name="Data")).to_be_visible()
        return app

    with serving(tmp_path, *PANEL_SERVE, *options, LMA_EXPLORER_JOBS="1", LMA_EXPLORER_WORKERS="1") as served:
        first = logged_in(served.address, "first", "one")
        second = logged_in(served.address, "second", "two")
        first.fit_endlessly()
        expect(first.button("Stop")).to_be_visible()
        first.tab("History")  # maps that stream take CPU
        second.button("Fit both models").click()
        expect(second.card("lma")).to_contain_text("number 1 in the queue")
        second.photograph()
        first.page.goto("about:blank")
        elsewhere = logged_in(served.address, "first", "one")
        elsewhere.button("Stop").click()
        elsewhere.wait_for("stopped")
        second.until(lambda: second.is_painted("grf"))
        for app in (first, second, elsewhere):
            app.page.goto("about:blank")
