import re

import hypothesis
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

from lma_engine import Analysis, InputError
from lma_engine.analysis.mesh_settings import MeshSettings
from lma_engine.preparation.geography import read_geography
from lma_engine.space.mesher import SITE_BUDGET, generate_mesh

POINTS = np.random.default_rng(0).uniform(0, [10, 6], (120, 2))


def edge_lengths(mesh):
    ends = mesh.vertices[mesh.edges]
    return ends, np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)


def test_the_default_mesh_has_nodes_at_sites_is_fine_over_them_and_coarse_beyond():
    made = generate_mesh(POINTS, MeshSettings())
    mesh, settings = made.mesh, made.settings
    distances = KDTree(mesh.vertices).query(POINTS)[0]
    assert (distances < 1e-7).sum() == made.sites_kept > 110
    assert distances.max() < 2 * settings.cutoff
    ends, lengths = edge_lengths(mesh)
    over_data = shapely.intersects_xy(shapely.multipoints(POINTS).convex_hull, ends[..., 0], ends[..., 1]).all(axis=1)
    assert lengths[over_data].max() <= settings.max_edge * 1.001
    assert 2 * settings.max_edge < lengths.max() <= settings.outer_edge * 1.001
    assert mesh.smallest_angles().min() > 20
    assert (POINTS.min(axis=0) - mesh.vertices.min(axis=0) > 0.8 * settings.extension).all()


def test_the_mesh_depends_on_neither_order_nor_unit_nor_origin():
    mesh = generate_mesh(POINTS, MeshSettings()).mesh
    other = generate_mesh(POINTS[::-1] * 3280.84 + 4e6, MeshSettings()).mesh
    np.testing.assert_array_equal(other.triangles, mesh.triangles)
    np.testing.assert_allclose((other.vertices - 4e6) / 3280.84, mesh.vertices, atol=1e-6)


@pytest.mark.parametrize("rows", [120, 5000])
def test_the_settings_that_it_reports_give_the_same_mesh(rows):
    points = np.random.default_rng(1).uniform(0, 7, (rows, 2))
    made = generate_mesh(points, MeshSettings())
    assert made.sites_kept <= SITE_BUDGET
    np.testing.assert_array_equal(generate_mesh(points, made.settings).mesh.vertices, made.mesh.vertices)


@pytest.mark.parametrize("extension", [None, 2.0])
def test_a_boundary_keeps_its_hole(extension):
    boundary = shapely.box(-1, -1, 11, 7).difference(shapely.box(4, 2, 6, 4))
    points = POINTS[shapely.contains_xy(boundary, *POINTS.T)]
    mesh = generate_mesh(points, MeshSettings(extension=extension), boundary).mesh
    assert mesh.locate(points)[1].all()
    assert mesh.locate(np.array([[5.0, 3.0], [-2.0, 3.0]]))[1].tolist() == [False, extension is not None]
    if extension is None:
        assert np.abs(mesh.signed_areas).sum() == pytest.approx(boundary.area)


@given(
    st.integers(0, 10**6),
    st.integers(2, 80),
    st.sampled_from([0, 1e-9, 1e-3, 1]),
    st.sampled_from([0, 1e-12, 1e-4]),
    st.floats(0, 30),
)
def test_lines_and_near_duplicates_give_a_valid_mesh(seed, count, thickness, jitter, angle):
    rng = np.random.default_rng(seed)
    points = rng.random((count, 2)) * [1, thickness] @ [[0.6, 0.8], [-0.8, 0.6]]
    points = np.vstack([points, points + jitter * rng.normal(size=points.shape)])
    mesh = generate_mesh(points, MeshSettings(min_angle=angle)).mesh
    assert mesh.locate(points)[1].all()
    assert mesh.smallest_angles().min() > 0.01
    assert len(np.unique(mesh.triangles)) == len(mesh.vertices) < 5000


def test_settings_that_need_too_many_nodes_are_refused():
    with pytest.raises(InputError, match=r"200,000 nodes.*max_edge"):
        generate_mesh(POINTS, MeshSettings(max_edge=1e-3))


_CORNERS = st.lists(st.tuples(st.integers(-2, 12), st.integers(-2, 8)), min_size=3, max_size=7)
_LENGTHS = st.sampled_from([None, None, 1e-300, 1e-7, 1.0, 4.0, 1e3, 1e200])


@hypothesis.settings(max_examples=120)
@given(
    st.lists(st.tuples(st.floats(0, 10), st.floats(0, 6)), min_size=1, max_size=12),
    st.fixed_dictionaries(
        dict.fromkeys(("max_edge", "outer_edge", "extension", "cutoff"), _LENGTHS),
        optional={"boundary": _CORNERS, "holes": st.lists(_CORNERS, max_size=2), "outline": st.just("concave")},
    ),
)
def test_any_sites_settings_and_drawing_give_a_valid_mesh_or_a_message(sites, mesh_settings):
    frame = pd.DataFrame(sites, columns=["x", "y"])
    try:
        found = read_geography(Analysis(data=frame, formula="z ~ 1", crs="none", mesh=mesh_settings))
    except InputError as error:
        assert re.search("limit|one place|outside|inside|no area|holes|no effect|must be", str(error))
    else:
        mesh = found.space
        assert (mesh.signed_areas != 0).all()
        assert not len(mesh.folded_edges())
        np.testing.assert_allclose(found.projection @ mesh.vertices, frame, atol=1e-4 * mesh.diagonal)


def test_a_fine_mesh_along_a_diagonal_line_costs_no_more_than_its_nodes():
    points = np.linspace(0, 1, 50)[:, None] * [1, 1]
    made = generate_mesh(points, MeshSettings(max_edge=4e-4, outer_edge=4e-4, extension=0))
    assert made.mesh.locate(points)[1].all()
    assert len(made.mesh.vertices) < 30_000
