"""The collapsed posterior, and a chain's place in it.

The target is p(θ) p(U | θ) M(θ, U) N(e; 0, I) exp(r), where r is the true log likelihood minus the
surrogate's at the x that e gives. In a conjugate family r is zero.
"""

import math

import numpy as np

from lma_engine.arrays import Floats, Matrix
from lma_engine.compiled import Record, Variable, compiled, copy_into, inlined
from lma_engine.compiled.randomness import Randomness, uniform
from lma_engine.errors import SamplingError
from lma_engine.model.families.base import DiscreteFamily, LogLikelihood, LogNormaliser
from lma_engine.model.fields.parameters import TAU
from lma_engine.model.hyperparameters import Hyperparameters, free_parameters, place
from lma_engine.model.model import FAMILY, Model
from lma_engine.sampling.target.coordinates import Coordinates
from lma_engine.sampling.target.latent import recover_normals, set_latent
from lma_engine.sampling.target.layout import lay_out
from lma_engine.sampling.target.marginal import Point, log_marginal_likelihood, new_point
from lma_engine.sampling.target.system import System

_MOST_MOVES = 16
DIVERGENT_ENERGY = 1000.0  # a trajectory whose energy rises by more has diverged, as in Stan


class Target(Record):
    """Holds the current point, and room for a proposal.

    Between iterations, all that a move reads is exactly what `refresh` would compute from θ, U and the normals.
    A chain can therefore be saved and restored at any iteration with no change in its draws.
    """

    model: Model
    coordinates: Coordinates
    system: System
    table: Hyperparameters
    random: Randomness
    discrete: bool
    on_mesh: bool
    response: Floats
    size: Floats
    log_likelihood: LogLikelihood
    log_normaliser: LogNormaliser
    current: Variable[Point]
    proposal: Variable[Point]
    normals: Floats
    log_marginal: Variable[float]  # log p(θ) M
    residual: Variable[float]  # r
    failures: Floats  # one number: the proposals that were rejected because P would not factorise
    move_names: list[str]
    acceptances: (
        Matrix  # for each kind of move in this iteration, the sum of its acceptance probabilities, and their count
    )
    divergences: Variable[int]  # in this iteration
    log_ratio: Variable[float]  # the last decision's
    has_moved: Variable[bool]  # whether it accepted
    is_far_from_surrogate: Floats  # one number: 1 where r varies enough to be worth following along a trajectory
    share_of_dear_moves: Floats  # one number: the share of a warm-up's iterations in which they run
    adaptation_rate: Variable[float]  # the rate at which moves tune themselves. It is zero after the warm-up.

    def __init__(self, model: Model, rng: np.random.Generator) -> None:
        system, coordinates = lay_out(model)
        discrete = model.family if isinstance(model.family, DiscreteFamily) else None
        super().__init__(
            model=model,
            coordinates=coordinates,
            system=system,
            table=Hyperparameters(model),
            random=Randomness(rng=rng),
            discrete=discrete is not None,
            on_mesh=model.operator.continuous,
            response=np.array(model.rows.response, float),
            size=np.array(model.rows.size, float),
            log_likelihood=discrete.log_likelihood if discrete else None,
            log_normaliser=discrete.log_normaliser if discrete else None,
            current=new_point(system, len(free_parameters(model)), model.value_count),
            proposal=new_point(system, len(free_parameters(model)), model.value_count),
            normals=np.zeros(system.pattern.size + (len(model.rows) if system.data.nugget else 0)),
            log_marginal=0.0,
            residual=0.0,
            failures=np.zeros(1),
            move_names=[],
            acceptances=np.zeros((_MOST_MOVES, 2)),
            divergences=0,
            log_ratio=0.0,
            has_moved=False,
            is_far_from_surrogate=np.full(1, discrete is not None),
            share_of_dear_moves=np.ones(1),
            adaptation_rate=0.0,
        )

    def mixing_means(self, point: Point) -> Floats:
        """Return the a_i, the means of the mixing variables."""
        return point.values[TAU] * self.system.field.weights

    def place(self, point: Point) -> float:
        """Set the point's hyperparameters from its θ, and return log p(θ)."""
        return place(self.table, point.theta, point.values)

    def refresh(self) -> bool:
        """Recompute the current point from θ, U and the normals. Return whether it has a density."""
        return refresh(self)

    def recover(self) -> None:
        """Refresh. In warm-up, if P fails here, start again from U = a and look nearby for a θ that works."""
        point = self.current
        start = self.current.theta.copy()
        for attempt in range(100):
            if self.refresh():
                return
            point.theta[:] = start + 0.05 * attempt * self.random.rng.standard_normal(len(start))
            if self.place(point) > -math.inf:
                point.log_u[:] = np.log(self.mixing_means(point))
        raise SamplingError(
            f"The {self.model.field.label}'s precision matrix cannot be factorised near its starting values. "
            "Check that fixed or narrow priors suit the data's units, or use a coarser mesh or a lower alpha or order."
        )


@inlined
def acceptance_probability(log_ratio: float) -> float:
    """Return min(1, ratio). A likelihood that has overflowed gives NaN, and stands for zero."""
    return 1.0 if log_ratio >= 0 else math.exp(log_ratio) if log_ratio < 0 else 0.0


@compiled
def log_posterior(target: Target, point: Point) -> float:
    """Place and factorise a point, and return log p(θ) M."""
    log_prior = place(target.table, point.theta, point.values)
    if not log_prior > -math.inf:
        return -math.inf
    total = log_marginal_likelihood(target.system, point)
    if not abs(total) < math.inf:
        target.failures[0] += 1
        return -math.inf
    if target.discrete:
        total += target.log_normaliser(target.response, point.values[FAMILY:])
    return log_prior + total


@compiled
def realise(target: Target, point: Point) -> float:
    """Set the point's x from the target's normals, and return r."""
    return realise_from(target, point, target.normals)


@compiled
def realise_from(target: Target, point: Point, normals: Floats) -> float:
    residual = set_latent(target.system, point, normals)
    if target.discrete:
        residual += target.log_likelihood(
            target.response, target.size, point.eta, point.values[FAMILY:], point.row_log_likelihood, point.gradient
        )
    return residual


@compiled
def refresh(target: Target) -> bool:
    target.log_marginal = log_posterior(target, target.current)
    if target.log_marginal == -math.inf:
        return False
    target.residual = realise(target, target.current)
    return True


@compiled
def propose_current(target: Target) -> None:
    """Reset the proposal to the current θ and U."""
    copy_into(target.proposal.theta, target.current.theta)
    copy_into(target.proposal.log_u, target.current.log_u)


@compiled
def data_changed(target: Target) -> None:
    """Mark the data's part of M as out of date, after their targets or weights have changed."""
    target.current.nugget_done = target.proposal.nugget_done = math.nan


@inlined
def _adopt(target: Target, log_marginal: float, residual: float) -> None:
    target.current, target.proposal = target.proposal, target.current
    target.log_marginal, target.residual = log_marginal, residual


@compiled
def decide(target: Target, log_ratio: float) -> float:
    """Accept or reject the proposal with the normals held, and return its acceptance probability.

    `log_ratio` holds all but p(θ), M and r: that is, p(U) and the proposal's densities. Where r is zero, x is left
    out of date, until the move that draws it afresh.
    """
    log_marginal = log_posterior(target, target.proposal) if log_ratio > -math.inf else -math.inf
    return decide_factorised(target, log_ratio, log_marginal)


@compiled
def decide_factorised(target: Target, log_ratio: float, log_marginal: float) -> float:
    """The same, for a proposal whose log p(θ) M has been found."""
    target.log_ratio = -math.inf
    target.has_moved = False
    if log_marginal == -math.inf:
        return 0.0
    residual = realise(target, target.proposal) if target.discrete else 0.0
    target.log_ratio = log_ratio + (log_marginal - target.log_marginal) + (residual - target.residual)
    acceptance = acceptance_probability(target.log_ratio)
    target.has_moved = uniform(target.random) < acceptance
    if target.has_moved:
        _adopt(target, log_marginal, residual)
    return acceptance


@compiled
def adopt_holding_latent(target: Target) -> bool:
    """Move to the proposal's θ and U with x and eta held, as a Gibbs step does. Stay if P fails there."""
    current = target.current
    proposal = target.proposal
    log_marginal = log_posterior(target, proposal)
    if log_marginal == -math.inf:
        return False
    if target.discrete:
        recover_normals(target.system, proposal, current.x, current.eta, target.normals)
        _adopt(target, log_marginal, realise(target, proposal))
    else:
        copy_into(proposal.x, current.x)
        _adopt(target, log_marginal, 0.0)
    return True
