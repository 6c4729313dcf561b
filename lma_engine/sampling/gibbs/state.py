"""The unknowns of the paper's sampler, in the paper's own terms."""

import math
from functools import lru_cache

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Floats
from lma_engine.model.fields.parameters import KAPPA, SCALE, TAU
from lma_engine.model.hyperparameters import Hyperparameters, free_parameters, place
from lma_engine.model.model import Model


class State:
    def __init__(self, model: Model) -> None:
        self.model, self.table = model, Hyperparameters(model)
        noises, nodes = model.operator.shape
        self.theta = np.zeros(len(free_parameters(model)))
        self.w = np.zeros(nodes)
        self.beta = np.zeros(model.rows.design.shape[1])
        self.log_mixing = np.zeros(noises)  # the log of the paper's Γ_i on a mesh, and of its S_i on a graph
        self.nugget = np.zeros(len(model.rows.response))  # ε, for counts and binary responses
        self.failures = np.zeros(1)

        self.response = model.rows.response.copy()
        self.projection = sp.csr_array(model.rows.projection @ model.operator.basis).sorted_indices()
        self.operator_at = lru_cache(maxsize=4)(model.operator.at)
        prior = model.coefficient_prior
        root = prior.transform / prior.sd[:, None]
        self.beta_precision = root.T @ root
        self.beta_shift = root.T @ (prior.mean / prior.sd)

    def placed(self, theta: Floats) -> tuple[Floats, float]:
        """Return the hyperparameters at θ, and its log prior density."""
        values = np.zeros(self.model.value_count)
        return values, place(self.table, theta, values)

    @property
    def values(self) -> Floats:
        return self.placed(self.theta)[0]

    @property
    def operator(self) -> sp.csr_array:
        return self.operator_at(self.values[KAPPA])

    def scale(self, values: Floats) -> float:
        """Return s, where the mixing variables are s²U."""
        return values[SCALE] * math.sqrt(self.model.noise_factor)

    def mean_variances(self, values: Floats) -> Floats:
        return self.scale(values) ** 2 * values[TAU] * self.model.operator.weights

    def variances(self, values: Floats, log_mixing: Floats) -> Floats:
        """Return V, the variances of t = Kw."""
        if self.model.field.mixing is None:
            return self.mean_variances(values)
        return np.exp(log_mixing) + self.model.variance_floor * self.mean_variances(values)

    def predictor(self) -> Floats:
        return self.model.rows.design @ self.beta + self.projection @ self.w
