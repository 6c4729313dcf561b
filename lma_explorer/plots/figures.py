"""Which figures a run has. Drawing them is left to `lma_explorer.plot`, which is slow to import."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

from lma_engine.arrays import Floats
from lma_engine.data.formula.contrasts import Covariates
from lma_engine.errors import InputError, suggestion
from lma_engine.preparation.problem import Problem
from lma_engine.results.comparison import Comparison
from lma_engine.results.posterior import Posterior
from lma_engine.runs.run import Run
from lma_explorer.plots.effects import effect_names
from lma_explorer.plots.layers import DIFFERENCE, DIFFERENCE_ABOUT, LAYERS, with_fields
from lma_explorer.plots.spike_table import with_spikes

EFFECT_MAP = "effect_map_"  # and a number, since a covariate's name may not suit a file
SPACES = ("mesh", "neighbours")
IN_THE_RESPONSES_UNITS = ("data", "fitted", "exceedance", "transect")


class Figure(NamedTuple):
    label: str
    about: str = ""
    is_map: bool = True
    by_model: bool = True  # whether it can be drawn for one model alone


@dataclass(frozen=True, eq=False)
class Subject:
    """What figures are drawn of. Every posterior has draws."""

    problem: Problem
    posteriors: dict[str, Posterior]
    comparison: Comparison | None = None
    transect: Floats | None = None  # its ends, on the plane

    @classmethod
    def of(cls, run: Run, transect: Floats | None = None) -> "Subject":
        return cls(run.problem, run.fit.drawn(), run.comparison, transect)

    def of_models(self, fields: Collection[str]) -> "Subject":
        """With none named, it is of them all."""
        for field in fields:
            if field not in self.posteriors:
                raise InputError(f"This run has no model {field!r}. {suggestion(field, self.posteriors)}")
        return replace(self, posteriors={field: self.posteriors[field] for field in fields or self.posteriors})


def figures_of(subject: Subject) -> dict[str, Figure]:
    problem, posteriors = subject.problem, subject.posteriors
    space = "mesh" if problem.geography.support == "points" else "neighbours"
    figures = {
        "data": Figure("Data", "The response.", by_model=False),
        space: Figure(space.capitalize(), "What carries the field.", by_model=False),
    }
    if not posteriors:
        return figures
    for name, layer in LAYERS.items():
        if (with_spikes if name.startswith("spike") else with_fields)(posteriors):
            figures[name] = Figure(layer.label, layer.about)
    if len(with_fields(posteriors)) > 1:
        figures[DIFFERENCE] = Figure("Difference", DIFFERENCE_ABOUT, by_model=False)
    for position, name in enumerate(effect_names(problem, mapped=True), 1):
        about = "The median at each place, between the two ends of its 95% interval."
        figures[f"{EFFECT_MAP}{position}"] = Figure(f"Map of {name}", about)
    if subject.comparison and subject.comparison.differences:
        figures["gains"] = Figure("Score gains", "Where each model predicts held-out rows better.", by_model=False)
    if problem.geography.has_geometry:
        about = "The expected response along a cut, with the data near it."
        figures["transect"] = Figure("Transect", about, is_map=False)
    if effect_names(problem, mapped=False) or Covariates(problem.dataset.coding).names:
        figures["effects"] = Figure("Effects", "Posterior medians, with 95% intervals.", is_map=False)
    figures["forest"] = Figure("Forest plot", "Posterior medians, with 95% intervals.", is_map=False)
    figures["posteriors"] = Figure("Posteriors", "Each over its prior, and scaled to one height.", is_map=False)
    if not problem.analysis.is_quick:
        figures["traces"] = Figure("Traces", "Each chain's draws, after its warm-up.", is_map=False)
    return figures
