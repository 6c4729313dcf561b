import numpy as np
import pytest

from lma_engine.sampling.collapsed import CollapsedSampler
from lma_engine.sampling.moves.base import calls_of, run_moves
from lma_engine.sampling.moves.marginal_hmc import MarginalHMC
from tests.small_models import Kind, priors_for, small_model


def tuned(kind, priors):
    sampler = CollapsedSampler(small_model(kind, priors)[0])
    sampler.start(200)
    for done in range(201):
        sampler.step(done, 200)
    return sampler.target, next(move for move in sampler.moves if isinstance(move, MarginalHMC))


@pytest.mark.parametrize("style", ["paper", "readable"])
@pytest.mark.parametrize("field", ["lma+skew", "nig+skew"])
def test_a_trajectory_of_short_steps_keeps_its_energy(field, style):
    """A wrong force leaves the sampler exact and makes it slow, so no joint-distribution test would find one."""
    kind = Kind("gaussian", field, "alpha2")
    target, move = tuned(kind, priors_for(kind, style))
    move.of_theta.powers[:] = 0.7
    move.log_step[:], probabilities = np.log(0.004), []
    for _ in range(300):
        run_moves(calls_of([move]))
        probabilities.append(target.surrogate_acceptance)
    # Over these ten steps, a force that is wrong by δ costs about δ/60.
    assert 1 - np.mean(probabilities) < 2e-4


def test_u_moves_along_a_trajectory_when_every_hyperparameter_is_fixed():
    fixed = dict.fromkeys(("kappa", "lambda", "tau", "sigma"), "fixed(1)")
    target, move = tuned(Kind("gaussian", "lma", "alpha2"), fixed)
    start = target.current.log_u.copy()
    for _ in range(10):
        run_moves(calls_of([move]))
    assert (target.current.log_u != start).all()
