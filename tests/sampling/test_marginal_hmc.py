import numpy as np
import pytest

from lma_engine.sampling.collapsed import CollapsedSampler
from lma_engine.sampling.moves.base import calls_of, run_moves
from lma_engine.sampling.moves.marginal_hmc import MarginalHMC
from lma_engine.sampling.target.perturbation import Perturbation, draw_perturbation, write_normals
from tests.small_models import Kind, priors_for, small_model


def tuned(kind, priors):
    sampler = CollapsedSampler(small_model(kind, priors)[0])
    sampler.start(200)
    for done in range(201):
        sampler.step(done, 200)
    sampler.target.is_far_from_surrogate[:] = sampler.target.discrete
    return sampler.target, next(move for move in sampler.moves if isinstance(move, MarginalHMC))


@pytest.mark.parametrize(
    ("kind", "style"),
    [
        (Kind("gaussian", "lma+skew", "alpha2"), "paper"),
        (Kind("gaussian", "lma+skew", "alpha2"), "readable"),
        (Kind("gaussian", "nig+skew", "alpha2"), "paper"),
        (Kind("gaussian", "nig+skew", "alpha2"), "readable"),
        (Kind("logit", "lma+skew", "alpha2", terms="g"), "readable"),
        (Kind("poisson+nugget", "lma", "alpha2"), "readable"),
        (Kind("student_t", "lma", "alpha2", terms="smooth"), "readable"),
        (Kind("student_t", "grf", "order1"), "paper"),
    ],
    ids=str,
)
def test_a_trajectory_of_short_steps_keeps_its_energy(kind, style):
    """A wrong force leaves the sampler exact and makes it slow, so no joint-distribution test would find one."""
    target, move = tuned(kind, priors_for(kind, style))
    move.trajectory.of_theta.powers[:] = 0.7
    move.independence_rate[:] = 0
    move.log_step[:] = np.log(0.004)
    errors = []
    for _ in range(300):
        run_moves(calls_of([move]))
        errors.append(abs(target.log_ratio))
    # Over these ten steps, a force that is wrong by δ costs about δ/30.
    assert 0 < np.mean(errors) < 2e-4


def test_u_moves_along_a_trajectory_when_every_hyperparameter_is_fixed():
    fixed = dict.fromkeys(("kappa", "lambda", "tau", "sigma"), "fixed(1)")
    target, move = tuned(Kind("gaussian", "lma", "alpha2"), fixed)
    start = target.current.log_u.copy()
    for _ in range(10):
        run_moves(calls_of([move]))
    assert (target.current.log_u != start).all()


def test_the_perturbation_gives_standard_normals_and_leads_back_to_the_chains_own():
    kind = Kind("poisson+nugget", "lma", "alpha2", terms="correlated+rw1")
    target, _ = tuned(kind, priors_for(kind, "readable"))
    perturbation = Perturbation(target.system)
    columns = np.zeros((len(perturbation.values), len(target.normals)))
    for unit, column in zip(np.eye(len(columns)), columns, strict=True):
        perturbation.values[:] = unit
        write_normals(perturbation, target.current, column)
    assert columns.T @ columns == pytest.approx(np.eye(len(target.normals)), abs=1e-7)

    normals = np.zeros(len(target.normals))
    draw_perturbation(target, perturbation)
    write_normals(perturbation, target.current, normals)
    assert normals == pytest.approx(target.normals, abs=1e-7)
