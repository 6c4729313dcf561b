"""One iteration of the paper's sampler: each unknown in turn, given all the others.

Nothing is integrated out, so it mixes far more slowly than the collapsed sampler, whose target it shares.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import special

from lma_engine.arrays import Floats
from lma_engine.model.fields.parameters import KAPPA, TAU
from lma_engine.model.hyperparameters import free_parameters, starting_region
from lma_engine.model.model import SIGMA, Model
from lma_engine.sampling.gibbs.conjugate import ConjugateUpdates
from lma_engine.sampling.gibbs.counts import CountUpdates
from lma_engine.sampling.gibbs.proposals import Joint, OneAtATime
from lma_engine.sampling.gibbs.state import State
from lma_engine.sampling.sampler import Draw, Sampler
from lma_engine.sampling.target.coordinates import Coordinates
from lma_engine.sampling.target.density import Target
from lma_engine.space.elliptic import Elliptic, log_determinant


class GibbsSampler(Sampler):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.state = state = State(model)
        columns = len(state.beta)
        self.coordinates = Coordinates(
            model.operator.basis, np.zeros(columns), np.eye(columns), np.arange(len(state.w))
        )
        self.latent = CountUpdates(state) if model.family.link == "log" else ConjugateUpdates(state)
        self.elliptic = Elliptic(model.operator)
        self.mixing_steps = OneAtATime(len(state.log_mixing), 1.0)

        # On a mesh the paper proposes (κ, ξ) and (τ, λ) jointly. On a graph it takes them one at a time.
        free = free_parameters(model)
        groups = [["kappa", "xi"], ["tau", "lambda"]] if model.operator.continuous else [["kappa"], ["xi"], ["lambda"]]
        blocks = [[free.index(name) for name in group if name in free] for group in groups]
        self.blocks = [(block, Joint(0.1 * np.eye(len(block)))) for block in blocks if block]
        self.sigma_block = [free.index("sigma")] if "sigma" in free else []
        self.sigma_steps = Joint(0.1 * np.eye(1))

        self._metropolis_steps: dict[str, Joint | OneAtATime] = dict(self.latent.metropolis_steps)
        if model.field.mixing and model.operator.continuous:
            self._metropolis_steps["mixing"] = self.mixing_steps
        self._metropolis_steps |= {"_".join(free[i] for i in block): steps for block, steps in self.blocks}
        if self.sigma_block:
            self._metropolis_steps["sigma"] = self.sigma_steps
        self.move_names = list(self._metropolis_steps)

    def statistics(self) -> Floats:
        return np.array([*(steps.acceptance for steps in self._metropolis_steps.values()), 0.0])

    def arrays(self) -> dict[str, Floats]:
        arrays = {
            name: getattr(self.state, name) for name in ("theta", "w", "beta", "log_mixing", "nugget", "failures")
        }
        arrays |= {"steps.mixing": self.mixing_steps.log_steps, "steps.sigma": self.sigma_steps.root}
        arrays |= {f"steps.block{i}": steps.root for i, (_, steps) in enumerate(self.blocks)}
        return arrays | {f"steps.{name}": values for name, values in self.latent.tuning.items()}

    def start(self, warmup: int, inherited: dict[str, Floats] | None = None) -> None:
        state, model = self.state, self.model
        centre, spread = starting_region(model)
        state.theta[:] = centre + spread * self.rng.standard_normal(len(centre))
        if state.placed(state.theta)[1] == -math.inf:
            state.theta[:] = centre
        state.log_mixing[:] = np.log(state.mean_variances(state.values))
        state.beta[:] = np.linalg.lstsq(
            model.rows.design, model.family.empirical(model.rows.response, model.rows.size)
        )[0]
        # Metropolis steps cannot leave a start at zero before the scales have collapsed onto it.
        state.w[:] = 0.1 * model.parameters["sd"].guess * self.rng.standard_normal(len(state.w))
        if model.family.link != "identity":
            state.nugget[:] = state.values[SIGMA] * self.rng.standard_normal(len(state.nugget))

    def resume(self, done: int, warmup: int) -> None:
        """Nothing is cached between iterations."""

    def step(self, done: int, warmup: int) -> None:
        rate = min(1.0, 3 * (done + 1) ** -0.6) if done < warmup else 0.0
        self.latent.update(self.rng, rate)
        if self.model.field.mixing:
            (self._walk_mixing if self.model.operator.continuous else self._draw_mixing)(rate)
        for block, steps in self.blocks:
            self._metropolis(self._field_log_density, block, steps, rate)
        if self.sigma_block:
            self._update_sigma(rate)

    def draw(self) -> Draw:
        state = self.state
        variances = state.mean_variances(state.values) * self.model.variance_factor / self.model.noise_factor
        spikes = state.operator @ state.w / np.sqrt(variances)
        return Draw(state.values, np.concatenate([state.w, state.beta]), spikes[: len(self.model.operator.spike_nodes)])

    def as_target(self) -> Target:
        state, target = self.state, self._target
        _, origin, transform, order = target.coordinates
        target.current.theta[:] = state.theta
        target.current.log_u[:] = state.log_mixing - 2 * math.log(state.scale(state.values))
        target.refresh()
        target.current.x[:] = np.concatenate([state.w[order], np.linalg.solve(transform, state.beta - origin)])
        return target

    @cached_property
    def _target(self) -> Target:
        return Target(self.model, self.rng)

    @property
    def failures(self) -> int:
        return int(self.state.failures[0])

    def _draw_mixing(self, rate: float) -> None:
        """On a graph, 1/S_i given t_i is inverse Gaussian with mean 1/(λ|t_i|) and shape 1/λ²."""
        state = self.state
        laplace_scale = state.scale(state.values) / math.sqrt(2)
        size = np.maximum(np.abs(state.operator @ state.w), 1e-12 * laplace_scale)
        state.log_mixing[:] = -np.log(self.rng.wald(1 / (laplace_scale * size), laplace_scale**-2))

    def _walk_mixing(self, rate: float) -> None:
        """On a mesh, the conjugate GIG mixes poorly, and the paper takes a Metropolis step for each Γ_i."""
        state = self.state
        values = self.state.values
        t = state.operator @ state.w
        mixing_means = values[TAU] * self.model.operator.weights

        def log_density(log_mixing: Floats) -> Floats:
            prior = mixing_means * log_mixing - np.exp(log_mixing) / state.scale(values) ** 2
            return prior + _normal_log_density(t, state.variances(values, log_mixing))

        here = log_density(state.log_mixing)
        state.log_mixing += self.mixing_steps.update(
            self.rng, lambda step: log_density(state.log_mixing + step) - here, rate
        )

    def _field_log_density(self, values: Floats) -> float:
        """Return log p(w, mixing variables | hyperparameters)."""
        state = self.state
        operator = self.model.operator
        log_scale = math.log(self.state.scale(values))
        total = log_determinant(self.elliptic, values[KAPPA]) + (operator.shape[0] - operator.shape[1]) * log_scale
        if math.isnan(total):
            state.failures += 1
            return -math.inf
        total += _normal_log_density(
            state.operator_at(values[KAPPA]) @ state.w, state.variances(values, state.log_mixing)
        ).sum()
        if self.model.field.mixing:
            mixing_means = values[TAU] * operator.weights
            log_u = state.log_mixing - 2 * log_scale
            total += np.sum(mixing_means * log_u - np.exp(log_u) - special.gammaln(mixing_means))
        return total

    def _update_sigma(self, rate: float) -> None:
        state = self.state
        prior = self.model.priors["sigma"]
        errors = state.response - state.predictor() if self.model.family.link == "identity" else state.nugget
        count = len(errors)
        squares = float(errors @ errors)
        if prior.law.name == "invgamma" and prior.power == 2:
            shape, scale = prior.law.arguments
            sigma = math.sqrt((scale + squares / 2) / self.rng.standard_gamma(shape + count / 2))
            if sigma >= self.model.least_sigma:
                state.theta[self.sigma_block] = math.log(sigma)
        else:
            self._metropolis(partial(_error_log_density, count, squares), self.sigma_block, self.sigma_steps, rate)

    def _metropolis(self, log_density: Callable[[Floats], float], block: list[int], steps: Joint, rate: float) -> None:
        state = self.state

        def log_posterior(step: Floats | float) -> float:
            theta = state.theta.copy()
            theta[block] += step
            values, log_prior = state.placed(theta)
            return log_prior + log_density(values) if log_prior > -math.inf else log_prior

        here = log_posterior(0.0)
        state.theta[block] += steps.update(self.rng, lambda step: log_posterior(step) - here, rate)


def _normal_log_density(t: Floats, variances: Floats) -> Floats:
    return -0.5 * (np.log(variances) + t**2 / variances)


def _error_log_density(count: int, squares: float, values: Floats) -> float:
    return -count * math.log(values[SIGMA]) - squares / (2 * values[SIGMA] ** 2)
