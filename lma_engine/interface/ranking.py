"""`compare`, for scripts and notebooks."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from lma_engine.analysis.validation import FilePath
from lma_engine.errors import InputError
from lma_engine.interface.cross_validation import CrossValidation
from lma_engine.interface.fit import Fit, Fits, with_verdict
from lma_engine.results.posterior import Posterior
from lma_engine.results.ranking import Ranking, rank
from lma_engine.runs.storage.saved import read_drawn_run

type AnyRun = Fits | Fit | CrossValidation | FilePath


def compare(*runs: AnyRun | Sequence[AnyRun] | Mapping[str, AnyRun]) -> pd.DataFrame:
    """Rank every model of these runs, which must be of the same rows, by evidence and by leave-one-out.

    A run is a `Fits`, one `Fit`, a `CrossValidation`, a run folder or a zip of one. A list of runs works too, and a
    dict gives them names. The models can differ in field, terms, family and transform of the response.

    The table has a line for each model, from the best by evidence. Its `attrs` hold the `verdict` and the `cautions`.
    """
    ranking = rank_runs(*runs)
    return with_verdict(ranking.table, ranking.verdict, ranking.cautions)


def rank_runs(*runs: Any) -> Ranking:
    named = _named(runs)
    posteriors = {}
    for name, run in named.items():
        for posterior in _posteriors_of(run):
            label = posterior.model.field.label
            posteriors[f"{label} ({name})" if len(named) > 1 else label] = posterior
    return rank(posteriors)


def _named(given: Sequence[Any]) -> dict[str, Any]:
    """A run with no name takes its folder's, or else its number. Names that clash get their numbers too."""
    pairs: list[tuple[str | None, Any]] = []
    for each in given:
        if isinstance(each, Mapping) and not isinstance(each, Fits):
            pairs += [(str(name), run) for name, run in each.items()]
        else:
            pairs += [(None, run) for run in (each if isinstance(each, list | tuple) else [each])]
    names = [name or _name_of(run) or f"run {number}" for number, (name, run) in enumerate(pairs, 1)]
    counts = Counter(names)
    return {
        name if counts[name] == 1 else f"{name} #{number}": run
        for number, (name, (_, run)) in enumerate(zip(names, pairs, strict=True), 1)
    }


def _name_of(run: Any) -> str:
    return Path(run).resolve().name.removesuffix(".zip") if isinstance(run, str | os.PathLike) else ""


def _posteriors_of(run: Any) -> list[Posterior]:
    if isinstance(run, str | os.PathLike):
        return list(read_drawn_run(Path(run)).fit.drawn().values())
    if isinstance(run, CrossValidation):
        run = run.fits
    if isinstance(run, Fit):
        return [run._posterior]
    if isinstance(run, Fits):
        return [fit._posterior for fit in run.values()]
    raise InputError(f"compare takes what fit returns, or a run folder's path, and not a {type(run).__name__}.")
