"""Predictions, from the draws that a run keeps of its latent vector."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lma_engine.analysis.validation import choice
from lma_engine.arrays import Floats
from lma_engine.model.model import Model
from lma_engine.model.rows import Rows
from lma_engine.preparation.problem import Problem
from lma_engine.results.new_rows import NewRows
from lma_engine.results.posterior import Posterior
from lma_engine.results.responses import draw_responses, in_batches, quantiles
from lma_engine.results.units import Units, units_of

PREDICTION_SCALES = ("model", "original")
APPROXIMATE = "These predictions come from a quick fit, and so are approximate."


@dataclass(frozen=True, eq=False)
class JointDraws:
    """Each array has a line per draw."""

    model: Model
    latent: Floats
    beta: Floats
    values: dict[str, Floats]  # each parameter as a column. σ is always among them.

    @classmethod
    def of(cls, posterior: Posterior, most: int = 4096) -> "JointDraws":
        """Take at most this many of the draws whose latent vector was kept, evenly."""
        chains, model = posterior.chains, posterior.model
        has_latent = model.field.spatial or bool(model.terms)
        numbers = np.arange(posterior.draws_per_chain)
        if has_latent:
            numbers = np.array(sorted(set.intersection(*(set(chain.kept_draws) for chain in chains))))
        count = len(chains) * len(numbers)
        chain, position = np.divmod(np.arange(0, count, (count - 1) // most + 1), len(numbers))
        lines = posterior.draws[chain, numbers[position]]
        latent = np.zeros((len(lines), 0))
        if has_latent:
            latent = np.array([chains[i].kept_draws[draw] for i, draw in zip(chain, numbers[position], strict=True)])
        values = {"sigma": np.zeros((len(lines), 1))}
        values |= {name: lines[:, [i]] for i, name in enumerate(posterior.hyperparameters)}
        first = len(posterior.hyperparameters)
        return cls(model, latent, lines[:, first : first + len(posterior.coefficients)], values)

    def without_terms(self, rows: Rows) -> Floats:
        """Return Xβ + Aw, as (draw, row)."""
        predictor = self.beta @ rows.design.T
        if self.model.field.spatial:
            predictor += self.latent[:, : self.model.nodes] @ rows.projection.T
        return predictor

    def of_terms(self, rows: Rows) -> tuple[Floats, Floats]:
        """Return the mean and variance of the terms' sum. It has a variance only at unseen levels and times."""
        mean, variance = np.zeros((2, len(self.beta), len(rows)))
        for term, place in zip(self.model.terms, self.model.latent_slices, strict=True):
            term_mean, term_variance = term.predict(rows, self.latent[:, place], self.values)
            mean += term_mean
            variance += term_variance
        return mean, variance

    def predictor(self, rows: Rows) -> tuple[Floats, Floats]:
        """Return the predictor's mean and variance given each draw."""
        mean, variance = self.of_terms(rows)
        return self.without_terms(rows) + mean, variance


def prediction_units(problem: Problem, scale: str) -> Units:
    """A new count is predicted as a count, and so has no scale per head."""
    return units_of(problem, choice("The scale of a prediction", scale, PREDICTION_SCALES) or "model")


def predict(posterior: Posterior, rows: NewRows, threshold: float | None, scale: str = "model") -> pd.DataFrame:
    """Return a line for each row of `rows.frame`, blank for those that cannot be predicted.

    The scale is that of the quantiles and the threshold. The predictor is always the model's.
    """
    units = prediction_units(posterior.problem, scale)
    problem, draws = posterior.problem, JointDraws.of(posterior)
    family = problem.dataset.family
    rng = np.random.default_rng(problem.analysis.seed)
    parts = []
    for batch in in_batches(len(rows.usable)):
        some = rows.rows.take(batch)
        eta, variance = draws.predictor(some)
        responses = draw_responses(family, rng, some.size, eta, variance, draws.values)
        modelled = quantiles(responses, units.modelled_levels([0.5, 0.025, 0.975]))
        columns = dict(zip(("median", "q025", "q975"), units.from_model(modelled), strict=True))
        columns |= {
            "predictor_mean": eta.mean(axis=0),
            "predictor_sd": np.sqrt(eta.var(axis=0) + variance.mean(axis=0)),
        }
        if threshold is not None:
            columns["p_exceed"] = units.chance_above(responses, threshold)
        parts.append(pd.DataFrame(columns, index=rows.usable[batch]))
    return pd.concat(parts).reindex(range(len(rows.frame))).set_axis(rows.frame.index)


def side_by_side(rows: NewRows, predictions: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Return the input's columns, and each model's after them under its prefix."""
    added = {
        f"{prefix}{name}": values.to_numpy() for prefix, table in predictions.items() for name, values in table.items()
    }
    clashes = {name: f"{name}_input" for name in added if name in rows.frame}
    return rows.frame.rename(columns=clashes).assign(**added)
