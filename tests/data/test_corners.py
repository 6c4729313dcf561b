"""Which columns are coordinates, and boundaries that are tables of corners."""

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from lma_engine import InputError
from lma_engine.data.formats.files import read_table
from lma_engine.data.places.coordinate_columns import coordinate_columns
from lma_engine.data.places.corners import is_traced, polygons_of_corners
from tests.support import survey


def parted_by_gaps(rings):
    rows = np.vstack([np.vstack([ring, [np.nan, np.nan]]) for ring in rings])
    return read_table(pd.DataFrame(rows, columns=["a", "b"]))


@pytest.mark.parametrize(
    ("columns", "given_x", "pair"),
    [
        (["YUTM", "XUTM"], None, ("XUTM", "YUTM")),
        (["XCOORD", "YCOORD", "XUTM", "YUTM"], None, ("XCOORD", "YCOORD")),
        (["XCOORD", "YCOORD", "XUTM", "YUTM"], "XUTM", ("XUTM", "YUTM")),
        (["lon", "lat", "X", "Y"], "X", ("X", "Y")),
    ],
)
def test_a_coordinate_goes_with_its_own_partner(columns, given_x, pair):
    assert coordinate_columns(read_table(pd.DataFrame(1.0, [0], columns)), given_x, None, []) == pair


@given(st.sets(st.tuples(st.integers(0, 2), st.integers(1, 5)), min_size=1), st.booleans(), st.randoms())
def test_rings_inside_rings_are_holes_and_islands_in_any_order(discs, are_closed, random):
    shapes = [shapely.Point(20 * place, 0).buffer(radius, quad_segs=2) for place, radius in sorted(discs)]
    random.shuffle(shapes)
    rings = [shapely.get_coordinates(shape)[: None if are_closed else -1] for shape in shapes]
    expected = shapely.Polygon()
    for shape in shapes:
        expected ^= shape
    assert shapely.union_all(polygons_of_corners(parted_by_gaps(rings), [])).equals(expected)


def test_rings_that_share_a_side_are_one_region():
    rings = [shapely.get_coordinates(shapely.box(left, 0, left + 1, 1)) for left in range(3)]
    assert shapely.union_all(polygons_of_corners(parted_by_gaps(rings), [])).equals(shapely.box(0, 0, 3, 1))


def test_stretches_of_a_coast_are_not_closed():
    along = np.linspace(0, 10, 30)
    with pytest.raises(InputError, match="not all of them close"):
        polygons_of_corners(parted_by_gaps([np.column_stack([along, np.sin(along) + up]) for up in (0, 5)]), [])


def test_corners_are_told_from_sites():
    assert is_traced(parted_by_gaps([shapely.get_coordinates(shapely.Point(0, 0).buffer(1))]))
    assert not is_traced(read_table(survey()[["x", "y"]]))
