import re

import hypothesis
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from lma_engine import Analysis, InputError
from lma_engine.analysis.mesh_settings import MeshSettings
from lma_engine.preparation.geography import read_geography
from lma_engine.space import mesher
from lma_engine.space.elements import lumped_mass, stiffness
from lma_engine.space.mesher import generate_mesh

POINTS = np.random.default_rng(0).uniform(0, [10, 6], (120, 2))


def edge_lengths(mesh):
    ends = mesh.vertices[mesh.edges]
    return ends, np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)


def test_the_default_mesh_has_nodes_at_sites_is_fine_over_them_and_coarse_beyond():
    made = generate_mesh(POINTS, MeshSettings())
    mesh, settings = made.mesh, made.settings
    distances = KDTree(mesh.vertices).query(POINTS)[0]
    assert (distances < 1e-7).sum() == made.sites_kept == len(POINTS)
    ends, lengths = edge_lengths(mesh)
    over_data = shapely.intersects_xy(shapely.multipoints(POINTS).convex_hull, ends[..., 0], ends[..., 1]).all(axis=1)
    assert lengths[over_data].max() <= settings.max_edge * 1.001
    assert 2 * settings.max_edge < lengths.max() <= settings.outer_edge * 1.001
    assert (POINTS.min(axis=0) - mesh.vertices.min(axis=0) > 0.8 * settings.extension).all()


def test_the_mesh_depends_on_neither_order_nor_unit_nor_origin():
    mesh = generate_mesh(POINTS, MeshSettings()).mesh
    other = generate_mesh(POINTS[::-1] * 3280.84 + 4e6, MeshSettings()).mesh
    np.testing.assert_array_equal(other.triangles, mesh.triangles)
    np.testing.assert_allclose((other.vertices - 4e6) / 3280.84, mesh.vertices, atol=1e-6)


def layout(name):
    rng = np.random.default_rng(0)
    along = np.linspace(0, 1, 100)
    return {
        "scattered": rng.random((400, 2)),
        "tracks": np.vstack([np.column_stack([along, k / 4 + 0.03 * np.sin(9 * along + k)]) for k in range(4)]),
        "pairs": np.repeat(rng.random((200, 2)), 2, axis=0) + np.tile([[0, 0], [1e-4, 0]], (200, 1)),
        "plots": rng.random((300, 2)) / 400 + np.repeat([[0, 0], [0.8, 0.2], [0.3, 1]], 100, axis=0),
    }[name]


@pytest.mark.parametrize(
    ("name", "most_nodes", "reach"),
    [("scattered", 650, 0.35), ("tracks", 850, 0.35), ("pairs", 700, 0.35), ("plots", 700, 0.002)],
)
def test_few_more_nodes_than_sites_give_the_matern_covariance(name, most_nodes, reach):
    points = layout(name)
    made = generate_mesh(points, MeshSettings())
    mesh = made.mesh
    assert made.has_node[KDTree(points).query(points, 2)[0][:, 1] > 2e-5].all()
    assert len(mesh.vertices) < most_nodes
    kappa = np.sqrt(8) / reach
    mass = lumped_mass(mesh)
    roots = np.linalg.solve(stiffness(mesh).toarray() + kappa**2 * np.diag(mass), mesh.locate(points)[0].T.toarray())
    covariance = 4 * np.pi * kappa**2 * roots.T @ (mass[:, None] * roots)
    scaled = kappa * cdist(points, points) + 1e-9
    assert np.abs(covariance - scaled * special.k1(scaled)).max() < 0.22
    assert np.median(np.abs(covariance.diagonal() - 1)) < 0.08


def test_twenty_thousand_sites_each_have_a_node():
    points = np.random.default_rng(2).random((20_000, 2))
    mesh = generate_mesh(points, MeshSettings()).mesh
    assert KDTree(mesh.vertices).query(points)[0].max() < 1e-8
    assert len(mesh.vertices) < 21_000


def test_the_rows_of_sites_that_share_a_node_are_named():
    frame = pd.DataFrame(np.vstack([POINTS, POINTS[[4]] + [1e-5, 0]]), columns=["x", "y"])
    notes = read_geography(Analysis(data=frame, formula="z ~ 1", crs="none")).notes
    assert [note for note in notes if re.search(r"nodes at 120 of the 121 sites.*row 121\.", note)]


def test_sites_on_and_beside_a_boundary_have_nodes_and_top_no_flat_triangle():
    points = np.vstack([POINTS, [[3.3, 0], [5.1, 0.001], [0.002, 2.2]]])
    made = generate_mesh(points, MeshSettings(), shapely.box(0, 0, 10, 6))
    assert made.has_node.all()
    # A flat triangle on the boundary shows as a large positive entry beside the diagonal.
    assert np.triu(stiffness(made.mesh).toarray(), 1).max() < 1


@pytest.mark.parametrize("seed", range(4))
def test_a_boundary_through_close_pairs_of_sites_leaves_none_outside(seed):
    rng = np.random.default_rng(seed)
    points = np.repeat(rng.random((60, 2)), 2, axis=0) + rng.normal(0, 2e-5, (120, 2))
    boundary = shapely.concave_hull(shapely.multipoints(points), 0.3)
    assert generate_mesh(points, MeshSettings(), boundary).mesh.locate(points)[1].all()


@pytest.mark.parametrize("settings", [{"cutoff": 0.1}, {"min_angle": 21}])
def test_a_cutoff_or_an_angle_asks_for_blunt_triangles(settings):
    assert generate_mesh(POINTS, MeshSettings(**settings)).mesh.smallest_angles().min() > 20


@pytest.mark.parametrize("rows", [120, 5000])
def test_the_settings_that_it_reports_give_the_same_mesh(rows, monkeypatch):
    monkeypatch.setattr(mesher, "SITE_BUDGET", 1000)
    points = np.random.default_rng(1).uniform(0, 7, (rows, 2))
    made = generate_mesh(points, MeshSettings())
    assert 0.85 * min(rows, 1000) < made.sites_kept <= 1000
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
    st.none() | st.floats(0, 30),
)
def test_lines_and_near_duplicates_give_a_valid_mesh(seed, count, thickness, jitter, angle):
    rng = np.random.default_rng(seed)
    points = rng.random((count, 2)) * [1, thickness] @ [[0.6, 0.8], [-0.8, 0.6]]
    points = np.vstack([points, points + jitter * rng.normal(size=points.shape)])
    mesh = generate_mesh(points, MeshSettings(min_angle=angle)).mesh
    assert mesh.locate(points)[1].all()
    assert mesh.smallest_angles().min() > (0.01 if angle else 0.001)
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
