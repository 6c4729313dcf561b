"""What the Metropolis–Hastings moves of θ share. They work against M, with the latent vector integrated out.

Each accepts with min(1, p(θ′) p(U′) M(θ′, U′) exp(r′) J q(θ | θ′) / (p(θ) p(U) M(θ, U) exp(r) q(θ′ | θ))), where
U′ is a deterministic function of U and both θ, with the Jacobian J, as in Green (1995).
"""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import Record, compiled, copy_into
from lma_engine.model.fields.parameters import TAU
from lma_engine.model.hyperparameters import family_coordinates, free_parameters, place
from lma_engine.model.model import Model
from lma_engine.sampling.adaptation.mixing_regression import MixingRegression, shift_mixing
from lma_engine.sampling.adaptation.student_mixture import StudentMixture, keep
from lma_engine.sampling.target.density import Target, decide
from lma_engine.sampling.target.marginal import Point
from lma_engine.sampling.target.normal_scores import NormalScores, find_scores, log_prior, place_scores
from lma_engine.sampling.target.perturbation import Perturbation, decide_perturbed, draw_perturbation

_LEAST_WEIGHT = 0.01  # of a proposal that is worth keeping among the warm-up's draws


def marginal_coordinates(model: Model) -> int:
    """Return how many coordinates of θ, from the first, M depends on. It does not on a conjugate family's own."""
    count = len(free_parameters(model))
    return count - len(family_coordinates(model)) if model.family.conjugate else count


class ThetaWork(Record):
    target: Target
    mixture: StudentMixture
    regression: MixingRegression
    scores: NormalScores
    perturbation: Perturbation
    point: Floats
    direction: Floats
    independence_rate: Floats  # one number: the running acceptance rate, in warm-up, of independence proposals

    def __init__(self, target: Target, mixture: StudentMixture, regression: MixingRegression) -> None:
        size = len(mixture.origin)
        super().__init__(
            target=target,
            mixture=mixture,
            regression=regression,
            scores=NormalScores(target.model.field.mixing if target.on_mesh else None, target.system.field.weights),
            perturbation=Perturbation(target.system),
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
def _hold_scores(work: ThetaWork) -> float:
    """Write the proposal's log U, and return the change in the scores' log density, which is near zero."""
    current = work.target.current
    proposal = work.target.proposal
    find_scores(work.scores, current.values[TAU], current.log_u)
    place_scores(work.scores, current.values[TAU])
    before = log_prior(work.scores)
    place_scores(work.scores, proposal.values[TAU])
    copy_into(proposal.log_u, work.scores.log_u)
    return log_prior(work.scores) - before


@compiled
def try_theta(work: ThetaWork, log_ratio: float) -> float:
    """Accept or reject the proposal's θ, with U carried along. Return the acceptance probability.

    On a mesh U's normal scores are held. On a graph U follows its regression on θ.
    """
    target = work.target
    current = target.current
    proposal = target.proposal
    acceptance = 0.0
    if not target.system.field.mixed:
        acceptance = decide(target, log_ratio)
    elif log_ratio > -math.inf and place(target.table, proposal.theta, proposal.values) > -math.inf:
        if target.on_mesh:
            log_ratio += _hold_scores(work)
            draw_perturbation(target, work.perturbation)
            acceptance = decide_perturbed(target, work.perturbation, log_ratio)
        else:
            acceptance = decide(target, log_ratio + shift_mixing(work.regression, current, proposal))
    keep_outcome(target, work.mixture, current, proposal, acceptance)
    return acceptance
