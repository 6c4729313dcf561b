"""What a visitor has chosen to look at."""

import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.preparation.problem import Problem
from lma_engine.results.units import Units, offered_units
from lma_explorer.plots.palettes import Spacing


@dataclass
class Display:
    """None of this changes an analysis."""

    tab: str = "data"
    layer: str = "field"
    model: str | None = None  # the field of a view that shows one
    dark: bool = False
    base_map: bool = False
    rings_spikes: bool = False  # the likely ones, on the maps
    spacings: dict[str, Spacing] = field(default_factory=dict)  # of colours, by layer
    scale: str | None = None  # of the response. Without one, it is in the user's own terms.
    threshold: float | None = None  # on that scale
    transect: Floats | None = None  # its ends, on the plane
    to_predict: Path | None = None  # a file of new rows

    @property
    def spacing(self) -> Spacing | None:
        return self.spacings.get(self.layer)

    def units(self, problem: Problem) -> Units:
        offered = offered_units(problem)
        return offered.get(self.scale or "") or next(iter(offered.values()))

    def threshold_in(self, problem: Problem) -> float:
        return self.units(problem).usual_threshold() if self.threshold is None else self.threshold

    def change_scale(self, problem: Problem, scale: str) -> None:
        """A threshold that was typed keeps its meaning."""
        old = self.units(problem)
        self.scale = scale
        if self.threshold is not None:
            moved = float(self.units(problem).from_model(old.to_model(np.array([self.threshold])))[0])
            self.threshold = float(f"{moved:.5g}") if math.isfinite(moved) else None

    def forget_data(self) -> None:
        """Drop the choices that suit only one data set."""
        self.scale = self.threshold = self.transect = self.to_predict = None
        self.spacings = {}
