"""Predictions, from the draws that a run keeps of its field."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy.sparse as sp

from lma_engine.arrays import Floats
from lma_engine.errors import InputError
from lma_engine.model.families.base import Family
from lma_engine.problem import Problem
from lma_engine.results.new_rows import NewRows
from lma_engine.results.responses import draw_responses, in_batches, quantiles

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False)
class JointDraws:
    """Each array has a line per draw."""

    w: Floats | None
    beta: Floats
    sigma: Floats
    shape: Floats

    @classmethod
    def of(cls, tree: "xr.DataTree", family: Family, most: int = 4096) -> "JointDraws":
        """Take them from a fit in ArviZ's layout, whether it is fresh or was saved."""
        field = tree["field_draws"].to_dataset() if "field_draws" in tree.children else None
        posterior = tree["posterior"].to_dataset()
        posterior = posterior if field is None else posterior.sel(draw=field["draw"])
        count = posterior.sizes["chain"] * posterior.sizes["draw"]
        chosen = slice(None, None, (count - 1) // most + 1)

        def lines(dataset: "xr.Dataset", name: str | None) -> Floats:
            return (dataset[name].to_numpy().reshape(count, -1) if name in dataset else np.zeros((count, 1)))[chosen]

        return cls(
            None if field is None else lines(field, "w"),
            *(lines(posterior, name) for name in ("beta", "sigma", family.shape)),
        )

    def predictor(self, projection: sp.csr_array, design: Floats) -> Floats:
        return self.beta @ design.T + (0 if self.w is None else self.w @ projection.T)


def predict(problem: Problem, draws: JointDraws, rows: NewRows, threshold: float | None) -> pd.DataFrame:
    """Return a line for each row of `rows.frame`, blank for those that cannot be predicted."""
    if threshold is not None and not np.isfinite(threshold):
        raise InputError(f"The threshold must be a number, and not {threshold}.")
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
