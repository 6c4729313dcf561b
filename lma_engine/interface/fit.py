"""Fitted models, as the Python interface returns them."""

import warnings
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from lma_engine.analysis.validation import FilePath, check_whole
from lma_engine.data.limits import MOST_ROWS
from lma_engine.errors import ConvergenceWarning, InputError, counted
from lma_engine.interface.notebook import AnswerText, JudgedTable, fits_html
from lma_engine.results.answer import Answer
from lma_engine.results.checks import run_checks
from lma_engine.results.covariates import contrast_table, covariate_effects, ratio_of
from lma_engine.results.datatree import datatree_of
from lma_engine.results.effects import EffectSummary, effect_table
from lma_engine.results.hot_spots import fitted_table, ranked
from lma_engine.results.new_rows import new_rows
from lma_engine.results.new_scores import score_rows
from lma_engine.results.posterior import Posterior
from lma_engine.results.prediction import APPROXIMATE, predict, side_by_side
from lma_engine.results.tables import evidence_line, likely_spike_table, parameter_table, row_table, spike_table
from lma_engine.results.units import Units, threshold_note, units_of
from lma_engine.runs.execution.executors import executor_for, tasks_at_once
from lma_engine.runs.follow_ups.heavy_errors import HeavyErrors
from lma_engine.runs.follow_ups.power import USUAL_REPEATS, Power
from lma_engine.runs.run import Run

if TYPE_CHECKING:
    import xarray as xr


class Fit:
    """One fitted model."""

    def __init__(self, posterior: Posterior) -> None:
        self._posterior = posterior

    @property
    def converged(self) -> bool:
        """Whether every R-hat is below 1.01 and every effective sample size is above 400.

        For a quick fit, it is whether the sites settled and the points cover the hyperparameters' posterior.
        """
        return self._posterior.diagnostics.converged

    @property
    def approximate(self) -> bool:
        """Whether this is a quick fit."""
        return self._posterior.is_approximate

    def summary(self) -> pd.DataFrame:
        """Return a line for each hyperparameter and coefficient. `converged` is that line's own verdict."""
        return parameter_table(self._posterior)

    def rows(self) -> pd.DataFrame:
        """Return a line for each input row, with the posterior of its predictor, which includes every term."""
        return row_table(self._posterior)

    def spikes(self, most: int = 10) -> pd.DataFrame:
        """Return the strongest spikes, with their places in the data's own coordinates or ids."""
        return spike_table(self._posterior, most)

    def likely_spikes(self) -> pd.DataFrame:
        """Return the spikes that are more likely than not. Each `probability` is for a node and its neighbours."""
        return likely_spike_table(self._posterior)

    def fitted(self, *, scale: str = "model", threshold: float | None = None) -> pd.DataFrame:
        """Return a line for each area or site: what was `observed`, and the expected response with its 95% interval.

        `scale` is "model", or "original" to undo a transform of the response. Counts with an exposure or trials also
        have "relative", for the risk relative to the overall rate, "per_1000" and "per_100000". With a `threshold`
        on that scale, `p_exceed` is the chance that the expected response is above it.
        """
        units = units_of(self._posterior.problem, scale)
        return _with_threshold_checked(fitted_table(self._posterior, units, threshold), threshold, units)

    def hot_spots(self, threshold: float, *, scale: str = "model", most: int = 10) -> pd.DataFrame:
        """Return the lines of `fitted` that are likeliest to be above the threshold.

        A hot spot is high, for whatever reason. A spike departs from its surroundings, and need not be high.
        """
        check_whole("most", most, 1, MOST_ROWS)
        units = units_of(self._posterior.problem, scale)
        fitted = _with_threshold_checked(fitted_table(self._posterior, units, threshold), threshold, units)
        return ranked(fitted).head(most)

    def effects(self, *, covariates: bool = False) -> pd.DataFrame:
        """Return each term's effect on the predictor, with its 95% interval: at each level, value or node.

        With `covariates`, each covariate's comes first, against its median or its reference level.
        """
        first = covariate_effects(self._posterior) if covariates else []
        return effect_table(self._posterior, [EffectSummary(each.effect, each.table) for each in first])

    def ratios(self) -> pd.DataFrame:
        """Return the covariates' rate or odds ratios, with 95% intervals, and `p_above`, the chance of one above 1.

        Each `level` is set against its `reference`. For a number it is "+1", or the quartiles if its effect is curved.
        `given` holds the covariates that it interacts with. A response such as log(y) has ratios of y's median.
        """
        if ratio_of(self._posterior.problem) is None:
            raise InputError(
                "Ratios need a log or a logit link, or a logarithm as the response. This model's effects add: see "
                "summary(), or effects(covariates=True)."
            )
        return contrast_table(self._posterior)

    def checks(self) -> pd.DataFrame:
        """Return a line for each check of the fit: whether it `passed`, and its `text`, with any remedy."""
        return pd.DataFrame(run_checks(self._posterior)).set_index("name")

    def predict(
        self, rows: Any = None, *, grid: float | None = None, threshold: float | None = None, scale: str = "model"
    ) -> pd.DataFrame:
        """Return the rows, with the median and 95% interval of a new response, and the predictor's mean and sd.

        `rows` is a table or a path; without it, the analysis's own rows are used. `grid` is a spacing, in the
        analysis's unit, to use in their place. With a `threshold`, `p_exceed` is the chance that a new response is
        above it. `scale="original"` undoes a transform of the response, for the quantiles and the threshold alike.
        A row that cannot be predicted is left blank, and named in a warning.
        """
        wanted = new_rows(self._posterior.problem, rows, grid)
        self._warn(wanted.notes)
        return side_by_side(wanted, {"": predict(self._posterior, wanted, threshold, scale)})

    def score(self, rows: Any, *, scale: str = "model") -> pd.Series:
        """Return how well new rows' responses are predicted: the scores of cross-validation, and how many `rows`."""
        problem = self._posterior.problem
        wanted = new_rows(problem, rows)
        scores = score_rows(self._posterior, wanted, scale)
        if scores is None:
            lacking = f"They need the response, {problem.measured_response.name}."
            raise InputError(f"No row can be scored. {' '.join(wanted.unscored) or lacking}")
        self._warn([*wanted.notes, *wanted.unscored])
        return pd.Series(scores)

    def _warn(self, notes: list[str]) -> None:
        for note in notes + [APPROXIMATE] * self._posterior.is_approximate:
            warnings.warn(note, stacklevel=3)
        for caution in self._posterior.cautions:
            warnings.warn(caution, ConvergenceWarning, stacklevel=3)

    def to_datatree(self) -> "xr.DataTree":
        """Return the draws in ArviZ's layout, as they are saved in FIELD.nc."""
        self._posterior.assessed()
        return datatree_of(self._posterior)

    def __repr__(self) -> str:
        posterior = self._posterior
        size = f"{counted(len(posterior.chains), 'chain')} of {counted(posterior.draws_per_chain, 'draw')}"
        if posterior.is_approximate:
            size = counted(len(posterior.chains) * posterior.draws_per_chain, "independent draw")
        return f"<{posterior.model.field.label} fit, {size}. {posterior.diagnostics.verdict()}>"

    def _repr_html_(self) -> str:
        return fits_html({self._posterior.model.field.name: self._posterior})


class Fits(Mapping[str, Fit]):
    """The fitted models of one analysis, by field."""

    def __init__(self, run: Run) -> None:
        self._run, self._posteriors = run, run.fit.drawn()

    @property
    def notes(self) -> list[str]:
        """All that was guessed, repaired or dropped."""
        return list(self._run.problem.notes)

    def answer(self) -> str:
        """Return, in words, whether the tails are heavy, where, and whether it matters."""
        if len(self) < 2:
            raise InputError('The answer compares models, and this run has one. Fit fields = ["grf", "lma"].')
        return AnswerText.of(Answer(self._posteriors))

    def evidence(self) -> pd.DataFrame:
        """Return each field's log evidence and leave-one-out score. Higher is better in both.

        The difference of two log evidences is a log Bayes factor. It is NaN for a model that has none.
        """
        lines = {field: evidence_line(posterior) for field, posterior in self._posteriors.items()}
        return pd.DataFrame.from_dict(lines, orient="index").rename_axis("field")

    def compare_with_heavy_errors(self, *, workers: int | None = None, client: Any = None) -> pd.DataFrame:
        """Is it the field, or bad measurements? Fit a GRF with Student t errors too, and rank it with these models.

        Poisson counts get the negative binomial family in place of those errors, and binomial ones a nugget.
        The table is as `compare` returns it, with the `verdict` and the `cautions` in its `attrs`.
        """
        with executor_for(tasks_at_once(self._run.problem.analysis), workers, client) as executor:
            study = HeavyErrors(self._posteriors, executor)
            study.follow()
        if study.ranking is None:
            raise study.error or KeyboardInterrupt
        return with_verdict(study.ranking.table, study.in_words(), study.ranking.cautions)

    def power(self, repeats: int = USUAL_REPEATS, *, workers: int | None = None, client: Any = None) -> pd.DataFrame:
        """Could these data have told? Simulate from each of two fitted models, refit quickly, and count the verdicts.

        The table has a line for each true field, and the `verdict` in its `attrs`. A field's column counts the Bayes
        factors above 3 for it. There can be up to 500 `repeats`. An interrupt returns the counts so far.
        """
        with executor_for(tasks_at_once(self._run.problem.analysis, refits=True), workers, client) as executor:
            study = Power(self._posteriors, executor, repeats)
            study.follow()
        if study.error:
            raise study.error
        return with_verdict(study.table, study.in_words(), [])

    def save(self, folder: FilePath, *, overwrite: bool = False) -> None:
        """Write a run folder. A run that is already there is replaced only with `overwrite`."""
        self._run.save(folder, overwrite)

    def __getitem__(self, field: str) -> Fit:
        return Fit(self._posteriors[field])

    def __iter__(self) -> Iterator[str]:
        return iter(self._posteriors)

    def __len__(self) -> int:
        return len(self._posteriors)

    def __repr__(self) -> str:
        lines = [f"{field}: {fit!r}" for field, fit in self.items()]
        if len(self) > 1 and all(posterior.assessment for posterior in self._posteriors.values()):
            lines.append(Answer(self._posteriors).main.verdict)
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return fits_html(self._posteriors)


def _with_threshold_checked(fitted: pd.DataFrame, threshold: float | None, units: Units) -> pd.DataFrame:
    if threshold is not None and (note := threshold_note(threshold, fitted["median"].to_numpy(), units.label)):
        warnings.warn(note, stacklevel=3)
    return fitted


def with_verdict(table: pd.DataFrame, verdict: str, cautions: list[str]) -> pd.DataFrame:
    table = JudgedTable(table, copy=True)
    table.attrs = {"verdict": verdict, "cautions": cautions}
    return table
