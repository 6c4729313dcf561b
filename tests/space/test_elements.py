import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from lma_engine.space.elements import lumped_mass, mesh_operator, stiffness
from lma_engine.space.mesh import Mesh
from tests import dense
from tests.support import grid_mesh

MESH = grid_mesh(4, side=3.0, jitter=0.25)


def test_the_reference_triangle_has_the_textbook_matrices():
    triangle = Mesh(np.array([[0.0, 0], [1, 0], [0, 1]]), np.array([[0, 1, 2]]))
    np.testing.assert_allclose(lumped_mass(triangle), [1 / 6] * 3)
    np.testing.assert_allclose(stiffness(triangle).toarray(), [[1, -0.5, -0.5], [-0.5, 0.5, 0], [-0.5, 0, 0.5]])


def test_matrices_match_dense_assembly_whichever_way_triangles_turn():
    triangles = MESH.triangles.copy()
    triangles[::2] = triangles[::2, ::-1]
    mass, bending = dense.finite_elements(MESH)
    np.testing.assert_allclose(lumped_mass(Mesh(MESH.vertices, triangles)), mass)
    np.testing.assert_allclose(stiffness(Mesh(MESH.vertices, triangles)).toarray(), bending, atol=1e-12)


def test_the_solution_of_a_known_problem_converges_at_second_order():
    errors = []
    for cells in (32, 64, 128):
        mesh = grid_mesh(cells)
        exact, mass = np.cos(np.pi * mesh.vertices).prod(axis=1), lumped_mass(mesh)
        solved = spsolve(sp.csc_array(sp.diags_array(mass) + stiffness(mesh)), mass * (1 + 2 * np.pi**2) * exact)
        errors.append(np.sqrt(mass @ (solved - exact) ** 2))
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx([2, 2], abs=0.15)
    assert errors[-1] < 1e-3


@pytest.mark.parametrize("alpha", [1, 2, 3, 4])
def test_the_operator_gives_the_matern_precision(alpha):
    mass, bending = dense.finite_elements(MESH)
    elliptic, operator = 1.3**2 * np.diag(mass) + bending, mesh_operator(MESH, alpha)
    rows = operator.at(1.3).toarray()
    expected = elliptic @ np.linalg.matrix_power(elliptic / mass[:, None], alpha - 1)
    np.testing.assert_allclose(rows.T @ (rows / operator.weights[:, None]), expected, rtol=1e-9, atol=1e-8)


def test_projection_reproduces_linear_functions_and_flags_outside_points():
    points = np.vstack([np.random.default_rng(0).uniform(0.3, 2.7, (50, 2)), MESH.vertices, [[9.0, 9.0]]])
    projection, inside = MESH.locate(points)
    assert inside.tolist() == [True] * (len(points) - 1) + [False]
    np.testing.assert_allclose((projection @ (MESH.vertices @ [2, -1] + 5))[:-1], points[:-1] @ [2, -1] + 5)
    assert projection.min() >= 0
