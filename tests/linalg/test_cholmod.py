import numpy as np
import pytest
import scipy.sparse as sp

from lma_engine.errors import SamplingError
from lma_engine.linalg import cholmod
from lma_engine.linalg.cholesky import factorise
from lma_engine.linalg.ordering import minimum_degree_order
from lma_engine.linalg.pattern import analyse, values_on
from lma_engine.linalg.solves import solve_lower, solve_upper
from lma_engine.sampling.chain import ChainRunner, first_state
from lma_engine.space.elements import stiffness
from tests.small_models import Kind, priors_for, small_model
from tests.support import grid_mesh

needs_cholmod = pytest.mark.skipif(not cholmod.is_installed(), reason="the cholmod extra is not installed")
KIND = Kind("poisson", "lma", "alpha2")


def mesh_system():
    root = sp.csr_array(stiffness(grid_mesh(20, jitter=0.1)) + sp.eye_array(441))
    matrix = sp.csr_array(root @ root)
    pattern = analyse(matrix, minimum_degree_order(matrix))
    return matrix, pattern, cholmod.BackEnds(pattern, matrix)


@needs_cholmod
def test_cholmod_factorises_reports_failure_and_recovers():
    matrix, pattern, back_ends = mesh_system()
    back_ends.use_cholmod(True)
    assert np.isnan(factorise(pattern, values_on(pattern, -matrix)))
    for scale in (1, 3):
        factor, vector = values_on(pattern, scale * matrix), np.ones(441)
        assert factorise(pattern, factor) == pytest.approx(np.linalg.slogdet(scale * matrix.toarray())[1])
        solve_lower(pattern, factor, vector)
        solve_upper(pattern, factor, vector)
        np.testing.assert_allclose(scale * matrix[pattern.order][:, pattern.order] @ vector, 1)


@needs_cholmod
@pytest.mark.parametrize(("ours", "chosen"), [(0.5, False), (1.1, False), (2.0, True)])
def test_cholmod_is_chosen_only_where_it_is_clearly_faster(ours, chosen, monkeypatch):
    timed = cholmod.BackEnds._seconds
    monkeypatch.delenv("LMA_CHOLESKY", raising=False)
    monkeypatch.setattr(cholmod, "_SMALLEST_TO_TIME", 0)
    monkeypatch.setattr(cholmod.BackEnds, "_seconds", lambda *given: 0 * timed(*given) + (1.0 if given[-1] else ours))
    assert mesh_system()[2].prefers_cholmod == chosen


@needs_cholmod
def test_a_chain_keeps_the_back_end_that_it_began_with(monkeypatch):
    model, _ = small_model(KIND, priors_for(KIND))
    monkeypatch.setenv("LMA_CHOLESKY", "cholmod")
    start, runner = first_state(1, "lma", 0, 10), ChainRunner(model, "collapsed")
    whole, begun = runner.advance(start, 14, np.inf), runner.advance(start, 6, np.inf)
    monkeypatch.setenv("LMA_CHOLESKY", "builtin")
    other = ChainRunner(model, "collapsed")
    np.testing.assert_array_equal(other.advance(begun.state, 14, np.inf).trace, whole.trace[6:])
    builtin = other.advance(start, 14, np.inf).trace
    assert not np.array_equal(builtin, whole.trace)
    np.testing.assert_allclose(builtin[0], whole.trace[0], rtol=1e-6)


@pytest.mark.parametrize(("asked", "message"), [("cholmod", "not installed here"), ("fast", "builtin or cholmod")])
def test_a_back_end_that_cannot_be_had_is_explained(asked, message, monkeypatch):
    monkeypatch.setenv("LMA_CHOLESKY", asked)
    monkeypatch.setattr(cholmod, "is_installed", lambda: False)
    with pytest.raises(SamplingError, match=message):
        ChainRunner(small_model(KIND, priors_for(KIND))[0], "collapsed").advance(first_state(1, "lma", 0, 0), 1, np.inf)
