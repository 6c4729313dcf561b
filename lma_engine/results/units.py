"""The units in which a response is reported: as it is modelled or was measured, as a relative risk, or as a rate."""

import ast
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from lma_engine.analysis.validation import choice
from lma_engine.arrays import Floats
from lma_engine.data.rows.transform import Transform
from lma_engine.errors import InputError, rounded
from lma_engine.preparation.problem import Problem

_PER = {"per_1000": 1000, "per_100000": 100_000}
SCALES = ("model", "original", "relative", *_PER)
_RARE = 0.1  # below this overall rate, the exposure is taken for a population

_transforms: WeakKeyDictionary[Problem, Transform] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Units:
    """A monotone function of the modelled response per unit of exposure. So quantiles carry over, and means do not."""

    problem: Problem
    scale: str
    label: str  # as it stands in a sentence
    choice: str  # a short name among the others
    factor: float = 1.0
    transform: Transform | None = None
    centre: float | None = None  # the value that is neither high nor low

    def from_model(self, values: Floats) -> Floats:
        return self.transform.undo(values) if self.transform else self.factor * values

    def quantiles(self, draws: Floats, levels: list[float]) -> Floats:
        """Return a line for each level, of modelled values that are given as (draw, place)."""
        return self.from_model(np.quantile(draws, self.modelled_levels(levels), axis=0))

    def modelled_levels(self, levels: list[float]) -> list[float]:
        """A transform such as 1 / y turns the order round."""
        return [1 - level for level in levels] if self._is_falling else levels

    def chance_above(self, draws: Floats, threshold: float) -> Floats:
        """Return the share of the modelled draws that are above a threshold in these units."""
        if not np.isfinite(threshold):
            raise InputError(f"The threshold must be a number, and not {threshold}.")
        modelled = self.transform.apply(np.array([threshold], float)) if self.transform else threshold / self.factor
        return (draws < modelled if self._is_falling else draws > modelled).mean(axis=0)

    def usual_threshold(self) -> float:
        """Return a round value that about a tenth of the rows exceed, or the share of single trials, or the centre."""
        if self.centre is not None:
            return self.centre
        data = self.problem.dataset
        rates = self.factor * data.response[data.fitted] / data.size[data.fitted]
        if self.transform:
            rates = self.problem.measured_response.values
        value = rates.mean() if len(np.unique(rates)) < 4 else np.quantile(rates, 0.9)
        spread = rates.std() or 1.0
        if self.transform:  # a few huge measurements must not round it to zero
            spread = min(spread, abs(value) or spread)
        return round(float(value or rates.mean()), 1 - int(np.floor(np.log10(spread))))

    @property
    def _is_falling(self) -> bool:
        return self.transform is not None and self.transform.direction < 0


def transform_of(problem: Problem) -> Transform | None:
    """Return the formula's transform of the response, if it makes one that can be undone."""
    measured = problem.measured_response
    if measured.part is None:
        return None
    if problem not in _transforms:
        _transforms[problem] = Transform(problem.dataset.formula, measured, problem.geography.table)
    return _transforms[problem]


def units_of(problem: Problem, scale: str = "model") -> Units:
    scale = choice("The scale", scale, SCALES) or "model"
    data = problem.dataset
    offered = offered_units(problem)
    if scale in offered:
        return offered[scale]
    if scale != "original":
        raise InputError(
            f"The scale {scale} is for counts with an exposure or trials, and {data.response_name} has neither."
        )
    is_computed = not isinstance(data.formula.left.tree, ast.Name)
    if data.family.link == "identity" and is_computed and problem.measured_response.part is None:
        raise InputError(
            f"{data.response_name} cannot be undone, since it is not a smooth one-to-one function of a measurement. "
            "Use the scale of the model."
        )
    return offered["model"]


def offered_units(problem: Problem) -> dict[str, Units]:
    """Return the scales that differ for this problem, with the one that most readers want first."""
    data = problem.dataset
    name = data.response_name
    if data.size_name is None:
        modelled = Units(problem, "model", name, name)
        transform = transform_of(problem)
        measured = problem.measured_response
        if transform is None or np.array_equal(measured.values, data.response[data.fitted]):
            return {"model": modelled}
        original = Units(problem, "original", measured.name, measured.name, transform=transform)
        return {"original": original, "model": modelled}

    label = f"{name} per {data.size_name}"
    overall = float(data.response[data.fitted].sum() / data.size[data.fitted].sum())
    every = [Units(problem, "model", label, label)]
    if overall > 0:
        every.append(Units(problem, "relative", f"relative risk of {name}", "Relative risk", 1 / overall, centre=1.0))
    # With strata the model is of the ratio to the expected count, and a rate is the indirectly standardised one.
    per_person = data.strata.overall_rate if data.strata else 1.0
    population = f"{problem.analysis.exposure}, standardised" if data.strata else data.size_name
    for scale, count in _PER.items():
        every.append(Units(problem, scale, f"{name} per {count:,} {population}", f"Per {count:,}", count * per_person))
    if data.strata or 0 < overall < _RARE:
        every.append(every.pop(0))
    return {units.scale: units for units in every}


def threshold_note(threshold: float, values: Floats, units: Units) -> str:
    """Return a sentence if the threshold is outside the fitted values, as one in other units would be."""
    values = values[np.isfinite(values)]
    if not values.size or values.min() <= threshold <= values.max():
        return ""
    side = "above" if threshold > values.max() else "below"
    return (
        f"The threshold, {threshold:,.10g}, is {side} every fitted value: {units.label} runs from "
        f"{rounded(values.min())} to {rounded(values.max())}."
    )
