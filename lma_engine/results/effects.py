"""Each term's effects, with their intervals: a group's levels, a curve, or a slope at each node."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from lma_engine.arrays import Floats
from lma_engine.data.dates import date_text
from lma_engine.model.terms.base import Effect
from lma_engine.results.posterior import Posterior
from lma_engine.results.prediction import JointDraws
from lma_engine.results.responses import in_batches

SUMMARIES = ["mean", "sd", "q025", "median", "q975"]


class EffectSummary(NamedTuple):
    effect: Effect
    # A line for each coordinate: `level` (a label, a date or an area's id), `value` or `x` and `y`, and the SUMMARIES.
    table: pd.DataFrame


def effect_summaries(posterior: Posterior, names: Collection[str] | None = None) -> list[EffectSummary]:
    """Summarise the thinned draws of each effect, or of those named, on the scale of the predictor."""
    if not (posterior.model.terms and posterior.draws_per_chain):
        return []
    draws, summaries = JointDraws.of(posterior), []
    for effect, u in _effects_with_draws(draws):
        if names is not None and effect.name not in names:
            continue
        shift = _coefficient(posterior, draws, effect)
        lines = []
        for batch in in_batches(effect.loadings.shape[0]):
            lines.append(summaries_of(u @ effect.loadings[batch].T + shift))
        figures = dict(zip(SUMMARIES, np.hstack(lines), strict=True))
        summaries.append(EffectSummary(effect, pd.DataFrame(_labels(posterior, effect) | figures)))
    return summaries


def summaries_of(draws: Floats) -> list[Floats]:
    """Return the SUMMARIES of each column."""
    return [draws.mean(axis=0), draws.std(axis=0), *np.quantile(draws, [0.025, 0.5, 0.975], axis=0)]


def effect_table(posterior: Posterior, first: Sequence[EffectSummary] = ()) -> pd.DataFrame:
    """Return all the terms' summaries as one table, after any others."""
    tables = [table.assign(term=effect.name) for effect, table in [*first, *effect_summaries(posterior)]]
    places = ["x", "y"] if any("x" in table for table in tables) else []
    columns = ["term", "level", "value", *places, *SUMMARIES]
    return pd.concat(tables, ignore_index=True).reindex(columns=columns) if tables else pd.DataFrame(columns=columns)


def effect_draws(posterior: Posterior) -> Floats:
    """Return every thinned draw, chain after chain, of each line of `effect_table`."""
    draws = JointDraws.of(posterior, most=len(posterior.chains) * posterior.draws_per_chain)
    parts = [u @ effect.loadings.T + _coefficient(posterior, draws, effect) for effect, u in _effects_with_draws(draws)]
    return np.hstack(parts)


def _labels(posterior: Posterior, effect: Effect) -> dict[str, object]:
    problem = posterior.problem
    if effect.kind == "levels":
        return {"level": effect.coordinates}
    if effect.kind == "nodes":
        labels = problem.geography.node_labels()
        return {"level": labels["id"]} if "id" in labels else labels
    if effect.variable in problem.dataset.term_variables.reader.dates:
        return {"level": [date_text(day) for day in effect.coordinates], "value": effect.coordinates}
    return {"value": effect.coordinates}


def _effects_with_draws(draws: JointDraws) -> Iterator[tuple[Effect, Floats]]:
    for term, place in zip(draws.model.terms, draws.model.latent_slices, strict=True):
        for effect in term.effects():
            yield effect, draws.latent[:, place]


def _coefficient(posterior: Posterior, draws: JointDraws, effect: Effect) -> Floats | float:
    names = posterior.problem.dataset.coefficient_names
    return draws.beta[:, [names.index(effect.coefficient)]] if effect.coefficient in names else 0.0
