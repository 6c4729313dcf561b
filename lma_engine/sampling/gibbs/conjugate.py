"""Conjugate updates of w and β, for Gaussian responses and, by Albert and Chib's device, binary ones."""

import numpy as np
import scipy.sparse as sp
from scipy import special

from lma_engine.arrays import Floats
from lma_engine.model.model import SIGMA
from lma_engine.sampling.gibbs.gaussian import SparseGaussian
from lma_engine.sampling.gibbs.proposals import Joint, OneAtATime
from lma_engine.sampling.gibbs.state import State


class ConjugateUpdates:
    def __init__(self, state: State) -> None:
        self.state, self.tuning = state, dict[str, Floats]()
        self.metropolis_steps: dict[str, Joint | OneAtATime] = {}
        self.field = SparseGaussian(sp.csr_array(sp.vstack([state.model.operator.structure, state.projection])))
        self.transposed = sp.csr_array(state.projection.T)
        self.gram = state.model.rows.design.T @ state.model.rows.design

    def update(self, rng: np.random.Generator, rate: float) -> None:
        state = self.state
        sigma = self.state.values[SIGMA]
        if state.model.family.link == "identity":
            self._draw_field_and_coefficients(rng, state.response, sigma**-2)
            return
        predictor = state.predictor()
        z = _truncated_normal(rng, predictor + state.nugget, 2 * state.response - 1)
        if sigma:
            variance = 1 / (1 + sigma**-2)
            state.nugget[:] = variance * (z - predictor) + np.sqrt(variance) * rng.standard_normal(len(z))
        self._draw_field_and_coefficients(rng, z - state.nugget, 1.0)

    def _draw_field_and_coefficients(self, rng: np.random.Generator, z: Floats, precision: float) -> None:
        state = self.state
        design = self.state.model.rows.design

        # w | rest has precision K'V⁻¹K + A'A/σ², and its mean solves that against A'(z − Xβ)/σ².
        entries = np.concatenate([state.operator.data, state.projection.data])
        weights = np.concatenate([1 / state.variances(state.values, state.log_mixing), np.full(len(z), precision)])
        w = self.field.draw(rng, entries, weights, precision * (self.transposed @ (z - design @ state.beta)))
        if w is None:
            state.failures += 1
        else:
            state.w[:] = w

        # β | rest has precision Q_β + X'X/σ², and its mean solves that against Q_β m_β + X'(z − Aw)/σ².
        matrix = state.beta_precision + precision * self.gram
        shift = state.beta_shift + precision * design.T @ (z - state.projection @ state.w)
        state.beta[:] = np.linalg.solve(matrix, shift + np.linalg.cholesky(matrix) @ rng.standard_normal(len(shift)))


def _truncated_normal(rng: np.random.Generator, mean: Floats, sign: Floats) -> Floats:
    """Draw N(mean, 1) with the given sign, by inverting its distribution function on the log scale."""
    return mean - sign * special.ndtri_exp(special.log_ndtr(sign * mean) - rng.standard_exponential(len(mean)))
