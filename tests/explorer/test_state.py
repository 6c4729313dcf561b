import io
import tomllib
from functools import partial

import geopandas
import numpy as np
import pandas as pd
import pytest

from lma_engine.model.priors import KEYS, explicit_priors
from lma_engine.preparation.geography import read_data, read_geography
from lma_engine.preparation.problem import prepare
from lma_engine.runs.storage.saved import read_run
from lma_explorer.exports.report import report_of
from lma_explorer.exports.reproduction import as_python, as_toml
from lma_explorer.plots.backdrop import backdrop_of
from lma_explorer.state import drafts
from lma_explorer.state.formula_text import Picks, picks_of, quoted
from lma_explorer.state.library import Library
from lma_explorer.state.link_edits import with_islands_linked, with_link_toggled
from lma_explorer.state.mesh_edits import with_boundary
from lma_explorer.state.prior_text import LAW_LABELS, law_near
from lma_explorer.state.visitor import State
from tests.explorer.shown import status_bar
from tests.runs.helpers import assert_same_draws, ended, whole_run
from tests.support import SAMPLES, sample, survey, survey_analysis


def files(*paths):
    return {(SAMPLES / path).name: (SAMPLES / path).read_bytes() for path in paths}


def fitted(state):
    state.open_example("columbus")
    state.edit(draws=20, warmup=20)
    state.fit().result()
    return ended(state.runs.shown)


def test_a_wrong_edit_is_explained_and_keeps_the_map(state):
    geography = state.draft.geography
    state.edit(formula="jokr ~ 1").result()
    assert (state.draft.problem, state.draft.geography) == (None, geography)
    assert "Did you mean 'joker'" in state.draft.error
    state.edit(seed=4).result()
    assert state.draft.blamed == {"formula"}
    state.edit(formula="dayx ~ 1").result()
    assert state.draft.problem.geography is geography


def test_a_change_outdates_the_results_and_keeps_them_until_it_is_undone(state):
    run = fitted(state)
    state.edit(folds=5, draws=99, family="gaussian").result()
    assert not state.outdated
    state.edit(order=2).result()
    assert (state.changes, state.runs.shown) == ([("order", "1", "2")], run)
    state.undo().result()
    assert not state.outdated
    state.redo().result()
    assert state.outdated


def test_a_corrected_file_of_the_same_name_replaces_the_old_one_and_outdates_its_results(state):
    def upload(frame):
        state.upload({"../../survey.csv": frame.to_csv(index=False).encode()}).result()

    upload(survey())
    state.edit(formula="value ~ depth", draws=5, warmup=5)
    state.fit().result()
    upload(survey().assign(value=lambda rows: rows.value.where(rows.index != 3, 0.0)))
    assert (state.draft.table.name, state.draft.problem.dataset.response[3]) == ("survey.csv", 0)
    assert [change.key for change in state.changes] == ["data"]


def test_a_sliders_drag_is_undone_as_one_step(state):
    automatic = state.draft.geography.nodes
    for edge in (60.0, 70.0, 80.0):
        state.edit_mesh("max_edge", max_edge=edge).result()
    assert state.draft.geography.nodes < automatic
    state.undo().result()
    assert (state.draft.geography.nodes, state.editor.past) == (automatic, [])


def test_more_draws_give_what_one_longer_run_gives(state, pool):
    fitted(state)
    state.draw_more().result()
    longer = ended(state.runs.shown)
    draws = longer.problem.analysis.draws
    assert draws > 20
    assert_same_draws(longer.fit, whole_run(sample("columbus", draws=draws, warmup=20), pool).fit)
    assert_same_draws(longer.fit, state.runs.library.read(state.runs.key).fit)


def test_the_settings_of_a_deleted_run_can_still_be_fitted(state):
    first, key = fitted(state), state.runs.key
    state.open_run(key)
    state.delete_run(key).result()
    assert (state.runs.shown, state.runs.library.entries) == (None, ())
    state.fit().result()
    assert_same_draws(ended(state.runs.shown).fit, first.fit)
    assert not state.runs.unsaved


def test_one_visitor_cannot_name_anothers_run(state):
    fitted(state)
    other = State(state.runs.queue, Library("another"))
    for key in (state.runs.key, f"../{state.runs.library.folder.name}/{state.runs.key}"):
        for act in (other.open_run, other.delete_run):
            act(key).result()
            assert "no longer in the history" in other.refusal
    assert len(Library("visitor").entries) == 1
    other.close()


def test_a_run_goes_on_when_it_cannot_be_kept_and_says_so(state, tmp_path):
    (tmp_path / "runs").write_text("in the way")
    assert fitted(state).fit.finished
    assert "not being kept in the history" in status_bar(state)


def test_a_failed_run_is_shown_with_its_remedy(state):
    state.edit(alpha=4, priors={"kappa": "fixed(1e-25)", "sd": "fixed(1)"})
    state.fit().result()
    assert state.runs.shown.wait(120)
    assert "The run failed. The " in status_bar(state)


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


def test_another_sheet_can_be_chosen_and_gets_a_response_of_its_own(state):
    content = io.BytesIO()
    with pd.ExcelWriter(content) as book:
        survey(30)[["x", "y", "value"]].to_excel(book, sheet_name="spring", index=False)
        survey(35)[["x", "y", "depth"]].to_excel(book, sheet_name="autumn", index=False)
    state.upload({"seasons.xlsx": content.getvalue()}).result()
    assert state.draft.problem.facts()["rows"] == 35
    state.open_sheet("spring").result()
    assert (state.draft.problem.facts()["rows"], state.draft.arguments["formula"]) == (30, "value ~ 1")


def test_an_ambiguous_number_is_asked_about_and_read_as_answered(state):
    lines = [f"{i % 4};{i // 4};1,{230 + 7 * i % 50}" for i in range(16)]
    state.upload({"weights.csv": "\n".join(["x;y;weight", *lines]).encode()})
    state.edit(formula="weight ~ 1", family="gaussian").result()
    label = next(label for label, mark in state.draft.question.choices.items() if mark == ",")
    assert label in status_bar(state)
    state.answer(label).result()
    assert state.draft.problem.dataset.response[0] == 1.23


def test_a_neighbour_file_joins_uploaded_polygons(state):
    state.upload(files("columbus/columbus.geojson")).result()
    assert (state.draft.arguments["formula"], state.draft.problem.facts()["edges"]) == ("CRIME ~ 1", 118)
    state.upload(files("columbus/columbus.gal")).result()
    state.edit(id="POLYID").result()
    assert state.draft.problem.facts()["edges"] == 115


def test_a_link_toggled_twice_leaves_no_edit_and_an_island_is_linked_to_what_it_touches(state):
    state.open_example("nc_sids")
    for _ in range(2):
        state.revise(lambda draft: with_link_toggled(draft, "Ashe", "Dare")).result()
    assert state.draft.arguments["link_areas"] is state.draft.arguments["unlink_areas"] is None
    for neighbour in ("Alleghany", "Wilkes", "Watauga"):
        state.revise(lambda draft, other=neighbour: with_link_toggled(draft, "Ashe", other)).result()
    assert len(state.draft.geography.space.islands) == 1
    state.revise(with_islands_linked).result()
    assert state.draft.problem.facts()["edges"] == 245 - 2


@pytest.mark.parametrize("key", ["range", "sd", "sigma2"])
def test_a_picked_law_starts_at_the_present_median(state, key):
    problem = state.draft.problem
    name = KEYS[key].parameters[0]
    present = problem.models["grf"].priors[name]
    for law in list(LAW_LABELS)[1:]:
        picked = explicit_priors({key: law_near(law, key, present, problem)})[name]
        np.testing.assert_allclose(picked.quantile(0.5), present.quantile(0.5), rtol=0.06, err_msg=law)


def test_pickers_and_formula_text_agree():
    picks = Picks(quoted("total + p"), True, ("I(a + b)", quoted("depth (m)"), quoted("log")))
    assert picks.formula() == "log(`total + p`) ~ I(a + b) + `depth (m)` + `log`"
    assert picks_of(picks.formula()) == picks


def test_more_draws_after_a_cross_validation_score_the_folds_again(state):
    fitted(state)
    state.edit(folds=2)
    state.cross_validate().result()
    first = ended(state.runs.shown).comparison
    state.draw_more().result()
    second = ended(state.runs.shown).comparison
    assert second.problem.analysis.draws == state.draft.arguments["draws"] > first.problem.analysis.draws
    assert second.totals("lma")["log_score_error"] < first.totals("lma")["log_score_error"]


def test_a_boundary_drawn_around_every_site_of_a_continent_holds_them_all(state):
    frame = (
        survey()
        .assign(lon=lambda rows: -98 + 3.2 * rows.x, lat=lambda rows: 36.3 + 1.6 * rows.y)
        .drop(columns=["x", "y"])
    )
    frame.loc[0, ["lon", "lat"]] = [-82, 36.3]
    state.upload({"wide.csv": frame.to_csv(index=False).encode()}).result()
    screen = backdrop_of(state.draft.geography).screen
    drawn = screen.from_user([(-99, 36), (-65, 36), (-65, 50), (-99, 50)])
    for corners, fits in ((screen.to_user(drawn), False), (screen.ring_to_user(drawn), True)):
        state.revise(partial(with_boundary, corners=corners)).result()
        assert (state.draft.problem is not None) == fits


def test_areas_with_no_shapes_are_said_to_be_a_diagram_and_have_no_transect(state):
    table = geopandas.read_file(SAMPLES / "columbus/columbus.geojson")[["POLYID", "CRIME"]]
    state.upload({"crime.csv": table.to_csv(index=False).encode()} | files("columbus/columbus.gal"))
    state.edit(id="POLYID", draws=20, warmup=20)
    state.fit().result()
    report = report_of(ended(state.runs.shown))
    assert "Its positions are not places" in report
    assert "Transect" not in report


def test_keep_survives_edits_a_saved_run_and_the_exports(state, tmp_path):
    state.upload({"survey.csv": survey().to_csv(index=False).encode()})
    state.edit(formula="value ~ depth", keep="kind != 'bog'", fields=("grf",), chains=1, draws=5, warmup=5).result()
    table, wanted = state.draft.geography.table, np.flatnonzero(survey().kind != "bog").tolist()
    state.edit_mesh(max_edge=3.0).result()
    assert state.draft.geography.table is table
    state.fit().result()
    run = ended(state.runs.shown)
    assert tomllib.loads(as_toml(run))["data"]["keep"] == "kind != 'bog'"
    assert "keep=\"kind != 'bog'\"," in as_python(run)
    run.save(tmp_path / "run", False)
    assert read_run(tmp_path / "run").problem.dataset.kept.tolist() == wanted
    rows = pd.read_csv(tmp_path / "run/grf.rows.csv")
    assert (len(rows), rows.row[rows.status == "fitted"].tolist()) == (40, wanted)

    state.restore_settings()
    state.edit(keep="depth >").result()
    assert (state.draft.blamed, state.draft.mapped is not None) == ({"keep"}, True)
    state.edit(keep=None).result()
    assert (state.draft.problem.dataset.fitted.sum(), state.outdated) == (40, True)


def test_the_draft_of_a_run_of_version_1_is_read_as_a_new_analysis_is(tmp_path):
    analysis = survey_analysis(formula="value ~ I((x > 5) + (y > 4))", fields=["grf"])
    old = prepare(analysis, read_geography(analysis, read_data(analysis, as_version_1=True)))
    new = drafts.from_problem(old, tmp_path).problem
    assert (old.dataset.design[:, 1].max(), new.dataset.design[:, 1].max()) == (1, 2)


def test_the_pickers_keep_rs_terms_whole():
    picks = picks_of("cbind(k, n - k) ~ I(kind == 'a)+b') + offset(log(a + b)) + {x + y}")
    assert picks == ("cbind(k, n - k)", False, ("I(kind == 'a)+b')", "offset(log(a + b))", "{x + y}"))
