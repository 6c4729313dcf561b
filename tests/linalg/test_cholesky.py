import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from lma_engine.linalg.cholesky import factorise, multiply_upper, solve_lower, solve_upper
from lma_engine.linalg.ordering import minimum_degree_order
from lma_engine.linalg.pattern import analyse, entry_columns, values_on
from lma_engine.linalg.rank_one import solve_path, update_path
from lma_engine.linalg.rows import add_gram, sparse_rows
from lma_engine.space.elements import stiffness
from tests.support import grid_mesh

problems = st.tuples(st.integers(1, 60), st.floats(0.02, 0.4), st.integers(0, 10**6))


def random_system(size, density, seed):
    """Return a sparse M with no empty row, and P = M'M + I with its pattern and factor."""
    rng = np.random.default_rng(seed)
    rows = sp.csr_array(sp.random_array((size, size), density=density, rng=rng) + sp.eye_array(size)).sorted_indices()
    matrix = sp.csr_array(rows.T @ rows + sp.eye_array(size))
    pattern = analyse(matrix)
    factor = values_on(pattern, matrix)
    return rng, rows, matrix.toarray(), pattern, factor, factorise(pattern, factor, np.empty(2 * size))


def dense_lower(pattern, values):
    lower = np.zeros((pattern.size, pattern.size))
    lower[pattern.rows, entry_columns(pattern)] = values
    return lower


@given(problems)
def test_factor_determinant_and_solves_match_dense(problem):
    rng, _, matrix, pattern, factor, log_determinant = random_system(*problem)
    lower, vector = np.linalg.cholesky(matrix), rng.normal(size=len(matrix))
    np.testing.assert_allclose(dense_lower(pattern, factor), lower, atol=1e-10)
    assert log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])
    solved, product = vector.copy(), np.empty(len(matrix))
    solve_lower(pattern, factor, solved)
    solve_upper(pattern, factor, solved)
    multiply_upper(pattern, factor, vector, product)
    np.testing.assert_allclose(solved, np.linalg.solve(matrix, vector), atol=1e-10)
    np.testing.assert_allclose(product, lower.T @ vector, atol=1e-10)


@given(problems, st.floats(-0.99, 100))
def test_a_rank_one_change_matches_a_fresh_factorisation(problem, change):
    rng, rows, matrix, pattern, factor, _ = random_system(*problem)
    k, shift = rows.toarray()[rng.integers(len(matrix))], rng.normal(size=len(matrix))
    first, whitened, work = int(np.flatnonzero(k)[0]), shift.copy(), k.copy()
    solve_lower(pattern, factor, whitened)
    variance, mean = solve_path(pattern, factor, first, work, whitened, np.zeros(len(k)))
    assert (variance, mean) == pytest.approx((k @ np.linalg.solve(matrix, k), k @ np.linalg.solve(matrix, shift)))
    assert not work.any()

    assert update_path(pattern, factor, first, k.copy(), whitened, change, 0.7)
    lower = np.linalg.cholesky(matrix + change * np.outer(k, k))
    np.testing.assert_allclose(dense_lower(pattern, factor), lower, atol=1e-9)
    np.testing.assert_allclose(whitened, np.linalg.solve(lower, shift + 0.7 * k), atol=1e-9)


@given(problems)
def test_the_gram_matrix_lands_on_the_pattern(problem):
    rng, rows, _, pattern, factor, _ = random_system(*problem)
    weights, out = rng.random(rows.shape[0]), np.zeros(len(factor))
    add_gram(sparse_rows(rows, pattern), rows.data, weights, out)
    np.testing.assert_allclose(
        dense_lower(pattern, out), np.tril(rows.T @ (weights[:, None] * rows.toarray())), atol=1e-12
    )


def test_an_indefinite_matrix_is_reported():
    matrix = sp.csr_array([[1.0, 2.0], [2.0, 1.0]])
    pattern = analyse(matrix)
    assert np.isnan(factorise(pattern, values_on(pattern, matrix), np.empty(4)))


def test_the_ordering_reduces_fill():
    links = stiffness(grid_mesh(40, jitter=0.1))
    order = minimum_degree_order(links)
    assert sorted(order) == list(range(links.shape[0]))
    assert len(analyse(links[order][:, order]).rows) < 0.6 * len(analyse(links).rows)
