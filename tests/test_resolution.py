import re

import numpy as np
import pandas as pd
import pytest

import lma_engine as lma
from lma_engine.preparation.problem import prepare
from lma_engine.results.checks import run_checks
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


def test_tight_clusters_get_a_cutoff_and_a_prior_that_resolve_them():
    frame = plots()
    analysis = lma.Analysis(data=frame, formula="value ~ 1", warmup=100)
    (note,) = notes_on(analysis, "tight clusters")
    cutoff, prior = re.search(r'\(cutoff\) to ([\d.]+), and the range\'s prior to "(.*)"', note).groups()
    check = {check.name: check for check in run_checks(posterior_of(analysis, "grf", 50))}["Mesh against range"]
    assert not check.passed
    assert note in check.text

    advised = posterior_of(analysis.replace(mesh={"cutoff": float(cutoff)}, priors={"range": prior}), "grf", 100)
    assert np.sqrt(np.mean((advised.predictor[0] - frame.truth) ** 2)) < 0.12
    assert not [note for note in advised.problem.notes if "clusters" in note or "prior" in note]


def test_clusters_too_small_for_any_cutoff_are_to_be_fitted_alone():
    (note,) = notes_on(lma.Analysis(data=plots(width=10.0), formula="value ~ 1"), "tight clusters")
    assert "fit it alone" in note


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
