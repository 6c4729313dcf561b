"""The collapsed posterior, and a chain's place in it.

The target is p(θ) p(U | θ) M(θ, U) N(e; 0, I) exp(r), where r is the true log likelihood minus the
surrogate's at the x that e gives. Under the identity link r is zero.
"""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.errors import SamplingError
from lma_engine.linalg.cholesky import factorise
from lma_engine.model.families.base import DiscreteFamily
from lma_engine.model.fields.base import Randomness
from lma_engine.model.hyperparameters import SHAPE, TAU, free_parameters, place, tabulate
from lma_engine.model.model import Model
from lma_engine.sampling.latent import realise, recover_noise
from lma_engine.sampling.marginal import Point, assemble, copy_position, forget_data, new_point, whiten_shift
from lma_engine.sampling.system import lay_out


class Target:
    """Holds the current point, and room for a proposal.

    Between moves, all that is cached is exactly what `refresh` would compute from θ, U and the noise.
    A chain can therefore be saved and restored at any iteration with no change in its draws.
    """

    def __init__(self, model: Model, rng: np.random.Generator) -> None:
        self.model, self.rng, self.random = model, rng, Randomness(rng=rng)
        self.discrete = model.family if isinstance(model.family, DiscreteFamily) else None
        self.table = tabulate(model)
        self.system, self.coordinates = lay_out(model)
        self.response, self.size = np.array(model.response, float), np.array(model.size, float)
        self.current, self.proposal = (new_point(self.system, len(free_parameters(model))) for _ in range(2))
        self.noise = np.zeros(self.system.pattern.size + len(model.response) * self.system.data.nugget)
        self.log_marginal = self.residual = 0.0  # log p(θ) M, and r
        # Early in warm-up r is ignored, while the surrogate finds the posterior.
        self.corrected = True
        self.failures = np.zeros(1)  # proposals that were rejected because P would not factorise

    def shapes(self, point: Point) -> Floats:
        """Return the a_i, the means of the mixing variables."""
        return point.values[TAU] * self.system.field.weights

    def place(self, point: Point) -> float:
        """Set the point's hyperparameters from its θ, and return log p(θ)."""
        return place(self.table, point.theta, point.values)

    def log_likelihood(self, point: Point) -> float:
        """Factorise at a placed point, and return log M."""
        system = self.system
        total = assemble(system, point) - 0.5 * factorise(system.pattern, point.factor, system.work)
        total += 0.5 * whiten_shift(system, point)
        if not math.isfinite(total):
            self.failures += 1
            return -math.inf
        if self.discrete:
            total += self.discrete.log_normaliser(self.response, point.values[SHAPE])
        return total

    def realise(self, point: Point) -> float:
        """Set the point's x from the noise, and return r."""
        surrogate = realise(self.system, point, self.noise)
        if not self.discrete:
            return 0.0
        return surrogate + self.discrete.log_likelihood(
            self.response, self.size, point.eta, point.values[SHAPE], point.row_log_likelihood, point.gradient
        )

    def refresh(self) -> bool:
        """Recompute the current point from θ, U and the noise. Return whether it has a density."""
        self.log_marginal = self.place(self.current)
        if self.log_marginal > -math.inf:
            self.log_marginal += self.log_likelihood(self.current)
        if self.log_marginal == -math.inf:
            return False
        self.residual = self.realise(self.current)
        return True

    def recover(self) -> None:
        """Refresh. In warm-up, if P fails here, start again from U = a and look nearby for a θ that works."""
        point, start = self.current, self.current.theta.copy()
        for attempt in range(100):
            if self.refresh():
                return
            point.theta[:] = start + 0.05 * attempt * self.rng.standard_normal(len(start))
            if self.place(point) > -math.inf:
                point.log_u[:] = np.log(self.shapes(point))
        raise SamplingError(
            f"The {self.model.field.label}'s precision matrix cannot be factorised near its starting values. "
            "Check that fixed or narrow priors suit the data's units, or use a coarser mesh or a lower alpha or order."
        )

    def decide(self, log_prior: float, log_ratio: float) -> float:
        """Accept or reject the placed proposal with the noise held, and return the chance of acceptance.

        `log_prior` is log p(θ) there. `log_ratio` holds the rest, apart from M and r: p(U) and the proposal's terms.
        """
        if not log_prior + log_ratio > -math.inf:
            return 0.0
        log_marginal = log_prior + self.log_likelihood(self.proposal)
        if log_marginal == -math.inf:
            return 0.0
        log_ratio += log_marginal - self.log_marginal
        residual = self.realise(self.proposal)
        if self.corrected:
            log_ratio += residual - self.residual
        chance = acceptance(log_ratio)
        if self.rng.random() < chance:
            self._adopt(log_marginal, residual)
        return chance

    def adopt_holding_latent(self) -> bool:
        """Move to the proposal's θ and U with x and eta held, as a Gibbs step does. Stay if P fails there."""
        log_marginal = self.place(self.proposal) + self.log_likelihood(self.proposal)
        if log_marginal == -math.inf:
            return False
        recover_noise(self.system, self.proposal, self.current.x, self.current.eta, self.noise)
        self._adopt(log_marginal, self.realise(self.proposal))
        return True

    def adopt_latent(self) -> None:
        """Bring the noise into line after the current x or eta has been changed in place."""
        recover_noise(self.system, self.current, self.current.x, self.current.eta, self.noise)
        self.residual = self.realise(self.current)

    def propose_current(self) -> Point:
        """Return the proposal, reset to the current θ and U."""
        copy_position(self.current, self.proposal)
        return self.proposal

    def data_changed(self) -> None:
        forget_data(self.current)
        forget_data(self.proposal)

    def _adopt(self, log_marginal: float, residual: float) -> None:
        self.current, self.proposal = self.proposal, self.current
        self.log_marginal, self.residual = log_marginal, residual


def acceptance(log_ratio: float) -> float:
    """Return min(1, ratio). A likelihood that has overflowed gives NaN, and stands for zero."""
    return 0.0 if math.isnan(log_ratio) else math.exp(min(log_ratio, 0.0))
