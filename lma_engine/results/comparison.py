"""Scores over all folds, the differences between models, and the verdict."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lma_engine.arrays import Floats
from lma_engine.errors import counted, listing, rows_named
from lma_engine.model.fields import FIELDS
from lma_engine.preparation.problem import Problem
from lma_engine.results.bayes_factors import name_of
from lma_engine.results.folds import Folds
from lma_engine.results.leave_one_out import CLEAR, error_of_sum
from lma_engine.results.scores import FoldScores
from lma_engine.results.unseen_levels import unseen_level_notes

# How each score combines the held-out rows.
AGGREGATES = {
    "log_score": "total",
    "bcvs": "total",
    "crps": "mean",
    "rmse": "root mean square",
    "mae": "mean",
    "coverage": "share",
}
_FEWEST_CARRYING_DRAWS = 25
_MOST_ROWS_NAMED = 5


@dataclass(frozen=True)
class Difference:
    """The second model's scores less the first's, so that a negative one favours the second."""

    first: str
    second: str
    scores: dict[str, tuple[float, float]]  # each difference, and its standard error
    monte_carlo_error: float  # of the log score's
    share_won: float  # of the rows, by the second model
    carrying_rows: list[int]  # where a few rows give over half of the difference in log score
    is_approximate: bool = False  # it comes from quick fits, whose folds have a set number of draws

    @property
    def better(self) -> str | None:
        difference, error = self.scores["log_score"]
        # Rows of a fold share their Monte Carlo error, so the standard error alone could miss it.
        clear = abs(difference) > CLEAR * max(error, self.monte_carlo_error)
        return None if not clear else self.second if difference < 0 else self.first

    def in_words(self) -> str:
        difference, error = self.scores["log_score"]
        ahead, behind = (
            name_of(FIELDS[field])
            for field in ((self.second, self.first) if difference < 0 else (self.first, self.second))
        )
        share = self.share_won if difference < 0 else 1 - self.share_won
        digits = 1 if error >= 1 else 2
        doubt = f"a standard error of {error:.{digits}f}" if math.isfinite(error) else "no standard error yet"
        size = f"log score is lower by {abs(difference):.{digits}f}, with {doubt}"
        text = (
            f"The {ahead} predicts better than the {behind}: its {size}."
            if self.better
            else f"There is no clear difference between the {behind} and the {ahead}: the latter's {size}."
        )
        text += f" The {ahead} wins on {share:.0%} of the rows."
        if self.carrying_rows:
            text += f" Over half of its lead comes from {rows_named(self.carrying_rows)}."
        if self.monte_carlo_error > error / 2:
            text += f" Monte Carlo error adds {self.monte_carlo_error:.1f} of noise"
            text += "." if self.is_approximate else ", which more draws would lower."
        return text


@dataclass(frozen=True, eq=False)
class Comparison:
    """It can be made of the folds that have finished so far. Every model has the same ones."""

    problem: Problem
    folds: Folds
    scored: dict[int, dict[str, FoldScores]]

    @property
    def is_approximate(self) -> bool:
        return self.problem.analysis.is_quick

    @cached_property
    def rows(self) -> dict[str, pd.DataFrame]:
        """Each model's scores of each held-out row, by its position among the kept rows."""
        tables = {}
        for field in self.problem.models:
            rows = pd.concat([each.rows for each in self._of(field)]).sort_index()
            observed = self.problem.dataset.response[rows.index]
            tables[field] = rows.assign(
                error=observed - rows["median"], covered=(rows["q025"] <= observed) & (observed <= rows["q975"])
            )
        return tables

    def totals(self, field: str) -> dict[str, Any]:
        rows, folds = self.rows[field], self._of(field)
        return {
            "bcvs": sum(each.bcvs for each in folds),
            "bcvs_error": math.hypot(*(each.bcvs_error for each in folds)),
            "bcvs_reliable": all(each.bcvs_draws >= _FEWEST_CARRYING_DRAWS for each in folds),
            "log_score": float(rows["log_score"].sum()),
            "log_score_error": math.hypot(*(each.log_score_error for each in folds)),
            "crps": float(rows["crps"].mean()),
            "rmse": math.sqrt((rows["error"] ** 2).mean()),
            "mae": float(rows["error"].abs().mean()),
            "coverage": float(rows["covered"].mean()),
            "pit": np.histogram(rows["pit"], bins=10, range=(0, 1))[0].tolist(),
            "converged": all(each.converged for each in folds),
            "cpu_seconds": sum(each.cpu_seconds for each in folds),
        }

    @cached_property
    def differences(self) -> list[Difference]:
        return [self._difference(*pair) for pair in itertools.combinations(self.problem.models, 2)]

    @property
    def verdict(self) -> str:
        """The best model against each other one, by the log score, with whatever limits that finding."""
        best = min(self.problem.models, key=lambda field: self.rows[field]["log_score"].sum())
        sentences = [each.in_words() for each in self.differences if best in (each.first, each.second)]
        sentences = sentences or ["Only one model was fitted, so there is nothing to compare."]
        if len(self.scored) < len(self.folds):
            sentences.insert(0, f"Provisional, from {len(self.scored)} of {len(self.folds)} folds.")
        if self.is_approximate:
            sentences.append("This comes from quick fits, and so is approximate.")
        for field in self.problem.models:
            if failed := [
                self.folds.labels[fold] for fold in sorted(self.scored) if not self.scored[fold][field].converged
            ]:
                folds = f"fold{'s' * (len(failed) > 1)} {listing(failed)}"
                name = name_of(FIELDS[field])
                sentences.append(
                    f"The {name} did not settle in {folds}, so do not rely on this: run the chains."
                    if self.is_approximate
                    else f"The {name} has not converged in {folds}, so do not rely on this: draw more."
                )
        return " ".join(sentences)

    @property
    def cautions(self) -> list[str]:
        cautions = list(self._unseen_levels)
        for field, rows in self.rows.items():
            name = name_of(FIELDS[field])
            if count := sum(each.bcvs_draws < _FEWEST_CARRYING_DRAWS for each in self._of(field)):
                cautions.append(
                    f"A few draws carry the {name}'s BCVS in {counted(count, 'fold')}, so it is too high, and "
                    "less sure than its error says. The verdict does not use it."
                )
            # A row's CRPS far above its own error comes from the prediction's tail, and not from the miss.
            if (wide := rows.index[rows["crps"] > 3 * (rows["error"].abs() + rows["error"].abs().mean())]).size:
                cautions.append(
                    f"The {name}'s CRPS is inflated by very wide predictions, as an island's are, in "
                    f"{rows_named(self.problem.dataset.kept[wide])}. The verdict does not use it."
                )
        return cautions

    @cached_property
    def _unseen_levels(self) -> list[str]:
        return unseen_level_notes(self.problem, self.folds)

    def row_table(self) -> pd.DataFrame:
        """Return a line for each held-out row, in input order, with every model's scores."""
        data, positions = self.problem.dataset, next(iter(self.rows.values())).index
        labels = np.array(self.folds.labels)[self.folds.fold_of[positions]]
        known = pd.DataFrame(
            {"row": data.kept[positions], "fold": labels, "response": data.response[positions]}, positions
        )
        scores = [rows.drop(columns=["error", "covered"]).add_prefix(f"{field}_") for field, rows in self.rows.items()]
        return pd.concat([known, *scores], axis=1).reset_index(drop=True)

    def _of(self, field: str) -> list[FoldScores]:
        return [self.scored[fold][field] for fold in sorted(self.scored)]

    def _difference(self, first: str, second: str) -> Difference:
        old, new = self.rows[first], self.rows[second]
        groups = np.unique(self.folds.group_of[old.index], return_inverse=True)[1]

        def mean_gap(gaps: pd.Series) -> tuple[float, float]:
            return float(gaps.mean()), error_of_sum(np.bincount(groups, gaps.to_numpy(float))) / len(gaps)

        gaps = (new["log_score"] - old["log_score"]).to_numpy()
        by_fold = np.array([b.bcvs - a.bcvs for a, b in zip(self._of(first), self._of(second), strict=True)])
        # A difference of root mean squares is the difference of the mean squares over the sum of the roots.
        roots = sum(math.sqrt((rows["error"] ** 2).mean()) for rows in (old, new)) or 1.0
        scores = {
            "log_score": (float(gaps.sum()), error_of_sum(np.bincount(groups, gaps))),
            "bcvs": (float(by_fold.sum()), error_of_sum(by_fold)),
            "crps": mean_gap(new["crps"] - old["crps"]),
            "rmse": mean_gap((new["error"] ** 2 - old["error"] ** 2) / roots),
            "mae": mean_gap(new["error"].abs() - old["error"].abs()),
            "coverage": mean_gap(new["covered"].astype(float) - old["covered"]),
        }
        noise = math.hypot(*(each.log_score_error for field in (first, second) for each in self._of(field)))
        carrying = self.problem.dataset.kept[old.index[_carrying(gaps)]]
        share_won = float(np.mean(gaps < 0))
        return Difference(first, second, scores, noise, share_won, carrying.tolist(), self.is_approximate)


def _carrying(gaps: Floats) -> Any:
    """Return the fewest rows that give half of the total, if they are few and the total is worth explaining."""
    lead = gaps * np.sign(gaps.sum())
    order = np.argsort(-lead)[:_MOST_ROWS_NAMED]
    enough = np.flatnonzero(np.cumsum(lead[order]) > lead.sum() / 2)
    return order[: enough[0] + 1] if enough.size and lead.sum() > 2 else order[:0]
