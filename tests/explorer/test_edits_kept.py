"""No edit is lost unannounced, and an error is shown under the control that it is about."""

from functools import partial

import geopandas
import numpy as np
import pandas as pd
import pytest

from lma_explorer.state import mesh_edits
from lma_explorer.state.link_edits import with_link_toggled
from lma_explorer.state.model_edits import with_family
from lma_explorer.state.place_edits import with_crs, with_id
from lma_explorer.views.model_step import ModelStep
from tests.explorer.shown import press, status_bar
from tests.support import SAMPLES, survey

SHORE = np.array([(-1, -1), (11, -1), (11, 9), (-1, 9)], float)
LAKE = np.array([(-0.9, -0.9), (-0.2, -0.9), (-0.2, -0.2)])


def upload(state, frame, name="survey.csv"):
    state.upload({name: frame.to_csv(index=False).encode()}).result()


def drawn(state):
    upload(state, survey())
    state.revise(partial(with_crs, crs="none"))
    state.revise(partial(mesh_edits.with_boundary, corners=SHORE))
    state.revise(partial(mesh_edits.with_hole, corners=LAKE)).result()
    assert (state.draft.error, state.notice) == ("", "")
    return state.draft.mesh


def test_links_follow_their_areas_to_another_id(state):
    state.upload({"counties.geojson": (SAMPLES / "nc_sids/nc_sids.geojson").read_bytes()}).result()
    counties = geopandas.read_file(SAMPLES / "nc_sids/nc_sids.geojson")
    row = counties.NAME.tolist().index
    areas = state.draft.geography.places
    for first, second in (("Ashe", "Dare"), ("Ashe", "Wilkes")):
        ends = [areas.labels[areas.area_of_row[row(name)]] for name in (first, second)]
        state.revise(partial(with_link_toggled, first=ends[0], second=ends[1]))
    state.revise(partial(with_id, column="NAME")).result()
    edits = [set(*state.draft.arguments[key]) for key in ("link_areas", "unlink_areas")]
    assert (edits, state.notice) == ([{"Ashe", "Dare"}, {"Ashe", "Wilkes"}], "")


def test_a_crs_keeps_what_was_drawn_and_converts_the_lengths(state):
    mesh = drawn(state)
    state.edit_mesh(max_edge=2.0)
    state.edit(priors={"range": "pc(1, 0.05)"})
    state.revise(partial(with_crs, crs="EPSG:4326")).result()
    assert state.draft.mesh == mesh | {"max_edge": pytest.approx(2 * 111, rel=0.01)}
    assert state.draft.problem is not None
    assert state.notice == "Lengths are now in other units, so check your prior on the range."
    state.revise(partial(with_crs, crs="EPSG:0")).result()
    assert "is not a known CRS" in state.refusal
    assert state.draft.arguments["crs"] == "EPSG:4326"


def test_a_side_effect_is_announced_and_can_be_undone_and_a_plain_removal_is_not(state):
    mesh = drawn(state)
    state.edit_mesh(outline="concave", boundary=None).result()
    assert state.notice == "That change dropped your boundary."
    press(state, "Undo")
    assert (state.draft.mesh, state.notice) == (mesh, "")
    state.edit(mesh={}).result()
    assert state.notice == ""
    state.edit(formula="count ~ 1", family="poisson", exposure="effort", priors={"sd": "halfnormal(1)"})
    state.revise(partial(with_family, name="gaussian")).result()
    assert state.notice == "That change dropped the exposure."
    state.edit(priors={"xi": "halfnormal(1)"}).result()
    assert state.notice == ""
    state.edit(priors={"range": "pc(1, 0.05)"}).result()
    assert state.notice == "That change dropped your prior on “Gaussian noise scale (ξ)”."


def test_a_neighbour_file_announces_the_links_that_it_replaces(state):
    state.open_example("columbus")
    state.revise(partial(with_link_toggled, first="1", second="40"))
    state.upload({"columbus.gal": (SAMPLES / "columbus/columbus.gal").read_bytes()}).result()
    assert state.notice == "That change dropped 1 edited link."


def test_other_data_announce_unfitted_changes_and_only_those(state):
    state.open_example("columbus").result()
    assert state.notice == ""
    state.edit(order=2)
    upload(state, survey())
    assert "columbus.geojson were not fitted" in state.notice
    press(state, "Undo")
    assert state.draft.arguments["order"] == 2


def test_an_error_that_a_change_only_uncovers_is_not_laid_on_it(state):
    table = geopandas.read_file(SAMPLES / "columbus/columbus.geojson")[["POLYID", "CRIME"]]
    gal = (SAMPLES / "columbus/columbus.gal").read_bytes()
    state.upload({"crime.csv": table.to_csv(index=False).encode(), "columbus.gal": gal})
    state.edit(id="CRIME").result()
    assert state.draft.geography is None
    state.edit(formula="CRIM ~ 1")
    state.edit(id="POLYID").result()
    assert "for the response" in state.draft.error
    assert state.draft.blamed == {"formula"}
    state.edit(formula="round(CRIME) ~ 1", family="poisson", exposure="people")
    state.edit(formula="POLYID ~ 1").result()
    assert state.draft.blamed == {"exposure"}


def test_the_verdict_on_a_run_does_not_stand_over_other_settings_or_other_data(state):
    upload(state, survey())
    state.edit(method="quick", fields=("grf",))
    state.fit().result()
    assert state.runs.shown.wait(120)
    assert 'class="good' in status_bar(state)
    state.edit(formula="value ~ depth").result()
    assert "earlier settings" in status_bar(state)
    assert 'class="good' not in status_bar(state)
    upload(state, survey(30), "other.csv")
    assert "data-field" not in status_bar(state)


def test_strata_are_offered_where_rows_share_a_place_and_go_with_their_exposure(state):
    step = ModelStep(state)
    rows = survey()[["x", "y", "count", "effort"]]
    for frame, is_offered in ((rows, False), (pd.concat([rows.assign(age=age) for age in ("young", "old")]), True)):
        upload(state, frame, f"{len(frame)}.csv")
        step.refresh()
        assert (step.exposure, step.widgets["strata"].visible) == ("effort", is_offered)
    step.strata = ["age"]
    state.edit().result()
    assert list(state.draft.problem.analysis.strata) == ["age"]
    step.exposure = ""
    state.edit_mesh().result()
    step.refresh()
    assert (state.draft.error, step.strata, step.widgets["strata"].visible) == ("", [], False)
