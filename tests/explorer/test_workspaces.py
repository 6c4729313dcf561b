"""Each browser tab has work of its own, which outlives the server."""

from functools import partial

import numpy as np
import pytest

from lma_explorer.serving import server as serving
from lma_explorer.state import mesh_edits
from tests.runs.helpers import ended
from tests.support import SAMPLES, survey


class Borrowed:
    """The tests' pool, which no server may close."""

    def __init__(self, pool):
        self._pool = pool

    def __getattr__(self, name):
        return getattr(self._pool, name)

    def close(self):
        pass


@pytest.fixture
def start_server(pool, tmp_path, monkeypatch):
    monkeypatch.setenv("LMA_EXPLORER_DATA", str(tmp_path))
    monkeypatch.setattr(serving, "executor_for", lambda *_: Borrowed(pool))
    monkeypatch.setattr(serving, "_give_freed_arrays_back", lambda: None)
    servers = []

    def start(*arguments):
        for server in servers:
            server.close()
        servers.append(serving.Server(*arguments))
        return servers[-1]

    yield start
    servers[-1].close()


def opened(server, visitor="visitor"):
    """Return the state of a new tab that stays open."""
    state = server.state_for(visitor, server.workspace_for(visitor))
    state.editors.add(lambda: True)
    state.edit().result()
    return state


def upload(state, name="survey.csv"):
    state.upload({name: survey().to_csv(index=False).encode()}).result()


def test_unfitted_work_survives_a_restart_and_needless_uploads_do_not(start_server, tmp_path):
    state = opened(start_server())
    upload(state, "first.csv")
    upload(state)
    state.revise(partial(mesh_edits.with_boundary, corners=np.array([(-1, -1), (11, -1), (11, 9), (-1, 9.0)])))
    state.edit(formula="valeu ~ depth", priors={"sd": "halfnormal(1)"}, fields=("lma",)).result()
    server = start_server()
    again = opened(server)
    assert (again.draft.arguments, again.draft.error) == (state.draft.arguments, state.draft.error)
    assert [path.name for path in tmp_path.rglob("*.csv")] == ["survey.csv"]
    assert opened(server, "another").draft.example == "sic2004"
    assert opened(start_server(SAMPLES / "columbus/analysis.toml")).draft.table.name == "columbus.geojson"


def test_work_whose_file_has_gone_says_so(start_server):
    state = opened(start_server())
    upload(state)
    server = start_server()
    state.draft.arguments["data"].unlink()
    again = server.state_for("visitor", server.workspace_for("visitor"))
    assert "could not be brought back" in again.refusal
    assert again.draft.example == "sic2004"


def test_tabs_have_their_own_analyses_and_one_history(start_server):
    server = start_server()
    first = opened(server)
    second = opened(server)
    first.open_example("columbus")
    first.edit(draws=10**6, warmup=10, method="gibbs", chains=1, fields=("grf",))
    first.fit().result()
    assert (second.draft.example, second.runs.shown) == ("sic2004", None)
    (entry,) = second.runs.library.entries
    for act in (second.open_run, second.delete_run):
        act(entry.key).result()
        assert "going on in another tab" in second.refusal
    first.runs.stop()
    ended(first.runs.shown)
    second.open_run(entry.key).result()
    assert second.draft.table.name == "columbus.geojson"
    assert opened(start_server()).runs.key == entry.key


def test_a_copy_of_a_tab_does_not_need_the_files_of_the_first(start_server):
    server = start_server()
    first = opened(server)
    upload(first)
    second = opened(server)
    second.copy_from(first).result()
    first.draft.arguments["data"].unlink()
    assert second.draft.arguments["data"].exists()
    assert second.draft.problem.facts()["rows"] == 40
