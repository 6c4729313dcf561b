import numpy as np
import pytest
import shapely

from lma_engine.space.contiguity import contiguity

GRID = np.array([shapely.box(x, y, x + 1, y + 1) for x in range(4) for y in range(4)])


@pytest.mark.parametrize(("rule", "edges"), [("queen", 42), ("rook", 24)])
@pytest.mark.parametrize("gap", [1e-9, 2e-3])
def test_slivers_are_bridged_with_a_note(rule, edges, gap):
    notes = []
    found = contiguity(shapely.buffer(GRID, -gap / 2), rule, notes)
    np.testing.assert_array_equal(found.edges, contiguity(GRID, rule).edges)
    assert f"Linked {edges} pairs of areas across a sliver" in notes[0]


def test_a_strait_and_corners_that_nearly_meet_are_not_bridged():
    assert not len(contiguity(shapely.buffer(GRID, -0.01), "queen").edges)
    assert not len(contiguity(np.array([shapely.box(0, 0, 1, 1), shapely.box(1.001, 1.001, 2, 2)]), "queen").edges)


def test_a_sliver_between_two_shared_corners_is_a_border():
    right = shapely.Polygon([(1, 0), (2, 0), (2, 1), (1, 1), (1.0001, 0.5)])
    assert contiguity(np.array([shapely.box(0, 0, 1, 1), right]), "rook").edges.tolist() == [[0, 1]]


@pytest.mark.parametrize("left", [1, 0.999])
def test_a_border_with_no_shared_vertex_is_noted(left):
    notes = []
    assert len(contiguity(np.array([shapely.box(0, 0, 1, 3), shapely.box(left, 1, 2, 2)]), "rook", notes).edges) == 1
    assert notes == ["Linked 1 pair of areas that touch or overlap, but share no vertex."]
