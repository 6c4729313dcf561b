import pytest

from lma_explorer.formula_text import Picks, picks_of, quoted
from lma_explorer.plots.tables import preview
from lma_explorer.state import State
from tests.support import SAMPLES, survey


@pytest.fixture
def state(pool):
    opened = State(pool)
    yield opened
    opened.close()


def files(*paths):
    return {(SAMPLES / path).name: (SAMPLES / path).read_bytes() for path in paths}


def test_it_opens_on_an_example_that_can_be_fitted(state):
    assert (state.draft.example, state.draft.problem.facts()["rows"]) == ("sic2004", 200)


def test_a_wrong_edit_is_explained_and_keeps_the_map(state):
    geography = state.draft.geography
    state.edit(formula="jokr ~ 1").result()
    assert (state.draft.problem, state.draft.geography) == (None, geography)
    assert "Did you mean 'joker'" in state.draft.error
    state.edit(formula="dayx ~ 1").result()
    assert state.draft.problem.geography is geography


def test_a_change_outdates_the_results_and_keeps_them_until_it_is_undone(state):
    state.open_example("columbus")
    state.edit(draws=20)
    state.fit().result()
    run = state.run
    assert run.job.wait(120)
    assert not state.outdated
    state.edit(order=2).result()
    assert (state.outdated, state.run) == (True, run)
    state.edit(order=None).result()
    assert not state.outdated


def test_a_bad_upload_leaves_the_work_as_it_was(state):
    draft = state.draft
    for upload in (
        {"empty.csv": b""},
        {"notes.pdf": b"x"},
        {"a.dbf": b"x"},
        {"m.json": b'{"triangles": 1}'},
        files("columbus/columbus.gal"),
    ):
        state.upload(upload).result()
        assert state.draft is draft, upload.keys()
        assert state.refusal


def test_a_corrected_file_of_the_same_name_replaces_the_old_one(state):
    for rows in (30, 35):
        state.upload({"../../survey.csv": survey(rows).to_csv(index=False).encode()}).result()
        assert (state.draft.table.name, state.draft.problem.facts()["rows"]) == ("survey.csv", rows)


def test_a_neighbour_file_joins_uploaded_polygons(state):
    state.upload(files("columbus/columbus.geojson")).result()
    assert (state.draft.arguments["formula"], state.draft.problem.facts()["edges"]) == ("CRIME ~ 1", 118)
    state.upload(files("columbus/columbus.gal")).result()
    assert "Choose the area id" in state.draft.error
    state.edit(id="POLYID").result()
    assert state.draft.problem.facts()["edges"] == 115


def test_pickers_and_formula_text_agree():
    picks = Picks(quoted("total + p"), True, ("I(a + b)", quoted("depth (m)"), quoted("log")))
    assert picks.formula() == "log(`total + p`) ~ I(a + b) + `depth (m)` + `log`"
    assert picks_of(picks.formula()) == picks


def test_names_and_cells_stay_text():
    assert "<b" not in preview(survey(2).assign(**{"<b>": "<b onclick=x>"}))
