"""Predictions, from the draws that a run keeps of its field."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.sparse as sp

from lma_engine.arrays import Floats
from lma_engine.errors import InputError
from lma_engine.results.new_rows import NewRows
from lma_engine.results.posterior import Posterior
from lma_engine.results.responses import draw_responses, in_batches, quantiles


@dataclass(frozen=True, eq=False)
class JointDraws:
    """Each array has a line per draw."""

    w: Floats | None
    beta: Floats
    sigma: Floats
    shape: Floats

    @classmethod
    def of(cls, posterior: Posterior, most: int = 4096) -> "JointDraws":
        """Take at most this many of the draws whose field was kept, evenly."""
        chains, spatial = posterior.chains, posterior.model.field.spatial
        numbers = np.arange(posterior.draws_per_chain)
        if spatial:
            numbers = np.array(sorted(set.intersection(*(set(chain.kept_draws) for chain in chains))))
        count = len(chains) * len(numbers)
        chain, position = np.divmod(np.arange(0, count, (count - 1) // most + 1), len(numbers))
        lines, first = posterior.draws[chain, numbers[position]], len(posterior.hyperparameters)

        def scalar(name: str | None) -> Floats:
            known = name is not None and name in posterior.hyperparameters
            return lines[:, [posterior.names.index(str(name))]] if known else np.zeros((len(lines), 1))

        picked = zip(chain, numbers[position], strict=True)
        return cls(
            np.array([chains[i].kept_draws[draw] for i, draw in picked]) if spatial else None,
            lines[:, first : first + len(posterior.coefficients)],
            scalar("sigma"),
            scalar(posterior.model.family.shape),
        )

    def predictor(self, projection: sp.csr_array, design: Floats) -> Floats:
        return self.beta @ design.T + (0 if self.w is None else self.w @ projection.T)


def predict(posterior: Posterior, rows: NewRows, threshold: float | None) -> pd.DataFrame:
    """Return a line for each row of `rows.frame`, blank for those that cannot be predicted."""
    if threshold is not None and not np.isfinite(threshold):
        raise InputError(f"The threshold must be a number, and not {threshold}.")
    problem, draws = posterior.problem, JointDraws.of(posterior)
    family, rng, parts = problem.dataset.family, np.random.default_rng(problem.analysis.seed), []
    for batch in in_batches(len(rows.usable)):
        eta = draws.predictor(rows.projection[batch], rows.design[batch])
        responses = draw_responses(family, rng, rows.size[batch], eta, np.zeros_like(eta), draws.sigma, draws.shape)
        columns = dict(zip(("median", "q025", "q975"), quantiles(responses, [0.5, 0.025, 0.975]), strict=True))
        columns |= {"predictor_mean": eta.mean(axis=0), "predictor_sd": eta.std(axis=0)}
        if threshold is not None:
            columns["p_exceed"] = (responses > threshold).mean(axis=0)
        parts.append(pd.DataFrame(columns, index=rows.usable[batch]))
    return pd.concat(parts).reindex(range(len(rows.frame))).set_axis(rows.frame.index)


def side_by_side(rows: NewRows, predictions: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Return the input's columns, and each model's after them under its prefix."""
    added = {
        f"{prefix}{name}": values.to_numpy() for prefix, table in predictions.items() for name, values in table.items()
    }
    clashes = {name: f"{name}_input" for name in added if name in rows.frame}
    return rows.frame.rename(columns=clashes).assign(**added)
