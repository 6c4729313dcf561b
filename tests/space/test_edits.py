"""Meshes and graphs as they are edited in the app, through the keys that record those edits."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

from lma_engine import Analysis, InputError
from lma_engine.preparation.geography import read_geography
from lma_engine.space.node_edits import nodes_to_resolve
from tests.support import survey, survey_analysis

BOX = [[-1, -1], [11, -1], [11, 9], [-1, 9]]


def geography(frame=None, **mesh):
    return read_geography(survey_analysis(frame, mesh={"max_edge": 2.0} | mesh))


def area(mesh):
    return np.abs(mesh.signed_areas).sum()


def test_a_boundary_and_a_hole_written_as_corners_give_exactly_that_region():
    frame = survey().query("not (3 < x < 6 and 3 < y < 5)")
    hole = [[3, 3], [6, 3], [6, 5], [3, 5]]
    assert area(geography(frame, boundary=BOX, holes=[hole]).space) == pytest.approx(120 - 6)
    assert area(geography(frame).space) - area(geography(frame, holes=[hole]).space) == pytest.approx(6)
    with pytest.raises(InputError, match="outside the mesh"):
        geography(holes=[[[1, 1], [9, 1], [9, 7], [1, 7]]])


def test_a_concave_outline_leaves_out_the_bay_of_a_horseshoe():
    rng = np.random.default_rng(0)
    angle, radius = rng.uniform(0.6, 2 * np.pi - 0.6, 300), rng.uniform(8, 10, 300)
    frame = pd.DataFrame({"x": radius * np.cos(angle), "y": radius * np.sin(angle)})
    centre = np.zeros((1, 2))
    assert geography(frame, extension=1).space.locate(centre)[1].all()
    assert not geography(frame, extension=1, outline="concave").space.locate(centre)[1].any()


def test_nodes_are_added_and_removed_exactly_and_the_outline_stays():
    before = geography().space
    inner = np.setdiff1d(np.arange(len(before.vertices)), before.outline_edges)
    gone = before.vertices[[inner[5], before.outline_edges[0, 0]]]
    edited = geography(add_nodes=[[4.321, 3.21], [4.321, 3.21], [99, 99]], remove_nodes=gone)

    def places(mesh):
        return set(map(tuple, mesh.vertices.round(7).tolist()))

    assert places(edited.space) - places(before) == {(4.321, 3.21)}
    assert places(before) - places(edited.space) == {tuple(gone[0].round(7))}
    assert area(edited.space) == pytest.approx(area(before))
    assert "no inner node to remove at 1 place" in edited.notes[-2]
    assert "no node at 2 places" in edited.notes[-1]


def test_a_place_is_resolved_by_a_node_at_it_or_by_shorter_edges_around_its_node():
    mesh = geography().space
    assert nodes_to_resolve(mesh, np.array([[4.321, 3.21]])).tolist() == [[4.321, 3.21]]
    node = np.setdiff1d(np.arange(len(mesh.vertices)), mesh.outline_edges)[20]
    around = nodes_to_resolve(mesh, mesh.vertices[[node]])
    mirrored = 2 * around - mesh.vertices[node]
    assert len(around) == 3
    assert np.linalg.norm(mirrored[:, None] - mesh.vertices, axis=2).min(axis=1) == pytest.approx(0, abs=1e-9)


def test_edits_survive_the_analysis_file(tmp_path):
    survey().to_csv(tmp_path / "survey.csv")
    mesh = {"boundary": BOX, "holes": [[[-0.8, -0.8], [-0.2, -0.8], [-0.5, -0.2]]], "add_nodes": [[1 / 3, 2 / 3]]}
    analysis = Analysis(data=tmp_path / "survey.csv", formula="value ~ 1", mesh=mesh)
    (tmp_path / "a.toml").write_text(analysis.to_toml())
    assert Analysis.from_toml(tmp_path / "a.toml").mesh == analysis.mesh


@pytest.mark.parametrize(
    ("mesh", "message"),
    [
        ({"boundary": [[0, 0], [1, 1]]}, "at least 3 places"),
        ({"holes": [[0, 0], [1, 1], [1, 0]]}, "each of mesh.holes"),
        ({"add_nodes": [[0, "a"]]}, "mesh.add_nodes must be"),
        ({"outline": "round"}, "convex and concave"),
        ({"boundary": [[0, 0], [1, 1], [2, 2]]}, "enclose no area"),
    ],
)
def test_bad_edits_are_named(mesh, message):
    with pytest.raises(InputError, match=message):
        geography(**mesh)


def links(**changes):
    shapes = [shapely.box(x, 0, x + 1, 1) for x in (0, 1, 2, 5)]
    frame = geopandas.GeoDataFrame({"name": list("abcd")}, geometry=shapes)
    found = read_geography(Analysis(data=frame, formula="y ~ 1", id="name", **changes))
    return ["abcd"[i] + "abcd"[j] for i, j in found.space.edges]


def test_areas_are_linked_to_their_nearest_and_by_name():
    assert links() == ["ab", "bc"]
    assert links(neighbours="Nearest (2)") == ["ab", "ac", "bc", "bd", "cd"]
    assert links(link_areas=[("d", "c")], unlink_areas=[("b", "a")]) == ["bc", "cd"]
    with pytest.raises(InputError, match="do not exist: e"):
        links(link_areas=[("d", "e")])
    with pytest.raises(InputError, match="k from 1 to 30"):
        links(neighbours="nearest(0)")
