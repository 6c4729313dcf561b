import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import example, given
from hypothesis import strategies as st

from lma_engine.linalg.cholesky import factorise
from lma_engine.linalg.elimination import eliminate
from lma_engine.linalg.inverse import Inverse, invert
from lma_engine.linalg.ordering import fill_reducing_order, minimum_degree_order
from lma_engine.linalg.pattern import analyse, factor_slots, slots_of, values_on
from lma_engine.linalg.projection import Projection, project
from lma_engine.linalg.rows import SparseRows, add_gram, column_pairs
from lma_engine.linalg.solves import multiply_upper, solve_lower, solve_upper
from lma_engine.linalg.structure import with_values
from lma_engine.space.elements import stiffness
from tests.support import grid_mesh

# From forests of single columns to supernodes that are cut into several panels.
problems = st.tuples(st.integers(1, 150), st.sampled_from([0.002, 0.01, 0.02, 0.04, 0.2]), st.integers(0, 10**6))


def random_system(size, density, seed):
    """Return a sparse M with no empty row, and P = M'M + I with its pattern and factor, all in elimination order."""
    rng = np.random.default_rng(seed)
    rows = sp.csr_array(sp.random_array((size, size), density=density, rng=rng) + sp.eye_array(size))
    matrix = sp.csr_array(rows.T @ rows + sp.eye_array(size))
    pattern = analyse(matrix, minimum_degree_order(matrix))
    factor, order = values_on(pattern, matrix), pattern.order
    log_determinant = factorise(pattern, factor)
    return rng, rows[:, order].sorted_indices(), matrix[order][:, order].toarray(), pattern, factor, log_determinant


@given(problems)
@example((150, 0.03, 0))
def test_factor_determinant_and_solves_match_dense(problem):
    rng, _, matrix, pattern, factor, log_determinant = random_system(*problem)
    lower, vector = np.linalg.cholesky(matrix), rng.normal(size=len(matrix))
    np.testing.assert_allclose(factor[slots_of(pattern, *lower.nonzero())], lower[lower.nonzero()], atol=1e-10)
    assert log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])
    solved, product = vector.copy(), np.empty(len(matrix))
    solve_lower(pattern, factor, solved)
    solve_upper(pattern, factor, solved)
    multiply_upper(pattern, factor, vector, product)
    np.testing.assert_allclose(solved, np.linalg.solve(matrix, vector), atol=1e-10)
    np.testing.assert_allclose(product, lower.T @ vector, atol=1e-10)


@given(problems, st.integers(1, 30))
def test_the_law_of_a_few_rows_matches_dense(problem, count):
    rng, rows, matrix, pattern, factor, _ = random_system(*problem)
    mean, work = rng.normal(size=len(matrix)), Projection(pattern, 30)
    for _ in range(2):  # the second call finds the room as the first left it
        chosen = rng.integers(len(matrix), size=count)
        project(work, factor, np.linalg.cholesky(matrix).T @ mean, SparseRows(rows), rows.data, chosen)
        dense = rows.toarray()[chosen]
        np.testing.assert_allclose(work.mean[:count], dense @ mean, atol=1e-10)
        np.testing.assert_allclose(
            work.covariance[:count, :count], dense @ np.linalg.solve(matrix, dense.T), atol=1e-10
        )


@given(problems)
@example((150, 0.03, 0))
def test_the_selected_inverse_matches_dense(problem):
    _, _, matrix, pattern, factor, _ = random_system(*problem)
    inverse, entries = Inverse(pattern), matrix.nonzero()
    inverse.fronts[:] = np.nan  # what an earlier call has left there must not matter
    invert(inverse, factor)
    np.testing.assert_allclose(inverse.values[slots_of(pattern, *entries)], np.linalg.inv(matrix)[entries], atol=1e-10)


@given(problems)
def test_the_gram_matrix_lands_on_the_pattern(problem):
    rng, rows, matrix, pattern, factor, _ = random_system(*problem)
    weights, out, entries = rng.random(rows.shape[0]), np.zeros(len(factor)), matrix.nonzero()
    add_gram(SparseRows(rows), rows.data, weights, slots_of(pattern, *column_pairs(rows)).astype(np.uint32), out)
    gram = rows.T @ (weights[:, None] * rows.toarray())
    np.testing.assert_allclose(out[slots_of(pattern, *entries)], gram[entries], atol=1e-12)


def test_pinned_columns_keep_the_factor_of_the_given_order():
    matrix = sp.csr_array(stiffness(grid_mesh(9, jitter=0.1)) + sp.eye_array(100))
    order = minimum_degree_order(matrix)
    pattern = analyse(matrix, order, pinned=100)
    factor, slots = values_on(pattern, matrix), factor_slots(pattern, matrix)
    factorise(pattern, factor)
    root = with_values(slots, factor[slots.data - 1])[order][:, order].toarray()
    np.testing.assert_allclose(root, np.linalg.cholesky(matrix[order][:, order].toarray()).T, atol=1e-12)


@pytest.mark.parametrize("corner", [1.0, 4.0, np.nan, np.inf])
def test_a_matrix_that_is_not_definite_is_reported(corner):
    matrix = sp.csr_array([[1.0, 2.0], [2.0, corner]])
    pattern = analyse(matrix, np.arange(2), pinned=2)
    assert np.isnan(factorise(pattern, values_on(pattern, matrix)))


def test_the_ordering_reduces_fill():
    links = stiffness(grid_mesh(40, jitter=0.1))
    order = minimum_degree_order(links)
    assert sorted(order) == list(range(links.shape[0]))
    assert len(eliminate(links, order).rows) < 0.6 * len(eliminate(links, np.arange(len(order))).rows)


def test_nested_dissection_is_chosen_on_a_large_mesh():
    pytest.importorskip("pymetis", reason="pymetis has no wheel for this platform")
    links = stiffness(grid_mesh(90, jitter=0.1))
    order = fill_reducing_order(links := links @ links)
    assert sorted(order) == list(range(links.shape[0]))
    assert eliminate(links, order).operations < eliminate(links, minimum_degree_order(links)).operations


def check_the_factor_and_the_selected_inverse():
    _, _, matrix, pattern, factor, log_determinant = random_system(150, 0.02, 0)
    assert abs(log_determinant - np.linalg.slogdet(matrix)[1]) < 1e-9
    inverse = Inverse(pattern)
    entries = matrix.nonzero()
    invert(inverse, factor)
    np.testing.assert_allclose(inverse.values[slots_of(pattern, *entries)], np.linalg.inv(matrix)[entries], atol=1e-10)


def test_the_factor_and_the_selected_inverse_are_the_same_on_a_cpu_with_narrow_vectors():
    """Without AVX-512, other code does the factor's `spread` and the inverse's `packed`."""
    script = "from tests.linalg.test_cholesky import *; check_the_factor_and_the_selected_inverse()"
    subprocess.run([sys.executable, "-c", script], env=os.environ | {"NUMBA_CPU_NAME": "generic"}, check=True)
