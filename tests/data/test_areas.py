"""Rows, shapes and neighbours are matched by id, or the id is asked for."""

import itertools

import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import shapely

from lma_engine import Analysis, InputError
from lma_engine.data.neighbours.files import SAVED_SUFFIX, write_neighbours
from lma_engine.errors import Question
from lma_engine.preparation.geography import read_geography
from lma_engine.preparation.problem import prepare
from lma_engine.results.new_rows import new_rows

CHAIN = {(0, 1), (1, 2), (2, 3), (3, 4)}
INLA = "5\n1 1 2\n2 2 1 3\n3 2 2 4\n4 2 3 5\n5 1 4\n"


def strip(order=(3, 0, 4, 1, 2)):
    """Return five squares in a line, in a mixed order. `place` is each one's position in the line."""
    columns = {"place": [place + 0.5 for place in order], "code": [f"0{1001 + place}" for place in order]}
    return gpd.GeoDataFrame(columns, list(order), geometry=[shapely.box(x, 0, x + 1, 1) for x in order])


def rows(frame=None):
    return pd.DataFrame((strip() if frame is None else frame).drop(columns="geometry"))


def geography(data, **keys):
    return read_geography(Analysis(data=data, formula="place ~ 1", **keys))


def linked_places(found):
    place = dict(zip(found.places.area_of_row, found.table.numbers("place", "").astype(int), strict=True))
    return {tuple(sorted((place[a], place[b]))) for a, b in found.space.edges}


def saved(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    return tmp_path / name


def notes_of(found):
    return " ".join(found.notes)


def test_three_files_in_three_orders_and_three_spellings(tmp_path):
    table = saved(tmp_path, "t.csv", rows().to_csv(index=False))
    shapes = strip((4, 3, 2, 1, 0)).assign(GEOID=lambda each: each.code.astype(float))[["GEOID", "geometry"]]
    edges = saved(tmp_path, "n.csv", "from,to\n1002,1003\n1005,1004\n1001,1002\n1003,1004\n")
    found = geography(table, shapes=shapes, neighbours=edges)
    assert (linked_places(found), found.places.labels[0]) == (CHAIN, "01001")
    np.testing.assert_array_equal(found.positions[found.places.area_of_row, 0], strip().place)
    assert (found.analysis.id, found.analysis.shapes_id) == ("code", "GEOID")
    assert "Made 4 one-way links" in notes_of(found)
    assert linked_places(read_geography(found.analysis)) == CHAIN


def test_unmatched_ids_are_listed_from_both_sides():
    table = rows().replace({"01003": "01030"})
    with pytest.raises(InputError, match=r"no area for 1 id of DataFrame: 01030.* no row uses: 01003"):
        geography(table, shapes=strip())


def test_ids_are_matched_despite_case_accents_and_rs_exponents():
    shapes = strip().assign(code=["Môn", "ROSS", "Skye", "100000", "101.1"])
    found = geography(rows().assign(code=["Mon", "Ross", "Skye", "1e+05", "101.10"]), shapes=shapes, id="code")
    assert linked_places(found) == CHAIN
    assert "Matched 3 ids" in notes_of(found)
    assert sorted(found.places.labels) == ["101.10", "1e+05", "Mon", "Ross", "Skye"]


def test_numbers_that_could_mean_a_column_or_the_row_order_are_asked_about(tmp_path):
    table, graph = rows().assign(number=[4, 1, 5, 2, 3]), saved(tmp_path, "n.adj", INLA)
    with pytest.raises(Question) as caught:
        geography(table, neighbours=graph)
    assert (caught.value.key, list(caught.value.choices.values())) == ("id", ["number", "row_number"])
    assert linked_places(geography(table, neighbours=graph, id="number")) == CHAIN
    assert linked_places(geography(table.assign(number=table.number - 1), neighbours=graph, id="number")) == CHAIN
    assert linked_places(geography(rows().sort_index(), neighbours=graph, id="row_number")) == CHAIN
    assert geography(table.sort_index(), neighbours=graph).analysis.id == "number"


def test_a_numbered_file_is_never_matched_by_position_unasked(tmp_path):
    for keys in ({}, {"id": "code"}):
        with pytest.raises(Question, match="order of the rows"):
            geography(rows(), neighbours=saved(tmp_path, "n.adj", INLA), **keys)


def test_two_row_counters_do_not_make_a_join():
    shapes = strip((0, 1, 2, 3, 4)).assign(FID=range(1, 6))[["FID", "geometry"]]
    with pytest.raises(Question) as caught:
        geography(rows().assign(n=range(1, 6)), shapes=shapes, id="n")
    assert (caught.value.key, next(iter(caught.value.choices))) == ("shapes_id", "FID")
    with pytest.raises(Question, match="Choose the area id"):
        geography(rows().assign(n=range(1, 6)), shapes=strip((0, 1, 2, 3, 4)).assign(n=range(1, 6)))


def test_an_edge_list_leaves_out_islands_but_cannot_be_off_by_one(tmp_path):
    table = rows().assign(number=[4, 1, 5, 2, 3])
    found = geography(table, id="number", neighbours=saved(tmp_path, "n.csv", "1,2\n3,4\n"))
    assert (linked_places(found), found.space.components) == ({(0, 1), (2, 3)}, 3)
    assert "1 island, with no neighbours: 5" in notes_of(found)
    assert "2 separate groups" in notes_of(found)
    with pytest.raises(InputError, match=r"no area for 1 id of DataFrame: 5.* no row uses: 0"):
        geography(table, id="number", neighbours=saved(tmp_path, "n.csv", "0,1\n1,2\n2,3\n3,4\n"))


def test_links_that_make_no_sense_on_the_map_are_pointed_out(tmp_path):
    numbers = np.random.default_rng(0).permutation(40) + 1
    frame = strip(range(40)).assign(right=range(1, 41), wrong=numbers)
    edges = saved(tmp_path, "n.csv", "".join(f"{i},{i + 1}\n" for i in range(1, 40)))
    assert ["far apart" in notes_of(geography(frame, neighbours=edges, id=key)) for key in ("right", "wrong")] == [
        False,
        True,
    ]


IN_MEMORY = {
    "W by index": lambda: libpysal.weights.Queen.from_dataframe(strip((0, 1, 2, 3, 4)), use_index=True),
    "W by column": lambda: libpysal.weights.Queen.from_dataframe(strip((4, 3, 2, 0, 1)), ids="code"),
    "Graph by index": lambda: libpysal.graph.Graph.build_contiguity(strip((2, 1, 0, 4, 3))),
    "sparse": lambda: libpysal.graph.Graph.build_contiguity(strip()).sparse,
    "old sparse": lambda: sp.csr_matrix(IN_MEMORY["sparse"]()),
    "dense": lambda: IN_MEMORY["sparse"]().toarray(),
}


@pytest.mark.parametrize("column", [None, "code"])
@pytest.mark.parametrize("make", IN_MEMORY.values(), ids=IN_MEMORY)
def test_neighbours_in_memory_give_the_graph_and_give_it_again_once_saved(tmp_path, make, column):
    found = geography(rows(), neighbours=make(), id=column)
    assert linked_places(found) == CHAIN
    write_neighbours(found.analysis.neighbours, path := tmp_path / f"n{SAVED_SUFFIX}")
    again = read_geography(found.analysis.replace(data=rows().reset_index(drop=True), neighbours=path))
    assert (linked_places(again), again.places.labels) == (CHAIN, found.places.labels)


def test_a_named_index_is_an_id():
    frame = strip().set_index("code")
    found = geography(frame, neighbours=libpysal.graph.Graph.build_contiguity(frame))
    assert (linked_places(found), found.analysis.id) == (CHAIN, "code")
    assert "code" in found.analysis.data.columns


@pytest.mark.parametrize(
    ("matrix", "message"),
    [(np.ones((5, 4)), "is 5 by 4"), (np.full((5, 5), np.nan), "missing"), (np.eye(4, k=1), "Choose the area id")],
)
def test_a_bad_matrix_is_explained(matrix, message):
    with pytest.raises(InputError, match=message):
        geography(rows(), neighbours=matrix)


def test_every_area_stays_in_the_graph_whatever_its_rows_lack():
    table = pd.concat([rows().sort_index()[:4]] * 2).assign(depth=[1, 2, 3, np.nan, 5, 7, 6, np.nan])
    table["y"] = [1.0, 4, "NA", 2, 3, 9, "#N/A", 1]
    problem = prepare(Analysis(data=table, formula="y ~ depth", shapes=strip(), id="code"))
    assert [problem.facts()[key] for key in ("rows", "rows_used", "nodes", "edges")] == [8, 4, 5, 4]
    assert problem.projection.indices.tolist() == [0, 1, 2, 0, 1, 2]
    assert "No row lies in 1 area, whose field is predicted: 01005" in notes_of(problem)
    assert new_rows(problem, pd.DataFrame({"code": [1005.0], "depth": [1]})).rows.projection.indices.tolist() == [4]


def test_different_polygons_under_one_id_are_merged_with_a_note():
    found = geography(strip().replace({"01005": "01001"}), id="code")
    assert found.nodes == 4
    assert "share an id, for 1 id: 1001" in notes_of(found)


def test_shapes_with_the_same_box_and_area_are_still_different_areas():
    halves = [shapely.Polygon([(0, 0), (1, 1), corner]) for corner in ((0, 1), (1, 0))]
    assert geography(gpd.GeoDataFrame(geometry=[*halves, shapely.box(1, 0, 2, 1)])).nodes == 3


def test_an_invalid_polygon_is_repaired():
    frame = strip()
    frame.loc[0, "geometry"] = shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)])
    found = geography(frame)
    assert linked_places(found) == CHAIN
    assert "Repaired 1 invalid polygon, in row 2" in notes_of(found)


def test_polygons_across_the_dateline_keep_their_neighbours():
    west = [(177.5 + place + 180) % 360 - 180 for place in range(6)]
    shapes = [shapely.Polygon([(a, 0), (b, 0), (b, 1), (a, 1)]) for a, b in itertools.pairwise(west)]
    found = geography(gpd.GeoDataFrame({"place": range(5)}, geometry=shapes, crs=4326))
    assert linked_places(found) == CHAIN
    np.testing.assert_allclose(found.places.plane.to_user(found.positions)[[0, 4], 0], [178, -178], atol=0.01)


FLAT = shapely.Polygon([(9, 0), (10, 0), (11, 0)])


@pytest.mark.parametrize("shape", [None, shapely.Polygon(), FLAT], ids=["missing", "empty", "flat"])
@pytest.mark.parametrize("is_joined", [False, True])
def test_an_area_with_no_shape_is_left_out_with_a_note(shape, is_joined):
    frame = strip(range(6))
    frame.loc[5, "geometry"] = shape
    found = geography(rows(frame), shapes=frame, id="code") if is_joined else geography(frame, id="code")
    assert (found.places.area_of_row.tolist(), linked_places(found)) == ([0, 1, 2, 3, 4, -1], CHAIN)
    assert "1 area whose shape in DataFrame is empty, or is beyond repair: 01006." in notes_of(found)


def test_an_area_keeps_its_rows_if_one_of_them_has_its_shape():
    frame = pd.concat([strip(), strip([2]).assign(geometry=None)], ignore_index=True)
    assert geography(frame, id="code").places.area_of_row.tolist() == [3, 0, 4, 1, 2, 2]


def test_shapes_that_are_all_empty_are_refused():
    with pytest.raises(InputError, match="Every shape in DataFrame is empty"):
        geography(strip().assign(geometry=FLAT), id="code")


@pytest.mark.parametrize(("name", "header"), [("n.gwt", "0 10 unknown unknown"), ("n.gwt", ""), ("n.txt", "i j w")])
@pytest.mark.parametrize("base", [0, 1])
def test_links_that_number_the_rows_but_lack_an_island_are_not_matched_unasked(tmp_path, name, header, base):
    frame = pd.DataFrame({"place": range(10), "rank": np.array([3, 7, 1, 9, 0, 4, 8, 2, 6, 5]) + base})
    frame["place"] += 0.5
    chain = list(itertools.pairwise([0, 1, 2, 3, 5, 6, 7, 8, 9]))
    path = saved(tmp_path, name, "\n".join([header, *(f"{a + base} {b + base} 1" for a, b in chain)]))
    with pytest.raises(Question) as caught:
        geography(frame, neighbours=path)
    assert list(caught.value.choices.values()) == ["rank", "row_number"]
    assert linked_places(geography(frame, neighbours=path, id="row_number")) == set(chain)


def test_links_that_could_count_from_0_or_from_1_get_a_note(tmp_path):
    found = geography(rows(), neighbours=saved(tmp_path, "n.gwt", "1 2 1\n2 3 1\n3 4 1\n"), id="row_number")
    assert "could count from either 0 or 1" in notes_of(found)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("n.gal", "3\nAshe 1\nNew Hanover\nWake 0\n\nNew Hanover 1\nAshe\n"),
        ("n.gal", "2\nNew Hanover 1\nAshe\nAshe 1\nNew Hanover\n"),
        ("n.gwt", "0 2 map name\nAshe New Hanover 1\n"),
    ],
)
def test_an_id_with_a_space_is_named(tmp_path, name, text):
    with pytest.raises(InputError, match=r"holds a space .*New Hanover"):
        geography(rows(), neighbours=saved(tmp_path, name, text), id="code")


def test_the_shapes_are_found_in_a_later_layer(tmp_path):
    strip().assign(geometry=strip().centroid).set_crs(32618).to_file(tmp_path / "s.gpkg", layer="centres")
    strip().set_crs(32618).to_file(tmp_path / "s.gpkg", layer="areas")
    found = geography(rows(), shapes=tmp_path / "s.gpkg", id="code")
    assert (linked_places(found), found.notes) == (CHAIN, ["Took 'areas' of s.gpkg as the shapes."])
