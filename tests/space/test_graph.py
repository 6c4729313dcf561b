import numpy as np
import pytest
import scipy.linalg
import shapely

from lma_engine.space.contiguity import contiguity
from lma_engine.space.differences import graph_operator, intrinsic_operator
from lma_engine.space.graph import Graph
from lma_engine.space.spectrum import LARGEST_EXACT, positive_spectrum
from tests import dense
from tests.small_models import GRAPH
from tests.support import grid_mesh


def test_queen_links_corners_and_rook_does_not():
    shapes = np.array([*(shapely.box(x, y, x + 1, y + 1) for x in (0, 1) for y in (0, 1)), shapely.box(5, 5, 6, 6)])
    queen, rook = contiguity(shapes, "queen"), contiguity(shapes, "rook")
    assert (len(queen.edges), rook.edges.tolist()) == (6, [[0, 1], [0, 2], [1, 3], [2, 3]])
    assert (queen.islands.tolist(), queen.components) == ([4], 2)


def test_a_shared_border_needs_no_shared_vertex():
    assert contiguity(np.array([shapely.box(0, 0, 1, 3), shapely.box(1, 1, 2, 2)]), "rook").edges.tolist() == [[0, 1]]


@pytest.mark.parametrize("order", range(4))
def test_the_operator_is_a_root_of_a_power_of_the_car_precision(order):
    operator = graph_operator(GRAPH, order)
    twin, rows = dense.GraphField(GRAPH, order, operator.root_order), operator.at(0.7).toarray()
    np.testing.assert_allclose(rows, twin.operator(0.7), atol=1e-12)
    np.testing.assert_allclose(
        rows.T @ rows, np.linalg.matrix_power(0.49 * np.eye(8) + twin.laplacian, order + 1), atol=1e-9
    )
    assert operator.spectrum.variance(0.7) == pytest.approx(twin.sd_per_xi(0.7) ** 2)


@pytest.mark.parametrize("order", range(4))
def test_the_intrinsic_field_sums_to_zero_and_has_the_pseudo_inverse_covariance(order):
    operator, twin = intrinsic_operator(GRAPH, order), dense.IntrinsicField(GRAPH, order)
    rows, basis = operator.at(0.0).toarray(), operator.basis.toarray()
    expected = np.linalg.matrix_power(np.linalg.pinv(twin.laplacian), order + 1) + np.diag(twin.islands)
    np.testing.assert_allclose(basis @ np.linalg.inv(rows.T @ rows) @ basis.T, expected, atol=1e-10)
    assert rows.shape == (8, 6) == (len(operator.spike_nodes), len(basis.T))
    assert operator.spectrum.variance(0.0) == pytest.approx(np.trace(expected) / 8)


def test_a_big_graph_has_its_variance_estimated_within_two_percent():
    mesh = grid_mesh(41)
    graph = Graph(len(mesh.vertices), mesh.edges)
    assert graph.size > LARGEST_EXACT
    exact, (eigenvalues, counts) = scipy.linalg.eigvalsh(graph.laplacian.toarray())[1:], positive_spectrum(graph)
    for power in (1, 2, 4):
        for kappa in (0, 0.1, 0.5, 3):
            assert counts @ (kappa**2 + eigenvalues) ** -power == pytest.approx(
                np.sum((kappa**2 + exact) ** -power), rel=0.02
            )
