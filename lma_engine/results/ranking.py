"""Any fits of the same rows, ranked by their evidence and by leave-one-out."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lma_engine.arrays import Bools, Floats
from lma_engine.errors import InputError, counted, listing, rows_named
from lma_engine.evidence.assessment import MOST_LEFT_OUT_ROWS, Estimate
from lma_engine.preparation.problem import Problem
from lma_engine.results.bayes_factors import DECISIVE, evidence_in_words, factor_in_words
from lma_engine.results.leave_one_out import CLEAR, error_of_sum, leave_one_out
from lma_engine.results.posterior import Posterior
from lma_engine.results.tables import evidence_line

_COLUMNS = (
    *("field", "family", "formula", "method", "converged"),
    *("log_evidence", "log_evidence_error", "evidence_is_approximate", "log_bayes_factor", "log_bayes_factor_error"),
    *("elpd_loo", "elpd_loo_error", "elpd_difference", "elpd_difference_error", "unreliable_rows"),
)
_SAME_VALUE = 1e-9  # of the largest, which allows for a table that was written as text and read again


@dataclass(frozen=True, eq=False)
class Ranking:
    """The table has a line for each model: by evidence from the best, and then those with none, by leave-one-out.

    `log_bayes_factor` and `elpd_difference` are each against the best in that measure, so they are at most 0.
    Every figure is of the response as it was measured.
    """

    table: pd.DataFrame
    verdict: str
    cautions: list[str]

    def summary(self) -> dict[str, Any]:
        return {"models": self.table.to_dict("index"), "verdict": self.verdict, "cautions": self.cautions}


def rank(posteriors: Mapping[str, Posterior]) -> Ranking:
    """Rank models, under the names that they are to be shown by. One that has no assessment gets it now."""
    check_comparable(posteriors)
    table = pd.DataFrame.from_dict({name: _line(each) for name, each in posteriors.items()}, orient="index")
    table = table.sort_values(["log_evidence", "elpd_loo"], ascending=False, kind="stable")
    table["log_bayes_factor"] = table["log_evidence"] - table["log_evidence"].iloc[0]
    errors = table["log_evidence_error"].to_numpy(float)
    table["log_bayes_factor_error"] = np.r_[0 * errors[0], np.hypot(errors[1:], errors[0])]

    by_row = {name: scores for name, each in posteriors.items() if (scores := _scores_by_row(each)) is not None}
    best = max(by_row.values(), key=np.sum, default=np.zeros(0))
    table["elpd_difference"] = pd.Series({name: (each - best).sum() for name, each in by_row.items()}, dtype=float)
    table["elpd_difference_error"] = pd.Series(
        {name: error_of_sum(each - best) for name, each in by_row.items()}, dtype=float
    )
    table = table[list(_COLUMNS)].rename_axis("model")
    verdict = f"{_by_evidence(table)} {_by_leave_one_out(table)}"
    return Ranking(table, verdict, _cautions(posteriors, table))


def check_comparable(posteriors: Mapping[str, Posterior]) -> None:
    if len(posteriors) < 2:
        raise InputError(f"A ranking needs two models or more, and was given {len(posteriors) or 'none'}.")
    for name, posterior in posteriors.items():
        if not posterior.draws_per_chain:
            raise InputError(f"{name} was stopped in warm-up, and has no draws. Resume it.")
    for (first, one), (second, other) in itertools.combinations(posteriors.items(), 2):
        if cause := why_not_comparable(one.problem, other.problem):
            raise InputError(f"{first} and {second} cannot be compared: {cause}")


def why_not_comparable(first: Problem, second: Problem) -> str:
    """Return the cause, as the end of a sentence, or nothing. Rows are judged by their values alone."""
    one, other = first.measured_response, second.measured_response
    families = [problem.dataset.family for problem in (first, second)]
    if len(one.values) != len(other.values):
        return (
            f"they are fitted to other rows, {len(one.values):,} and {len(other.values):,} of them. A missing "
            "covariate drops a row too. Fit both to the same rows (data.keep)."
        )
    if (differs := _differs(one.values, other.values)).any():
        return _other_responses(first, second, differs)
    if (families[0].link == "identity") != (families[1].link == "identity"):
        density, count = sorted(families, key=lambda family: family.link != "identity")
        return (
            f"the {count.name} family gives each count a probability, and the {density.name} family gives a density, "
            "which is on another scale."
        )
    if all(family.size_key == "trials" for family in families):
        trials = [problem.dataset.size[problem.dataset.fitted] for problem in (first, second)]
        if (differs := _differs(*trials)).any():
            return f"their trials differ, in {_named(first, differs)}, so they are of other data."
    return ""


def _differs(one: Floats, other: Floats) -> Bools:
    return np.abs(one - other) > _SAME_VALUE * np.abs(one).max()


def _named(problem: Problem, among_fitted: Bools) -> str:
    return rows_named(problem.dataset.kept[problem.dataset.fitted][among_fitted])


def _other_responses(first: Problem, second: Problem, differs: Bools) -> str:
    one, other = first.measured_response, second.measured_response
    if not _differs(np.sort(one.values), np.sort(other.values)).any():
        return "their responses are the same values in another order. Sort both tables alike, and fit again."
    if one.name == other.name:
        return f"they are fitted to other rows or values: {one.name} differs in {_named(first, differs)}."
    return (
        f"they are of other responses, {one.name} and {other.name}. A transform is allowed for only where the formula "
        "makes it, as in log(y) ~ x, and where it is smooth and one-to-one in every row, which sqrt is not at 0."
    )


def _line(posterior: Posterior) -> dict[str, Any]:
    analysis = posterior.problem.analysis
    return evidence_line(posterior) | {
        "field": posterior.model.field.name,
        "family": posterior.model.family.name,
        "formula": analysis.formula,
        "method": analysis.method,
        "converged": posterior.diagnostics.converged,
    }


def _scores_by_row(posterior: Posterior) -> Floats | None:
    scores = leave_one_out(posterior.assessed())
    return scores.log_densities + posterior.problem.log_jacobians if scores else None


def _by_evidence(table: pd.DataFrame) -> str:
    known = table.dropna(subset="log_evidence")
    if len(known) < 2:
        return "The evidence cannot rank these models."
    best, runner_up = known.index[:2]
    lead = Estimate(*known[["log_bayes_factor", "log_bayes_factor_error"]].iloc[1].abs())
    is_approximate = bool(known["evidence_is_approximate"].iloc[:2].any())
    if lead.value > DECISIVE:
        rest = "the next best, " if len(known) > 2 else ""
        return evidence_in_words(best, f"{rest}{runner_up}", lead, is_approximate)
    close = known.index[1:][known["log_bayes_factor"].iloc[1:] >= -DECISIVE]
    figures = factor_in_words(lead, is_approximate)
    return f"The evidence cannot tell {best} from {listing(close)}: it leads the next by {figures}."


def _by_leave_one_out(table: pd.DataFrame) -> str:
    known = table.dropna(subset="elpd_loo").sort_values("elpd_loo", ascending=False, kind="stable")
    if len(known) < 2:
        return "Leave-one-out cannot rank these models."
    best, runner_up = known.index[:2]
    gap, error = abs(known["elpd_difference"].iloc[1]), known["elpd_difference_error"].iloc[1]
    text = f"Leaving out each row, {best} leads {runner_up} by {gap:.1f}, with a standard error of {error:.1f}"
    if known["unreliable_rows"].iloc[:2].any():
        return f"{text}, but those scores are unreliable."
    is_clear = -known["elpd_difference"] > CLEAR * known["elpd_difference_error"]
    if is_clear.iloc[1:].all():
        return f"{text}, so it predicts best."
    if is_clear.iloc[1]:
        return f"{text}, but it is not clearly ahead of {listing(known.index[~is_clear][1:])}."
    return f"{text}: no clear gain."


def _cautions(posteriors: Mapping[str, Posterior], table: pd.DataFrame) -> list[str]:
    cautions = []
    if quick := [name for name in table.index if posteriors[name].is_approximate]:
        cautions.append(
            "These are quick fits, so all of this is approximate."
            if len(quick) == len(table)
            else f"The figures of {listing(quick)} are approximate, since they come from quick fits."
        )
    for name in table.index:
        cautions += [f"{name}: {text}" for text in _cautions_of(posteriors[name])]
    with_evidence = [posteriors[name] for name in table.dropna(subset="log_evidence").index]
    if len({frozenset(each.problem.dataset.coefficient_names) for each in with_evidence}) > 1:
        cautions.append(
            "These models have other covariates. The evidence charges each coefficient for the width of its prior, "
            "so a vague prior counts against a covariate. Leave-one-out hardly depends on that."
        )
    if len(with_evidence) > 1:
        gap, error = table[["log_bayes_factor", "log_bayes_factor_error"]].iloc[1]
        if abs(-gap - DECISIVE) < 2 * error:
            cautions.append("Monte Carlo error could put the leading factor on either side of 3.")
    return cautions


def _cautions_of(posterior: Posterior) -> list[str]:
    assessment = posterior.assessed()
    scores = leave_one_out(assessment)
    cautions = []
    if assessment.remark:
        is_ranked_by_scores = scores and math.isnan(assessment.log_evidence.value)
        cautions.append(assessment.remark + (" It is ranked by leave-one-out alone." if is_ranked_by_scores else ""))
    if not posterior.diagnostics.converged:
        cautions.append(
            "The quick fit did not settle, so its log evidence may be off by a few. Run the chains."
            if posterior.is_approximate
            else "The chains have not converged, so do not rely on its place: draw more."
        )
    if scores and scores.is_unreliable.any():
        rows = _named(posterior.problem, scores.is_unreliable)
        cautions.append(f"Leave-one-out is unreliable in {rows}, where one row changes the fit too much.")
    if len(posterior.model.rows) > MOST_LEFT_OUT_ROWS:
        cautions.append(f"Leave-one-out scores are kept for up to {counted(MOST_LEFT_OUT_ROWS, 'row')}.")
    return cautions
