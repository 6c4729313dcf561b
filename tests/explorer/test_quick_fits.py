"""Previews, live fits and follow-ups, as the state keeps them."""

import io
import threading
from concurrent.futures import Future

import pandas as pd
import pytest
import rasterio

from lma_engine.approximation.quick_fit import quick_fit
from lma_engine.errors import SamplingError
from lma_engine.runs.execution.fair_queue import FairQueue
from lma_engine.runs.execution.tasks import Task
from lma_explorer.exports.catalogue import exports_of
from lma_explorer.exports.report import report_of
from lma_explorer.state.library import Library
from lma_explorer.state.quick_fits import deserves_a_preview
from lma_explorer.state.visitor import State
from lma_explorer.views.history_tab import HistoryTab
from lma_explorer.views.maps_tab import MapsTab
from tests.explorer.shown import status_bar
from tests.runs.helpers import ended, wait_until


class Gate:
    """An executor that can hold chains back after their first segment, and fail quick fits."""

    obstacle = ""

    def __init__(self, pool):
        self.pool = pool
        self.size = pool.size
        self.quick_fits = []
        self.holds_chains = False
        self.fails_quick_fits = False

    def submit(self, task):
        if isinstance(task, Task):
            return Future() if self.holds_chains and task.state.done else self.pool.submit(task)
        if task.function is quick_fit:
            self.quick_fits.append(task.arguments[0])
            if self.fails_quick_fits:
                (future := Future()).set_exception(SamplingError("No sites."))
                return future
        return self.pool.submit(task)


@pytest.fixture
def gate(pool):
    return Gate(pool)


@pytest.fixture
def state(gate, tmp_path, monkeypatch):
    monkeypatch.setenv("LMA_EXPLORER_DATA", str(tmp_path))
    opened = State(FairQueue(gate, 1), Library("visitor"))
    opened.open_example("columbus").result()
    yield opened
    opened.close()


def fitted(state, **settings):
    state.edit(**settings)
    state.fit().result()
    run = ended(state.runs.shown)
    state.runs.library.refresh()
    return run


def test_a_preview_is_not_replaced_by_a_warm_up(state, gate):
    gate.holds_chains = True
    state.edit(warmup=10**6)
    state.fit().result()
    wait_until(lambda: state.runs.to_answer() and state.runs.shown.fit.posterior("lma").started)
    assert [each.is_approximate for each in state.runs.posteriors().values()] == [True, True]
    assert status_bar(state).count(">approximate<") == 2


def test_a_preview_that_fails_leaves_the_chains_to_answer(state, gate):
    gate.fails_quick_fits = True
    assert fitted(state).fit.finished
    assert str(state.runs.preview.error) == "No sites."
    assert [each.is_approximate for each in state.runs.to_answer().values()] == [False, False]
    assert "failed" not in status_bar(state)


def test_there_is_no_preview_or_live_fit_that_would_hold_a_worker_for_long(state, gate):
    assert deserves_a_preview(state.draft.problem)
    state.open_example("sic2004")
    state.edit(alpha=4)
    state.edit_mesh(max_edge=4.0)
    state.set_live(True).result()
    assert not deserves_a_preview(state.draft.problem)
    assert "too large to refit live" in status_bar(state)
    assert gate.quick_fits == []


def test_live_fits_wait_their_turn_and_skip_to_the_latest_change(state, gate):
    another_visitor = state.runs.queue.join()
    state.edit(fields=("grf",))
    state.set_live(True)
    for sd in (5, 6, 7):
        state.edit(priors={"sd": f"fixed({sd})"}).result()
    assert (gate.quick_fits, state.runs.shown) == ([], None)
    assert "number 1 in the queue" in status_bar(state)
    state.runs.queue.leave(another_visitor)
    wait_until(lambda: not state.is_catching_up)
    assert len(gate.quick_fits) == 2
    assert state.runs.posteriors()["grf"].medians()["sd"] == pytest.approx(7)
    assert (state.outdated, Library("visitor").entries) == (False, ())

    state.run_chains().result()
    assert not ended(state.runs.shown).fit.posterior("grf").is_approximate
    assert (len(gate.quick_fits), len(Library("visitor").entries)) == (2, 1)


def test_cross_validating_a_live_fit_starts_a_run_that_is_kept(state):
    state.edit(fields=("grf",), warmup=20, draws=20, folds=2)
    state.set_live(True).result()
    wait_until(lambda: state.runs.is_live)
    state.cross_validate().result()
    assert ended(state.runs.shown).comparison.problem.analysis.method == "collapsed"
    assert len(Library("visitor").entries) == 1


def test_a_live_fit_does_not_replace_a_run_begun_since(state):
    state.edit(fields=("grf",), warmup=20, draws=20)
    state.set_live(True)
    run = fitted(state)
    wait_until(lambda: state.live.in_flight is None)
    assert (state.runs.shown, state.runs.is_live) == (run, False)


def test_exact_results_outlast_a_live_change_that_is_undone_or_is_of_the_sampler_alone(state):
    run = fitted(state, fields=("grf",), warmup=20, draws=20)
    another_visitor = state.runs.queue.join()
    state.set_live(True)
    state.edit(order=2)
    state.undo()
    state.edit(warmup=30).result()
    state.runs.queue.leave(another_visitor)
    wait_until(lambda: state.live.in_flight is None)
    assert (state.runs.shown, state.outdated, state.is_catching_up) == (run, True, False)


def test_a_live_fit_that_fails_says_so_once_and_the_results_are_outdated(state, gate):
    fitted(state, fields=("grf",), warmup=20, draws=20)
    gate.fails_quick_fits = True
    state.set_live(True)
    state.edit(order=2).result()
    wait_until(lambda: state.outdated and state.live.in_flight is None)
    assert "The live fit failed. No sites." in status_bar(state)
    assert len(gate.quick_fits) == 1


def test_a_wait_for_results_to_be_written_is_explained(state, monkeypatch):
    may_write = threading.Event()
    monkeypatch.setattr("lma_engine.runs.run.write_results", lambda *_: may_write.wait())
    state.edit(fields=("grf",), warmup=20, draws=20)
    state.fit().result()
    try:
        state.runs.shown.fit.wait()
        state.draw_more()
        wait_until(lambda: "Writing the results, and then going on." in status_bar(state))
    finally:
        may_write.set()


def test_with_one_field_there_is_no_answer(state):
    run = fitted(state, fields=("grf",), method="quick")
    (tab := MapsTab(state)).refresh()
    assert [part.visible for part in tab.layout] == [False, True]
    assert "Are the tails heavy?" not in report_of(run)


def test_the_report_opens_with_the_answer_and_every_export_of_a_quick_fit_is_marked(state):
    state.open_example("nc_sids")
    run = fitted(state, method="quick")
    opening = report_of(run).partition("<body>")[2].partition("<h2>")[0]
    for text in ("Are the tails heavy?", "Where?", "Does it matter?", "every result in this report is approximate"):
        assert text in opening
    exports = exports_of(run)
    assert "traces.png" not in exports
    for name in ("rows.csv", "areas.csv"):
        assert pd.read_csv(io.BytesIO(exports[name].make())).approximate.all()
    with rasterio.open(io.BytesIO(exports["layers.tif"].make())) as raster:
        assert raster.tags()["approximate"] == "true"


def test_the_history_says_why_runs_cannot_be_ranked(state):
    fitted(state, fields=("grf",), method="quick")
    fitted(state, formula="HOVAL ~ 1")
    tab = HistoryTab(state)
    for entry in state.runs.library.entries:
        tab.layout[1]._handle_msg([f"tick:{entry.key}", "on"])
    tab._rank.clicks += 1
    wait_until(lambda: tab.refresh() or "cannot be ranked" in tab.layout[1].text)
    assert "they are of other responses, HOVAL and CRIME" in tab.layout[1].text


def test_a_follow_up_waits_its_turn_and_goes_with_its_run(state, gate):
    fitted(state, method="quick")
    state.runs.queue.join()
    state.follow_up("errors").result()
    asked = state.runs.follow_ups.asked["errors"]
    assert "number 1 in the queue" in state.runs.follow_ups.obstacle
    state.delete_run(state.runs.key).result()
    assert asked.wait(60)
    assert (asked.ranking, state.runs.follow_ups.asked, len(gate.quick_fits)) == (None, {}, 2)
