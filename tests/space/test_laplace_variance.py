import numpy as np
import pytest

from lma_engine.model import simulate
from lma_engine.preparation.problem import prepare
from lma_engine.space.graph import Graph
from lma_engine.space.laplace_variance import laplace_variance_ratio
from tests import dense
from tests.small_models import GRAPH
from tests.support import sample


def exact_draws(twin, rng, count):
    """Draw fields with the density exp(−√2 |Kw|₁), by rejection of directions in the span of K."""
    rows = twin.rows @ twin.basis
    span, rank = np.linalg.qr(rows)[0], rows.shape[1]
    directions = rng.standard_normal((count, rank)) @ span.T
    norms = np.abs(directions).sum(axis=1)
    accepted = rng.random(count) < (np.linalg.norm(directions, axis=1) / norms) ** rank
    radii = rng.gamma(rank, size=accepted.sum()) / np.sqrt(2)
    noise = directions[accepted] * (radii / norms[accepted])[:, None]
    return twin.basis @ np.linalg.lstsq(rows, noise.T)[0]


@pytest.mark.parametrize("order", range(4))
def test_the_ratio_is_that_of_exact_draws_on_a_graph_with_cycles_a_pair_and_an_island(order):
    twin = dense.IntrinsicField(GRAPH, order)
    fields = exact_draws(twin, np.random.default_rng(0), 500_000)
    expected = np.mean(fields**2) / twin.sd_per_xi(0) ** 2
    assert laplace_variance_ratio(GRAPH, order) == pytest.approx(expected, rel=0.05)


def test_the_differences_along_a_tree_are_independent():
    path = Graph.from_links(30, np.column_stack([np.arange(29), np.arange(1, 30)]))
    assert laplace_variance_ratio(path, 0) == pytest.approx(1, rel=0.04)


def test_an_intrinsic_lma_is_simulated_with_the_sd_that_is_asked_for(monkeypatch):
    monkeypatch.setattr(simulate, "INTRINSIC_ITERATIONS", 15)
    model = prepare(sample("columbus", order=0, priors={"kappa": "fixed(0)", "sd": "fixed(2)"})).models["lma"]
    rng = np.random.default_rng(0)
    fields = [simulate.draw_field(model, simulate.draw_hyperparameters(model, rng), rng) for _ in range(60)]
    assert np.sqrt(np.mean(np.square(fields))) == pytest.approx(2.0, rel=0.08)


def test_a_proper_lma_needs_no_ratio():
    assert prepare(sample("columbus", order=0)).models["lma"].variance_factor == 2
