"""The controls that several views of results share: the response's units, the threshold, and which model is shown."""

import contextlib
import math
from typing import Any

import param

from lma_engine.preparation.problem import Problem
from lma_engine.results.units import offered_units
from lma_explorer.state.display import Display
from lma_explorer.state.visitor import State
from lma_explorer.views.base import View
from lma_explorer.views.controls import choice_row, select, text_box

IN_A_LINE: dict[str, Any] = {"margin": (6, 0, 0, 0)}  # a box's label stands above its border


class ReadingControls(View):
    """It has no layout of its own. A view places the widgets that it needs."""

    scale = param.Selector[str](label="Units")
    threshold = param.String(label="Threshold")
    model = param.Selector[str](label="Model")

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.units_box = self.control("scale", select, self._choose_scale, width=150, **IN_A_LINE)
        self.threshold_box = self.control("threshold", text_box, self._type_threshold, width=100, **IN_A_LINE)
        self.model_row = self.control("model", choice_row, self.setter("model"))
        self._shown: object = None

    def refresh(self, with_units: bool = True, with_threshold: bool = True) -> None:
        if (run := self.state.runs.shown) is None:
            return
        display = self.state.display
        problem = run.problem
        offered = offered_units(problem)
        self.offer("scale", {units.choice: scale for scale, units in offered.items()}, display.units(problem).scale)
        models = {model.field.label: field for field, model in problem.models.items()}
        self.offer("model", models, chosen_model(display, problem))
        # What is being typed, or was refused, stays in the box until the threshold itself changes.
        if (threshold := display.threshold_in(problem)) != self._shown:
            self._shown = threshold
            self.put(threshold=f"{threshold:.10g}")
        self.units_box.visible = with_units and len(offered) > 1
        self.threshold_box.visible = with_threshold
        self.model_row.visible = len(models) > 1

    def _choose_scale(self, scale: str) -> None:
        if run := self.state.runs.shown:
            self.state.display.change_scale(run.problem, scale)

    def _type_threshold(self, text: str) -> None:
        """An empty box goes back to the usual threshold."""
        self.state.refusal = refusal_of(text)
        if not self.state.refusal:
            self.state.display.threshold = number_in(text) if text.strip() else None
            self._shown = None


def chosen_model(display: Display, problem: Problem) -> str:
    """Until one is chosen, it is the first with heavy tails."""
    if display.model in problem.models:
        return str(display.model)
    return max(problem.models, key=lambda name: (bool((kind := problem.models[name].field).mixing), kind.spatial))


def number_in(text: str) -> float:
    with contextlib.suppress(ValueError):
        return float(text.replace("−", "-"))
    return math.nan


def refusal_of(text: str) -> str:
    is_good = math.isfinite(number_in(text)) or not text.strip()
    return "" if is_good else f"The threshold must be a number, such as 2.5, and not {text!r}."
