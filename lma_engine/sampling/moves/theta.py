"""What the Metropolis–Hastings moves of θ share. They work against M, with the latent vector integrated out.

Each accepts with min(1, p(θ′) p(U′) M(θ′, U′) exp(r′) J q(θ | θ′) / (p(θ) p(U) M(θ, U) exp(r) q(θ′ | θ))), where
U′ is a deterministic function of U and both θ, with the Jacobian J, as in Green (1995).
"""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import Record, compiled
from lma_engine.compiled.randomness import fill_uniform
from lma_engine.model.fields.base import Transport
from lma_engine.model.fields.parameters import TAU
from lma_engine.model.hyperparameters import family_coordinates, free_parameters, place
from lma_engine.model.model import Model
from lma_engine.sampling.adaptation.mixing_regression import MixingRegression, shift_mixing
from lma_engine.sampling.adaptation.student_mixture import StudentMixture, keep
from lma_engine.sampling.target.density import Target, decide
from lma_engine.sampling.target.marginal import Point

_LEAST_WEIGHT = 0.01  # of a proposal that is worth keeping among the warm-up's draws


def marginal_coordinates(model: Model) -> int:
    """Return how many coordinates of θ, from the first, M depends on. It does not on a conjugate family's own."""
    count = len(free_parameters(model))
    return count - len(family_coordinates(model)) if model.family.conjugate else count


class ThetaWork(Record):
    target: Target
    mixture: StudentMixture
    regression: MixingRegression
    transport: Transport
    mixing_means: Floats
    new_mixing_means: Floats
    point: Floats
    direction: Floats
    independence_rate: Floats  # one number: the running acceptance rate, in warm-up, of independence proposals

    def __init__(self, target: Target, mixture: StudentMixture, regression: MixingRegression) -> None:
        mixing = target.model.field.mixing
        noises = len(target.current.log_u)
        size = len(mixture.origin)
        super().__init__(
            target=target,
            mixture=mixture,
            regression=regression,
            transport=mixing.transport if mixing else None,
            mixing_means=np.zeros(noises),
            new_mixing_means=np.zeros(noises),
            point=np.zeros(size),
            direction=np.zeros(size),
            independence_rate=np.zeros(1),
        )


@compiled
def keep_outcome(target: Target, mixture: StudentMixture, start: Point, tried: Point, acceptance: float) -> None:
    """In warm-up, give the mixture both points of a decision, each weighted by its probability of being the next."""
    if target.adaptation_rate and len(mixture.origin):
        keep(mixture, start.theta, 1 - acceptance, True)
        if acceptance > _LEAST_WEIGHT:
            keep(mixture, tried.theta, acceptance, target.current.theta[0] == tried.theta[0])


@compiled
def try_theta(work: ThetaWork, log_ratio: float) -> float:
    """Accept or reject the proposal's θ, with U carried along. Return the acceptance probability.

    On a mesh the quantiles of U are held while τ moves. On a graph U follows its regression on θ.
    """
    target, field = work.target, work.target.system.field
    current, proposal = target.current, target.proposal
    acceptance = 0.0
    if not field.mixed:
        acceptance = decide(target, log_ratio)
    elif log_ratio > -math.inf and place(target.table, proposal.theta, proposal.values) > -math.inf:
        tau, new_tau = current.values[TAU], proposal.values[TAU]
        if not target.on_mesh:
            log_ratio += shift_mixing(work.regression, current, proposal)
        elif tau != new_tau:
            for i in range(len(field.weights)):
                work.mixing_means[i] = tau * field.weights[i]
                work.new_mixing_means[i] = new_tau * field.weights[i]
            uniforms = target.system.noise_work
            fill_uniform(target.random, uniforms)
            log_ratio += work.transport(
                work.mixing_means, work.new_mixing_means, current.log_u, uniforms, proposal.log_u
            )
        acceptance = decide(target, log_ratio)
    keep_outcome(target, work.mixture, current, proposal, acceptance)
    return acceptance
