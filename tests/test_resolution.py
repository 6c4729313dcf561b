import numpy as np
import pandas as pd
import pytest

import lma_engine as lma
from lma_engine.preparation.problem import prepare
from lma_engine.results.checks import run_checks
from lma_engine.results.mesh_advice import advised_mesh
from lma_engine.runs.storage import checkpoint
from lma_engine.runs.storage.saved import read_run
from tests.runs.helpers import whole_run
from tests.support import posterior_of, sample, survey, survey_analysis


def plots(width=1000.0):
    """Return three plots, hundreds of kilometres apart, with a field that varies within each."""
    rng = np.random.default_rng(0)
    within = rng.uniform(0, width, (150, 2))
    frame = pd.DataFrame(within + np.repeat([[0, 0], [3e5, 1e5], [1e5, 4e5]], 50, axis=0), columns=["x", "y"])
    frame["truth"] = np.sin(5 * within[:, 0] / width) + np.cos(4 * within[:, 1] / width)
    return frame.assign(value=frame.truth + rng.normal(0, 0.1, 150))


def notes_on(analysis, subject):
    return [note for note in prepare(analysis).notes if subject in note]


def range_prior(problem):
    return problem.models["grf"].priors["kappa"].text


def usual_range_prior(frame):
    priors = {"range": f"pc({diagonal(frame) / 20}, 0.05)"}
    return prepare(survey_analysis(frame, formula="value ~ 1", mesh=None, priors=priors))


def diagonal(frame):
    return np.hypot(np.ptp(frame.x), np.ptp(frame.y))


def test_the_defaults_resolve_tight_clusters_far_apart():
    frame = plots()
    posterior = posterior_of(lma.Analysis(data=frame, formula="value ~ 1", warmup=100), "grf", 100)
    assert np.sqrt(np.mean((posterior.predictor[0] - frame.truth) ** 2)) < 0.1
    assert posterior.medians()["sigma"] == pytest.approx(0.1, abs=0.04)
    assert 1000 < posterior.problem.cluster_scale < 3000
    (note,) = [note for note in posterior.problem.notes if "clusters" in note or "prior" in note]
    assert range_prior(posterior.problem) in note
    assert not advised_mesh([posterior])


def test_clusters_that_a_cutoff_merges_are_advised_the_automatic_mesh():
    analysis = lma.Analysis(data=plots(), formula="value ~ 1", warmup=50, mesh={"cutoff": 3000})
    (note,) = notes_on(analysis, "tight clusters")
    posterior = posterior_of(analysis, "grf", 50)
    check = {check.name: check for check in run_checks(posterior)}["Mesh against range"]
    assert not check.passed
    assert note in check.text
    assert posterior.problem.cluster_scale == 0
    advised = posterior.problem.analysis.mesh.changed(advised_mesh([posterior]))
    np.testing.assert_array_equal(
        prepare(analysis.replace(mesh=advised)).geography.positions,
        prepare(analysis.replace(mesh=None)).geography.positions,
    )


def test_clusters_too_small_for_any_cutoff_are_to_be_fitted_alone():
    (note,) = notes_on(lma.Analysis(data=plots(width=3.0), formula="value ~ 1"), "tight clusters")
    assert "fit it alone" in note


def test_a_mesh_that_would_be_too_large_is_not_advised():
    posterior = posterior_of(survey_analysis(priors={"range": "fixed(0.02)"}, warmup=10), "grf", 10)
    assert "fit a smaller area" in {check.name: check for check in run_checks(posterior)}["Mesh against range"].text
    assert not advised_mesh([posterior])


@pytest.mark.parametrize("layout", ["scattered", "tracks", "pairs", "a_minority", "large_clusters"])
def test_other_layouts_keep_the_usual_prior_on_the_range(layout):
    rng = np.random.default_rng(0)
    along = np.linspace(0, 1, 100)
    points = {
        "scattered": rng.random((200, 2)),
        "tracks": np.vstack([np.column_stack([along, np.full(100, k / 4)]) for k in range(4)]),
        "pairs": np.repeat(rng.random((100, 2)), 2, axis=0) + rng.normal(0, 1e-3, (200, 2)),
        "a_minority": np.vstack([rng.random((150, 2)), rng.normal(0.5, 0.003, (60, 2))]),
        "large_clusters": np.repeat([[0, 0], [1, 0.3], [0.4, 1]], 60, axis=0) + 0.2 * rng.random((180, 2)),
    }[layout]
    frame = pd.DataFrame(points, columns=["x", "y"]).assign(value=rng.normal(size=len(points)))
    problem = prepare(survey_analysis(frame, formula="value ~ 1", mesh=None))
    assert range_prior(problem) == range_prior(usual_range_prior(frame))


def test_places_that_are_only_to_be_predicted_do_not_hide_the_clusters():
    grid = pd.DataFrame(np.indices((15, 15)).reshape(2, -1).T * 2e4 + 5e3, columns=["x", "y"])
    assert 1000 < prepare(lma.Analysis(data=pd.concat([plots(), grid]), formula="value ~ 1")).cluster_scale < 3000


@pytest.mark.filterwarnings("ignore::lma_engine.ConvergenceWarning")
def test_a_run_keeps_its_prior_and_its_mesh_whichever_release_began_it(pool, tmp_path, monkeypatch):
    analysis = lma.Analysis(data=plots(), formula="value ~ 1", fields=["grf"], chains=1, warmup=20, draws=10)
    new = whole_run(analysis, pool, tmp_path / "new")
    assert read_run(tmp_path / "new").problem.cluster_scale == new.problem.cluster_scale > 0
    with pytest.raises(lma.InputError, match=r"mesh\.min_angle is 21"):
        whole_run(analysis.replace(mesh={"min_angle": 21}), pool, tmp_path / "new", resume=True)

    # An earlier release refined to 21 degrees, saw no clusters, and saved no word of them.
    with monkeypatch.context() as earlier:
        earlier.setattr("lma_engine.preparation.problem.cluster_scale", lambda *_: 0.0)
        old = whole_run(analysis.replace(mesh={"cutoff": 50}), pool, tmp_path / "old")
    header, arrays = checkpoint._read(space := tmp_path / "old/checkpoint/space.npz")
    del header["cluster_scale"]
    checkpoint._write(space, header, arrays)
    assert prepare(analysis.replace(mesh={"cutoff": 50})).cluster_scale > 0
    resumed = whole_run(analysis.replace(draws=20), pool, tmp_path / "old", resume=True)
    assert range_prior(resumed.problem) == range_prior(usual_range_prior(plots()))
    np.testing.assert_array_equal(resumed.problem.geography.positions, old.problem.geography.positions)
    np.testing.assert_array_equal(resumed.fit.posterior("grf").draws[:, :10], old.fit.posterior("grf").draws)


@pytest.mark.parametrize(
    "analysis", [sample("sic2004"), sample("prevalence"), survey_analysis(survey(3000), mesh=None)], ids=range(3)
)
def test_ordinary_surveys_get_no_warning(analysis):
    assert not notes_on(analysis, "tight clusters") + notes_on(analysis, "The prior")


@pytest.mark.parametrize(
    ("priors", "words"),
    [
        ({"range": "pc(10, 0.05)"}, "near 43 m, but the mesh's edges"),
        ({"range": "fixed(2000)"}, "near 2,000 m, but the mesh's edges"),
        ({"kappa": "halfnormal(1)"}, "near 4.2 m, but the mesh's edges"),
        ({"range": "pc(3e6, 0.05)"}, "but the whole mesh is only"),
    ],
)
def test_a_prior_in_the_wrong_unit_gets_a_warning_in_the_unit_of_the_crs(priors, words):
    frame = survey().assign(x=lambda f: 5e5 + 1000 * f.x, y=lambda f: 5e6 + 1000 * f.y)
    analysis = lma.Analysis(data=frame, formula="value ~ 1", crs="EPSG:32633", mesh={"max_edge": 2500}, priors=priors)
    (note,) = notes_on(analysis, "The prior")
    assert words in note


@pytest.mark.parametrize(("reach", "words"), [(0.5, r"too coarse .* \(max_edge\) to 0.12"), (500, "Widen the margin")])
def test_a_simulation_says_when_its_mesh_cannot_show_the_range(reach, words):
    with pytest.warns(UserWarning, match=words):
        lma.simulate(survey_analysis(), "grf", {"range": reach, "sd": 1})


@pytest.mark.filterwarnings("error")
def test_a_simulation_on_a_mesh_that_suits_it_is_silent():
    assert lma.simulate(survey_analysis(), "grf", {"range": 8, "sd": 1}).parameters["range"] == pytest.approx(8)


@pytest.mark.parametrize(
    ("crs", "unit", "projection", "name"),
    [
        ("EPSG:4326", None, "azimuthal equidistant about longitude 5.", "km"),
        ("EPSG:32633", None, "WGS 84 / UTM zone 33N (EPSG:32633)", "m"),
        ("EPSG:32633", 1000, "WGS 84 / UTM zone 33N", "km"),
        ("EPSG:32633", 100, "WGS 84 / UTM zone 33N", "units of 100 m"),
        ("EPSG:2263", None, "NAD83 / New York Long Island", "ft"),
        ("+proj=utm +zone=9 +units=km", None, "Transverse Mercator", "km"),
        ("none", None, "planar as given", "units"),
    ],
)
def test_the_facts_name_the_projection_and_the_unit(crs, unit, projection, name):
    facts = prepare(survey_analysis(crs=crs, unit=unit, mesh=None)).facts()
    assert facts["projection"].startswith(projection)
    assert facts["unit"] == name
