"""Metropolis updates of w, β and the nugget for Poisson counts."""

from functools import partial

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Floats, Ints
from lma_engine.linalg.structure import structure_of
from lma_engine.model.model import SIGMA
from lma_engine.sampling.gibbs.proposals import Joint, OneAtATime
from lma_engine.sampling.gibbs.state import State


def colour_blocks(links: sp.csr_array) -> list[Ints]:
    """Split the nodes greedily into blocks in which no two are linked, and so are conditionally independent."""
    colours = np.full(links.shape[0], -1)
    for node in range(len(colours)):
        taken = set(colours[links.indices[links.indptr[node] : links.indptr[node + 1]]])
        colours[node] = next(colour for colour in range(len(taken) + 1) if colour not in taken)
    return [np.flatnonzero(colours == colour) for colour in range(colours.max() + 1)]


class CountUpdates:
    def __init__(self, state: State) -> None:
        self.state, model = state, state.model
        rows = structure_of(sp.vstack([model.operator.structure, state.projection]))
        # Each block, with the entries of A that lie in its columns.
        self.blocks = [
            (nodes, sp.coo_array(state.projection[:, nodes])) for nodes in colour_blocks(sp.csr_array(rows.T @ rows))
        ]
        information = (
            model.rows.design.T @ (model.rows.design * (model.rows.response[:, None] + 0.5)) + state.beta_precision
        )
        self.field_steps = OneAtATime(len(state.w), 0.1)
        self.nugget_steps = OneAtATime(len(state.nugget), 0.1)
        self.beta_steps = Joint(np.linalg.inv(np.linalg.cholesky(information)).T.copy())
        self.metropolis_steps: dict[str, Joint | OneAtATime] = {"field": self.field_steps, "beta": self.beta_steps}
        if "sigma" in model.priors:
            self.metropolis_steps["nugget"] = self.nugget_steps
        self.tuning = {
            "w": self.field_steps.log_steps,
            "nugget": self.nugget_steps.log_steps,
            "beta": self.beta_steps.root,
        }

    def update(self, rng: np.random.Generator, rate: float) -> None:
        state = self.state
        design = self.state.model.rows.design
        sigma = self.state.values[SIGMA]
        eta = state.predictor() + state.nugget

        # Under the prior, w_i given the rest is normal with precision Q_ii, where Q = K'V⁻¹K.
        operator = state.operator
        weights = 1 / state.variances(state.values, state.log_mixing)
        transposed = operator.T
        diagonal = transposed.power(2) @ weights
        for nodes, entries in self.blocks:
            pull = (transposed @ (weights * (operator @ state.w)))[nodes]
            log_ratio = partial(self._block_log_ratio, eta, entries, pull, diagonal[nodes])
            change = self.field_steps.update(rng, log_ratio, rate, nodes)
            state.w[nodes] += change
            eta[entries.row] += entries.data * change[entries.col]

        def beta_log_ratio(step: Floats) -> float:
            prior = step @ (state.beta_shift - state.beta_precision @ (state.beta + step / 2))
            return float(prior + self._gain(eta, design @ step).sum())

        change = self.beta_steps.update(rng, beta_log_ratio, rate)
        state.beta += change
        eta += design @ change

        if sigma:
            state.nugget += self.nugget_steps.update(
                rng, lambda step: self._gain(eta, step) - step * (state.nugget + step / 2) / sigma**2, rate
            )

    def _block_log_ratio(
        self, eta: Floats, entries: sp.coo_array, pull: Floats, precision: Floats, step: Floats
    ) -> Floats:
        gain = self._gain(eta, entries.data * step[entries.col], entries.row)
        return np.bincount(entries.col, gain, len(step)) - step * (pull + precision * step / 2)

    def _gain(self, eta: Floats, step: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """Return the change in each row's log likelihood, y η − exposure · exp(η), when η takes a step."""
        mean = self.state.model.rows.size[rows] * np.exp(eta[rows])
        return self.state.response[rows] * step - (self.state.model.rows.size[rows] * np.exp(eta[rows] + step) - mean)
