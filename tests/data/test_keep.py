import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from lma_engine import Analysis, InputError
from lma_engine.data.formats.files import read_table
from lma_engine.data.formula.keep import with_rows_kept
from lma_engine.preparation.geography import read_geography
from lma_engine.preparation.problem import prepare
from lma_engine.results.new_rows import new_rows
from tests.support import SHARED, needs_shared, sample, survey, survey_analysis

CELLS = read_table(
    pd.DataFrame(
        {
            "depth": ["1", "-2", "", "4", "5"],
            "lead": ["0.5", "n.d.", "3", "4", "1"],
            "kind": ["bog", "fen", "Bog ", "", "fen"],
            "wet": ["TRUE", "FALSE", "TRUE", "NA", "FALSE"],
            "day": ["2020-01-05", "2020-06-01", "2021-01-01", "", "2019-12-31"],
        }
    )
)


@pytest.mark.parametrize(
    ("keep", "rows"),
    [
        ("depth > 0", [0, 3, 4]),
        ("!(depth > 0)", [1]),
        ("depth != 4", [0, 1, 4]),
        ("depth > 4 | kind == 'bog'", [0, 2, 4]),
        ("depth > 0 and not wet", [4]),
        ("log(depth) > 0", [3, 4]),
        ("is.na(depth) | wet == FALSE", [1, 2, 4]),
        ("wet", [0, 2]),
        ("!kind %in% c('bog')", [1, 3, 4]),
        ("day >= '2020-01-01' & day < as.Date('2021-01-01')", [0, 1]),
        ("depth > 0 & lead < 2", [0, 4]),
        ("lead != 'n.d.' & lead > 2", [2, 3]),
    ],
)
def test_rows_are_kept_as_by_rs_subset(keep, rows):
    assert np.flatnonzero(with_rows_kept(CELLS, keep, []).wanted).tolist() == rows


@pytest.mark.parametrize(
    ("keep", "message"),
    [
        ("depth", "not true or false"),
        ("depth > 99", "leaves out every row"),
        ("depth = 4", "Compare with =="),
        ("dpeth > 0", "Did you mean 'depth'"),
        ("lead > 2", "'lead' is 'n.d.' in row 2"),
        ("open('x') > 0", "not allowed"),
        ("C(kind)", "several columns"),
        ("depth > 0 & " * 2000 + "wet", "20,000 characters"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_condition_is_explained(keep, message):
    with pytest.raises(InputError, match=message):
        with_rows_kept(CELLS, keep, [])


@given(st.lists(st.sampled_from([*CELLS.columns, *"()!&|>^,1'", "==", "%in%", "c(", "log(", "'bog'"]), max_size=7))
def test_any_condition_keeps_some_rows_or_is_refused(words):
    try:
        assert with_rows_kept(CELLS, " ".join(words), []).wanted.any()
    except InputError as error:
        assert str(error).endswith((".", "?"))


def test_rows_left_out_cause_no_errors_and_shape_nothing_but_keep_their_numbers():
    clean = survey().assign(lon=lambda rows: rows.x / 10, lat=lambda rows: 50 + rows.y / 10, good=1)
    bad = clean[:4].astype(object).assign(good=0, kind="swamp")
    bad.loc[0, "lat"], bad.loc[1, "lon"], bad.loc[2, "effort"], bad.loc[3, "depth"] = 999, "?", 0, "<0.05"
    options = {"formula": "log(effort) ~ scale(depth) + kind", "fields": ["grf"]}
    problem = prepare(Analysis(data=pd.concat([bad, clean]), keep="good == 1", **options))
    alone = prepare(Analysis(data=clean, **options))
    assert problem.geography.places.plane == alone.geography.places.plane
    np.testing.assert_array_equal(problem.geography.space.vertices, alone.geography.space.vertices)
    np.testing.assert_array_equal(problem.dataset.design, alone.dataset.design)
    assert problem.dataset.kept.tolist() == new_rows(problem).usable.tolist() == list(range(4, 44))
    assert problem.notes == ['Left out 4 rows of 44 by keep = "good == 1": rows 1, 2, 3 and 4.', *alone.notes]
    clean.loc[0, "effort"] = 0
    with pytest.raises(InputError, match="not a finite number in row 5"):
        prepare(Analysis(data=pd.concat([bad, clean]), keep="good == 1", **options))


def test_a_shape_of_another_kind_and_a_point_off_the_mesh_can_be_left_out():
    frame = survey()
    shapes = shapely.points(frame.x, frame.y)
    shapes[:2] = shapely.box(0, 0, 1, 1), shapely.Point(90, 90)
    points = geopandas.GeoDataFrame(frame.drop(columns=["x", "y"]).assign(row=range(40)), geometry=shapes)
    mesh = {"boundary": [[-1, -1], [11, -1], [11, 9], [-1, 9]], "max_edge": 3.0}
    assert read_geography(survey_analysis(points, keep="row > 1", mesh=mesh)).places.located.sum() == 38


def test_the_areas_of_rows_left_out_stay_in_the_graph():
    whole = read_geography(sample("columbus"))
    problem = prepare(sample("columbus", keep="CRIME > 20", fields=["grf"]))
    assert problem.dataset.fitted.sum() == (whole.table.numbers("CRIME", "") > 20).sum() < 49
    np.testing.assert_array_equal(problem.geography.space.edges, whole.space.edges)

    rows = whole.table.frame
    total = rows[:1].assign(**{whole.analysis.id: "total", "CRIME": -1})
    with_total = read_geography(sample("columbus", data=pd.concat([rows, total]), keep="CRIME > 20"))
    np.testing.assert_array_equal(with_total.space.edges, whole.space.edges)


@needs_shared
def test_the_bartlett_forest_is_fitted_where_its_biomass_is_positive():
    path = SHARED / "published/bef/BEF.dat.tab.gz"
    formula = "log(ALLBIO02_KGH) ~ ELEV + SLOPE + SUM_02_TC1 + SUM_02_TC2 + SUM_02_TC3"
    problem = prepare(Analysis(data=path, formula=formula, keep="ALLBIO02_KGH > 0", fields=["grf"]))
    assert (problem.facts()["rows"], problem.facts()["rows_used"]) == (437, 415)
