"""Before a fit: the guessed response, the variogram, and tables for a spreadsheet."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from lma_engine import Analysis
from lma_engine.data.formats.files import read_table
from lma_engine.data.rows.suggestions import likely_response, suggested_family
from lma_engine.preparation.problem import prepare
from lma_engine.preparation.variogram import empirical_variogram
from lma_explorer.plots.first_look import first_look
from lma_explorer.plots.spreadsheets import as_pasted, as_workbook
from tests.support import survey, survey_analysis


@pytest.mark.parametrize(
    "name",
    [
        "POP2010",
        "total_pop",
        "BIR74",
        "expected",
        "SampleID",
        "GEOID10",
        "POLYID",
        "plot_no",
        "FIPS",
        "UTM_E",
        "Latitude",
    ],
)
def test_a_coordinate_an_id_or_a_population_is_never_the_guess(name):
    frame = survey()[["x", "y"]].assign(**{name: (survey().depth * 1000).round()})
    assert likely_response(read_table(frame)) is None
    assert likely_response(read_table(frame.assign(zinc=survey().value))) == "zinc"


@pytest.mark.parametrize("name", ["acid", "SID74", "poplar", "cases_per_pop", "birds"])
def test_a_name_that_only_resembles_one_can_be(name):
    assert likely_response(read_table(survey()[["x", "y"]].assign(**{name: survey().value}))) == name


def test_a_population_is_guessed_as_the_exposure_of_counts():
    table = read_table(survey()[["x", "y", "count"]].assign(POP2010=survey().effort * 100))
    assert suggested_family(table, "count") == {"family": "poisson", "exposure": "POP2010"}


def test_with_no_guess_the_map_is_drawn_and_the_response_is_asked_for(state):
    state.upload({"sites.csv": survey()[["x", "y", "effort"]].to_csv(index=False).encode()}).result()
    assert state.draft.error.startswith("Choose the response")
    assert (state.draft.geography is not None, state.draft.blamed) == (True, {"formula"})


def test_the_variogram_of_an_exponential_field_is_its_own_whatever_the_covariates_add():
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 10, (600, 2))
    covariance = np.exp(-np.linalg.norm(points[:, None] - points, axis=2) / 0.5)
    depth = rng.normal(size=600)
    value = np.linalg.cholesky(covariance) @ rng.normal(size=600) + 5 * depth
    frame = pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "depth": depth, "value": value})
    found = empirical_variogram(prepare(survey_analysis(frame, fields=["none"])))
    np.testing.assert_allclose(found.semivariances, 1 - np.exp(-found.distances / 0.5), atol=0.15)
    assert found.semivariances[0] < 0.65 * found.variance


def test_a_first_look_counts_every_row_and_keeps_names_as_text():
    frame = survey().rename(columns={"count": "<b>"})
    problem = prepare(Analysis(data=frame, formula="`<b>` ~ 1", family="poisson", crs="none", fields=["none"]))
    drawn = first_look(problem)
    assert "<b>" not in drawn
    assert sum(int(part.split()[0]) for part in drawn.split(": ")[1:] if part.split()[1].startswith("row")) == 40


def test_a_spreadsheet_gets_numbers_as_numbers_and_never_a_formula():
    table = pd.DataFrame({"=a": ["=1+1", "tab\there", None], "b": [1.5, np.nan, -2], "c": [1, 2, 3]})
    rows = list(openpyxl.load_workbook(io.BytesIO(as_workbook(table))).active.iter_rows())
    cells = [[cell.value for cell in row] for row in rows]
    assert cells == [["=a", "b", "c"], ["=1+1", 1.5, 1], ["tab\there", None, 2], [None, -2, 3]]
    assert {cell.data_type for row in rows for cell in row} == {"s", "n"}
    assert as_pasted(table) == "'=a\tb\tc\n'=1+1\t1.5\t1\n\"tab\there\"\t\t2\n\t-2.0\t3\n"
