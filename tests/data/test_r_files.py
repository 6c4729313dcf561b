import bz2
import gzip
import lzma

import numpy as np
import pandas as pd
import pytest
import rdata

from lma_engine import Analysis, InputError
from lma_engine.data.formats.files import read_table
from lma_engine.errors import Question
from lma_engine.preparation.geography import read_geography
from lma_engine.preparation.problem import prepare
from tests.data import r_writer as r
from tests.support import survey, survey_analysis

SMALL = r.data_frame({"a": r.double([1.5, 2, 3])}, 3)


def read(tmp_path, content, name="t.rds", **options):
    (tmp_path / name).write_bytes(content)
    return read_table(tmp_path / name, **options)


@pytest.mark.parametrize("name", ["test_dataframe.rds", "test_dataframe.rda"])
def test_files_that_r_itself_wrote(name):
    table = read_table(rdata.TESTDATA_PATH / name)
    assert (table.values("class").tolist(), table.numbers("value", "").tolist()) == (["a", "b", "b"], [1, 2, 3])


@pytest.mark.parametrize("form", ["xdr", "ascii"])
def test_a_data_frame_gives_the_same_facts_as_its_rows(tmp_path, form):
    frame = survey().astype({"kind": "category"})
    rdata.write_rda(tmp_path / "t.RData", {"lakes": frame}, file_format=form)
    saved, clean = (survey_analysis(data, formula="value ~ depth + kind") for data in (tmp_path / "t.RData", frame))
    assert prepare(saved).facts() == prepare(clean).facts()


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_each_kind_of_column_keeps_its_values_and_its_gaps(tmp_path, pack):
    columns = {
        "count": r.integer(4, None, 6),
        "seen": r.integer(1, 0, None, kind=10),
        "name": r.character("Côte", None, "Müritz".encode("cp1252")),
        "soil": r.integer(2, None, 1, levels=r.character("sand", "clay"), class_=r.character("factor")),
        "depth": r.integer(2, 1, 2, levels=r.character("10", "2.5"), class_=r.character("factor")),
        "day": r.double([0, 365, np.nan], class_=r.character("Date")),
        "geoid": r.double(np.array([36061000100, 1, 2]).view(float), class_=r.character("integer64")),
        "scaled": r.double([[-1], [0], [1]]),
        "nested": r.listed(*[r.double([1])] * 3),
    }
    tibble = r.data_frame(columns, 3, ("tbl_df", "tbl", "data.frame"), r.character("a", "b", "c"))
    table = read(tmp_path, pack(r.rds(tibble)))
    np.testing.assert_array_equal(
        [table.numbers(name, "") for name in ("count", "seen", "depth", "geoid", "scaled")],
        [[4, np.nan, 6], [1, 0, np.nan], [2.5, 10, 2.5], [36061000100, 1, 2], [-1, 0, 1]],
    )
    assert table.text("name").fillna("-").tolist() == ["Côte", "-", "Müritz"]
    assert table.text("soil").fillna("-").tolist() == ["clay", "-", "sand"]
    assert table.values("soil").cat.categories.tolist() == ["sand", "clay"]
    assert (table.frame.day[1], table.frame.row_names.tolist()) == (pd.Timestamp("1971-01-01"), ["a", "b", "c"])
    assert "nested" in table.notes[0]


def test_a_detection_limit_that_made_a_factor_is_named(tmp_path):
    column = r.integer(2, 1, 3, 2, levels=r.character("<0.05", "0.3", "1.2"), class_=r.character("factor"))
    with pytest.raises(InputError, match=r"'<0.05', in row 2"):
        read(tmp_path, r.rds(r.data_frame({"tp": column}, 4))).values("tp")


def test_one_of_several_data_frames_is_asked_for(tmp_path):
    inner = r.listed(r.data_frame({"a": r.double([7, 8])}, 2), names=r.character("data"))
    content = r.rda(lakes=SMALL, seed=r.integer(1), scotland=inner)
    with pytest.raises(Question, match="several data frames") as caught:
        read(tmp_path, content, "t.rda")
    assert (caught.value.key, list(caught.value.choices)) == ("sheet", ["lakes", "scotland$data"])
    assert read(tmp_path, content, "t.rda", sheet="scotland$data").numbers("a", "").tolist() == [7, 8]


def test_an_sf_object_brings_its_polygons_and_its_crs_and_an_nb_its_links(tmp_path):
    def square(x):
        ring = r.double([[x, 0], [x + 1, 0], [x + 1, 1], [x, 1], [x, 0]])
        return r.listed(r.listed(ring), class_=r.character("XY", "MULTIPOLYGON", "sfg"))

    crs = r.listed(r.character("EPSG:27700"), names=r.character("input"), class_=r.character("crs"))
    geometry = r.listed(square(1), square(0), square(2), class_=r.character("sfc_MULTIPOLYGON", "sfc"), crs=crs)
    frame = r.data_frame({"code": r.character("b", "a", "c"), "geometry": geometry}, 3, ("sf", "data.frame"))
    (tmp_path / "t.rds").write_bytes(r.rds(frame))
    analysis = Analysis(data=tmp_path / "t.rds", formula="y ~ 1", id="code")
    found = read_geography(analysis)
    assert (found.space.edges.tolist(), found.analysis.crs) == ([[0, 1], [1, 2]], "EPSG:27700")
    links = (r.integer(3), r.integer(0), r.integer(1))
    (tmp_path / "nb.rds").write_bytes(
        r.rds(r.listed(*links, class_=r.character("nb"), region_id=r.character("c", "b", "a")))
    )
    assert read_geography(analysis.replace(neighbours=tmp_path / "nb.rds")).space.edges.tolist() == [[0, 2]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (r.rds(r.double([1, 2])), "no data frame"),
        (r.rds(SMALL)[:-20], "cut short"),
        (gzip.compress(r.rds(SMALL))[:-12], "cannot be read as a .rds"),
        (gzip.compress(gzip.compress(r.rds(SMALL))), "not a file that R saved"),
        (b"a,b\n1,2\n", "not a file that R saved"),
    ],
    ids=["vector", "cut", "cut when packed", "packed twice", "text"],
)
def test_a_bad_r_file_is_explained(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)
