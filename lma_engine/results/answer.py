"""The answer, in three parts: are the tails heavy, where, and does it matter?"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from lma_engine.errors import counted, listing, rows_named
from lma_engine.evidence.assessment import MOST_LEFT_OUT_ROWS
from lma_engine.results.bayes_factors import BayesFactor, bayes_factors, name_of
from lma_engine.results.leave_one_out import CLEAR, error_of_sum, leave_one_out
from lma_engine.results.posterior import Posterior
from lma_engine.results.tables import likely_spike_table

_MOST_SPIKES_NAMED = 3
# A shift matters from this many of the first model's posterior sds.
_COEFFICIENT_SHIFT = 0.5
_PREDICTOR_SHIFT = 1.0


class Part(NamedTuple):
    question: str
    headline: str  # a few words
    sentences: list[str]
    cautions: list[str]


class ScoreGap(NamedTuple):
    """The second model's total leave-one-out log density, less the first's."""

    difference: float
    standard_error: float
    unreliable_rows: list[int]  # in the input table

    @property
    def is_clear(self) -> bool:
        return abs(self.difference) > CLEAR * self.standard_error and not self.unreliable_rows


@dataclass(frozen=True, eq=False)
class Answer:
    """For two or more models of one analysis. It sets the GRF against its best heavy-tailed rival, if it has one."""

    posteriors: Mapping[str, Posterior]

    @cached_property
    def factors(self) -> list[BayesFactor]:
        return bayes_factors(self.posteriors)

    @cached_property
    def main(self) -> BayesFactor:
        rivals = [pair for pair in self.factors if pair.first == "grf"] or self.factors
        return max(rivals, key=lambda pair: -math.inf if math.isnan(pair.estimate.value) else pair.estimate.value)

    @property
    def first(self) -> Posterior:
        return self.posteriors[self.main.first]

    @property
    def second(self) -> Posterior:
        return self.posteriors[self.main.second]

    @property
    def is_approximate(self) -> bool:
        """Whether it comes from quick fits."""
        return self.first.is_approximate

    @cached_property
    def spikes(self) -> pd.DataFrame | None:
        """The second model's, if its noise has places."""
        return likely_spike_table(self.second) if len(self.second.model.operator.spike_nodes) else None

    @property
    def expected_false_spikes(self) -> float:
        return 0.0 if self.spikes is None else float((1 - self.spikes["probability"]).sum())

    @cached_property
    def score_gap(self) -> ScoreGap | None:
        return score_gap(self.first, self.second)

    @cached_property
    def parts(self) -> list[Part]:
        return [self._tails(), self._where(), self._consequences()]

    def __str__(self) -> str:
        blocks = [" ".join([part.question, part.headline, *part.sentences, *part.cautions]) for part in self.parts]
        preface = ["These are quick fits, so all of this is approximate."] if self.is_approximate else []
        return "\n\n".join(preface + [f"{number}. {block}" for number, block in enumerate(blocks, 1)])

    def _tails(self) -> Part:
        main = self.main
        sentences = [main.finding, main.sensitivity, *(pair.finding for pair in self.factors if pair is not main)]
        sentences = list(filter(None, sentences))
        if main.first != "grf":
            best = f"The {name_of(self.posteriors[main.better].model.field)}." if main.better else "Neither, clearly."
            return Part("Which model do the data favour?", best, sentences, list(main.cautions))
        if math.isnan(main.estimate.value):
            headline = "The evidence cannot say."
        elif main.better is None:
            headline = "It is unclear."
        else:
            is_strong = abs(main.estimate.value) > math.log(20)
            headline = {True: ("No.", "Yes."), False: ("Probably not.", "Probably.")}[is_strong][main.better != "grf"]
        return Part("Are the tails heavy?", headline, sentences, list(main.cautions))

    def _where(self) -> Part:
        name = name_of(self.second.model.field)
        if self.spikes is None:
            return Part("Where?", "No spikes can be placed.", [f"At this alpha the {name}'s noise has no places."], [])
        if not len(self.spikes):
            return Part("Where?", "No place stands out.", [f"Under the {name}, no spike is more likely than not."], [])
        count = len(self.spikes)
        named = [_described(spike) for _, spike in self.spikes.head(_MOST_SPIKES_NAMED).iterrows()]
        lead = "it is" if count == 1 else "they are" if count == len(named) else "the surest are"
        sentences = [
            f"Under the {name}, {counted(count, 'spike')} {'is' if count == 1 else 'are'} more likely than not, and "
            f"{lead} {listing(named)}.",
            f"The expected number of false ones is {self.expected_false_spikes:.1f}.",
        ]
        cautions = []
        if self.main.first == "grf" and self.main.better != self.main.second:
            cautions.append(f"These take the {name} for granted, which the evidence does not establish.")
        return Part("Where?", f"{counted(count, 'likely spike').capitalize()}.", sentences, cautions)

    def _consequences(self) -> Part:
        first = name_of(self.first.model.field)
        second = name_of(self.second.model.field)
        gap = self.score_gap
        matters = []
        cautions = []
        if gap is None:
            scores = "There are no leave-one-out scores, so cross-validate by folds."
            if len(self.first.model.rows) > MOST_LEFT_OUT_ROWS:
                scores += f" They are kept for up to {MOST_LEFT_OUT_ROWS:,} rows."
        else:
            ahead, behind = (second, first) if gap.difference > 0 else (first, second)
            size = f"{abs(gap.difference):.1f}, with a standard error of {gap.standard_error:.1f}"
            scores = f"Leaving out each row, the {ahead}'s total log density is above the {behind}'s by {size}"
            scores += ", so it predicts better." if gap.is_clear else "." if gap.unreliable_rows else ": no clear gain."
            if gap.is_clear:
                matters.append("prediction")
            if gap.unreliable_rows:
                cautions.append(
                    f"Leave-one-out is unreliable in {rows_named(gap.unreliable_rows)}, where one row changes the fit "
                    "too much. Cross-validate by folds to be sure."
                )
        coefficients, coefficient_shift = _coefficient_shifts(self.first, self.second)
        predictor, predictor_shift = _predictor_shifts(self.first, self.second)
        if coefficient_shift > _COEFFICIENT_SHIFT:
            matters.append("a coefficient")
        if predictor_shift > _PREDICTOR_SHIFT:
            matters.append("the map")
        headline = f"Yes, for {listing(matters)}." if matters else "Hardly."
        return Part("Does it matter?", headline, [scores, coefficients, predictor], cautions)


def score_gap(first: Posterior, second: Posterior) -> ScoreGap | None:
    """The two must be of the same rows. Their responses may be transformed differently."""
    old = leave_one_out(first.assessed())
    new = leave_one_out(second.assessed())
    if old is None or new is None:
        return None
    gaps = new.log_densities + second.problem.log_jacobians - old.log_densities - first.problem.log_jacobians
    data = first.problem.dataset
    unreliable = data.kept[data.fitted][old.is_unreliable | new.is_unreliable]
    return ScoreGap(float(gaps.sum()), error_of_sum(gaps), unreliable.tolist())


def _described(spike: pd.Series) -> str:
    place = f"in area {spike['area']}" if "area" in spike else f"near row {int(spike['nearest_row']) + 1}"
    probability = f"{spike['probability']:.0%}" if spike["probability"] < 0.995 else "over 99%"
    return f"{place} (z = {spike['z']:.1f}, {probability})"


def _coefficient_shifts(first: Posterior, second: Posterior) -> tuple[str, float]:
    """Return a sentence on the coefficient that moves most, and its shift. An intercept counts only if it is alone."""
    old, new = (each.coefficient_draws for each in (first, second))
    names = first.problem.dataset.coefficient_names
    shifts = np.abs(new.mean(axis=0) - old.mean(axis=0)) / np.maximum(old.std(axis=0), 1e-300)
    k = max(range(len(names)), key=lambda k: (names[k] != "Intercept", shifts[k]))
    subject = (
        f"Among the coefficients, {names[k]} moves most" if len(names) > 2 else f"The {_coefficient(names[k])} moves"
    )
    estimates = [f"{draws[:, k].mean():.3g} ± {draws[:, k].std():.2g}" for draws in (old, new)]
    text = f"{subject}: from {estimates[0]} to {estimates[1]}, which is {shifts[k]:.1f} sds."
    return text, 0.0 if names[k] == "Intercept" else float(shifts[k])


def _coefficient(name: str) -> str:
    return "intercept" if name == "Intercept" else f"coefficient of {name}"


def _predictor_shifts(first: Posterior, second: Posterior) -> tuple[str, float]:
    old, sd = first.predictor
    shifts = np.abs(second.predictor[0] - old) / np.maximum(sd, 1e-300)
    most = int(np.argmax(shifts))
    text = (
        f"The predictor moves by {math.sqrt(np.mean(shifts**2)):.1f} sds over all rows (root mean square), and by "
        f"{shifts[most]:.1f} at most, in row {first.problem.dataset.kept[most] + 1}."
    )
    return text, float(shifts[most])
