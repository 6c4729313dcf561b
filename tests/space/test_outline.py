import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from lma_engine.analysis.mesh_settings import MeshSettings
from lma_engine.space.mesher import generate_mesh
from lma_engine.space.outline import TOLERANCE, corners_in, simplified


def ragged(rng, radius, centre=(0, 0), corners=2000):
    """Return a disc with bays and headlands of every size."""
    angles = np.linspace(0, 2 * np.pi, corners, endpoint=False)
    waves = np.arange(2, 100)[:, None]
    heights = (rng.normal(size=waves.shape) / waves * np.sin(waves * angles + rng.uniform(0, 7, waves.shape))).sum(0)
    radii = radius * np.exp(0.15 * heights)
    return shapely.Polygon(np.column_stack([radii * np.cos(angles), radii * np.sin(angles)]) + centre)


def holes_by_part(region):
    return shapely.get_num_interior_rings(shapely.get_parts(region)).tolist()


def inside(region, count=200):
    points = np.random.default_rng(0).uniform(-1.5, 1.5, (count, 2))
    return points[shapely.contains_xy(region, *points.T)]


COAST = ragged(np.random.default_rng(1), 1) - ragged(np.random.default_rng(2), 0.2)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.floats(0.05, 3))
def test_a_simplified_region_is_valid_and_near_and_keeps_its_holes_and_sites(seed, max_edge):
    rng = np.random.default_rng(seed)
    land = ragged(rng, 1, corners=500)
    shore = shapely.get_coordinates(land)
    # Lakes and islands crowd the shore, where a side that is cut short would cross them or pass them by.
    small = [ragged(rng, 0.01, shore[rng.integers(500)] * rng.uniform(0.95, 1.05), 20) for _ in range(15)]
    region = shapely.symmetric_difference(land, shapely.union_all(small))
    sites = np.vstack([shore[rng.integers(500, size=20)] * 0.999, shore[:3]])
    result = simplified(region, sites, max_edge)
    assert result.is_valid
    assert holes_by_part(result) == holes_by_part(region)
    assert corners_in(result) < corners_in(region)
    assert shapely.hausdorff_distance(result.boundary, region.boundary) <= TOLERANCE * max_edge
    assert shapely.intersects_xy(result, *sites[shapely.intersects_xy(region, *sites.T)].T).all()


def test_the_mesh_follows_its_edge_length_and_not_the_boundarys_detail():
    points = inside(COAST)
    coarse, fine = (generate_mesh(points, MeshSettings(max_edge=edge), COAST) for edge in (0.4, 0.1))
    assert corners_in(coarse.region) < corners_in(fine.region) < corners_in(COAST) / 4
    assert len(coarse.mesh.vertices) < 600
    assert coarse.notes[0].startswith(f"Simplified the boundary from 4,000 corners to {corners_in(coarse.region)},")
    assert coarse.mesh.locate(np.vstack([points, [0, 0]]))[1].tolist() == [True] * len(points) + [False]
    assert np.abs(coarse.mesh.signed_areas).sum() == pytest.approx(COAST.area, rel=0.02)


def test_a_spiky_coast_keeps_the_sites_that_crowd_it():
    rng = np.random.default_rng(0)
    angles = np.linspace(0, 2 * np.pi, 20_000, endpoint=False)
    walk = np.cumsum(rng.normal(0, 0.003, len(angles)))
    radii = np.exp(walk - np.linspace(0, walk[-1], len(angles)))
    coast = shapely.Polygon(radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]))
    shapely.prepare(coast)
    sites = inside(coast, 50_000)
    result = simplified(coast, sites, 0.2)
    assert corners_in(result) < 1000
    assert shapely.intersects_xy(result, *sites.T).all()


def test_a_drawn_boundary_stays_exactly_as_it_is():
    drawn = shapely.Point(0, 0).buffer(1, quad_segs=20)
    generated = generate_mesh(inside(drawn), MeshSettings(max_edge=1), drawn)
    assert shapely.equals_exact(generated.region, drawn, 1e-8)
    assert generated.notes == ()


@pytest.mark.parametrize(("beyond", "extension", "is_meshed"), [(0.1, None, True), (0.1, 0, False), (1, None, False)])
def test_a_site_just_beyond_a_border_gets_a_margin_unless_none_is_asked_for(beyond, extension, is_meshed):
    corners = shapely.get_coordinates(COAST)
    points = np.vstack([inside(COAST), corners[corners[:, 0].argmax()] + [beyond, 0]])
    generated = generate_mesh(points, MeshSettings(extension=extension), COAST)
    assert generated.mesh.locate(points)[1].tolist() == [True] * (len(points) - 1) + [is_meshed]
    assert any("1 site just outside" in note for note in generated.notes) == is_meshed
