"""The units in which a response is reported: as it is modelled or was measured, as a relative risk, or as a rate."""

import ast
from dataclasses import dataclass
from functools import cached_property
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

_offered: WeakKeyDictionary[Problem, dict[str, "Units"]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Units:
    """A monotone function of the modelled response per unit of exposure. So quantiles carry over, and means do not."""

    scale: str
    label: str  # as it stands in a sentence
    choice: str  # a short name among the others
    observed: Floats  # in the fitted rows, or their places
    factor: float = 1.0
    transform: Transform | None = None
    centre: float | None = None  # the value that is neither high nor low

    def from_model(self, values: Floats) -> Floats:
        return self.transform.undo(values) if self.transform else self.factor * values

    def to_model(self, values: Floats) -> Floats:
        return self.transform.apply(values) if self.transform else values / self.factor

    @property
    def is_logged(self) -> bool:
        """Whether the model is of these units' logarithm, by a transform of the response."""
        return self.transform is not None and self.transform.log_base is not None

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
        modelled = self.to_model(np.array([threshold], float))
        return (draws < modelled if self._is_falling else draws > modelled).mean(axis=0)

    def usual_threshold(self) -> float:
        """Return a round value that about a tenth of the rows exceed, or the share of single trials, or the centre."""
        return self._high_value if self.centre is None else self.centre

    @cached_property
    def _high_value(self) -> float:
        rates = self.observed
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
    original = offered_units(problem).get("original")
    return original.transform if original else None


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
    if problem not in _offered:
        every = _of_measurements(problem) if problem.dataset.size_name is None else _of_rates(problem)
        _offered[problem] = {units.scale: units for units in every}
    return _offered[problem]


def _of_measurements(problem: Problem) -> list[Units]:
    data = problem.dataset
    measured = problem.measured_response
    modelled = Units("model", data.response_name, data.response_name, data.response[data.fitted])
    if measured.part is None or np.array_equal(measured.values, modelled.observed):
        return [modelled]
    transform = Transform(data.formula, measured, problem.geography.table)
    return [Units("original", measured.name, measured.name, measured.values, transform=transform), modelled]


def _of_rates(problem: Problem) -> list[Units]:
    data = problem.dataset
    name = data.response_name
    rates = data.response[data.fitted] / data.size[data.fitted]
    overall = float(np.average(rates, weights=data.size[data.fitted]))
    every = [Units("model", f"{name} per {data.size_name}", f"Per {data.size_name}", rates)]
    if overall > 0:
        label = f"relative risk of {name}"
        every.append(Units("relative", label, "Relative risk", rates / overall, 1 / overall, centre=1.0))
    # With strata the model is of the ratio to the expected count, and a rate is the indirectly standardised one.
    per_person = data.strata.overall_rate if data.strata else 1.0
    population = f"{problem.analysis.exposure}, standardised" if data.strata else data.size_name
    of_places = _rates_of_places(problem)
    for scale, count in _PER.items():
        factor = count * per_person
        every.append(Units(scale, f"{name} per {count:,} {population}", f"Per {count:,}", factor * of_places, factor))
    is_population = data.strata or 0 < overall < _RARE
    return every[1:] + every[:1] if is_population else every


def _rates_of_places(problem: Problem) -> Floats:
    """A row can be of one age group, whose rate is far from that of any place."""
    data = problem.dataset
    shared = problem.geography.table.place_of_row
    rows = data.kept[data.fitted]
    place = np.unique(rows if shared is None else shared[rows], return_inverse=True)[1]
    return np.bincount(place, data.response[data.fitted]) / np.bincount(place, data.size[data.fitted])


def threshold_note(threshold: float, values: Floats, label: str, noun: str = "fitted value") -> str:
    """Return a sentence if the threshold is outside the values, as one in other units would be."""
    values = values[np.isfinite(values)]
    if not values.size or values.min() <= threshold <= values.max():
        return ""
    side = "above" if threshold > values.max() else "below"
    return (
        f"The threshold, {threshold:,.10g}, is {side} every {noun}: {label} runs from "
        f"{rounded(values.min())} to {rounded(values.max())}."
    )
