"""Lesson 1."""

from typing import Any

import numpy as np
import param
from bokeh.models import FixedTicker

from lma_engine.experiments.tails import LAGS, LEVELS, REPLICATES, Tails, compare_tails
from lma_engine.model.fields import FIELDS
from lma_explorer.glossary import term
from lma_explorer.learn.charts import chart
from lma_explorer.learn.controls import Seed, stepped
from lma_explorer.learn.lesson import Lesson, Settings
from lma_explorer.plots.backdrop import Backdrop, backdrop_of
from lma_explorer.plots.layers import Painting, Picture
from lma_explorer.plots.maps import source_of
from lma_explorer.plots.palettes import FIELD_COLOURS, diverging
from lma_explorer.views.base import column, figure_box, filling, row
from lma_explorer.views.map_row import MapRow, Panel

_CHART_HEIGHT = 190
_COLOUR_REACH = 4.0


class TailsLesson(Lesson[tuple[Backdrop, dict[str, Tails]]]):
    label, title = "1. Tails", "Same covariance, different tails"
    words = (
        f"<p>Both fields smooth a noise in the same way, so their {term('variogram', 'variograms')} agree. The "
        f"{term('grf', 'GRF')}’s noise is Gaussian. The {term('lma', 'LMA')} takes that same noise, "
        f"and multiplies it by "
        "a random amount that is mostly small and now and then large.</p>"
        "<p>Raise the spikiness: the map turns calm with a few peaks, and the histogram grows tails.</p>"
    )
    equation = r"(\kappa^2 - \Delta)\,w = t, \quad t_i = \lambda\sqrt{U_i}\,Z_i"
    space = param.Selector[str](objects={"On a mesh": "mesh", "On a graph": "graph"}, label="Space")
    range = stepped("Range", np.arange(10, 65, 5).tolist(), 25)
    spikiness = stepped("Spikiness", (0.01, 0.1, 0.2, 0.5, 1, 2, 3, 5, 7, 10), 3, "Near zero, the LMA is the GRF.")
    skew = stepped("Skew", np.arange(-2, 2.1, 0.5).tolist(), 0, "Above zero, peaks outnumber pits.")
    seed = Seed("Draw another pair")

    def figure(self) -> Any:
        self._maps = MapRow(self.state, "tails ", less=_CHART_HEIGHT + 62, shows_sites=False)
        histogram = chart(
            "histogram", "Value, in sds", "Density", y_axis_type="log", y_range=(3e-5, 3), x_range=(-9, 9)
        )
        histogram.yaxis.ticker = histogram.ygrid.ticker = FixedTicker(ticks=[1e-4, 0.01, 1])
        variogram = chart("variogram", "Distance", "Semivariance", y_range=(0, 1.5))
        variogram.yaxis.ticker = variogram.ygrid.ticker = FixedTicker(ticks=[0, 0.5, 1])
        self._sources = {
            field: (source_of("x", "y", name=f"{field} density"), source_of("x", "y", name=f"{field} variogram"))
            for field in ("grf", "lma")
        }
        for field, (density, semivariance) in self._sources.items():
            histogram.step("x", "y", source=density, mode="center", color=FIELD_COLOURS[field], line_width=2)
            variogram.line("x", "y", source=semivariance, color=FIELD_COLOURS[field], line_width=2)
        boxes = [
            figure_box(f"{_CHART_HEIGHT}px", outlined=False, objects=[filling(plot)]) for plot in (histogram, variogram)
        ]
        return column(self._maps.layout, row(*map(column, boxes), stacks=True, margin=(8, 0, 0, 0)))

    def offers(self, name: str) -> bool:
        return name != "spikiness" or self.space == "mesh"

    def work_out(self, settings: Settings) -> tuple[Backdrop, dict[str, Tails]]:
        reach, spikiness, skew = (settings[name] for name in ("range", "spikiness", "skew"))
        problem, found = compare_tails(settings["space"] == "mesh", reach, spikiness, skew, settings["seed"])
        return backdrop_of(problem.geography), found

    def draw(self, settings: Settings, worked_out: tuple[Backdrop, dict[str, Tails]]) -> None:
        backdrop, found = worked_out
        pictures = {field: Picture(each.field) for field, each in found.items()}
        panels = {field: Panel(backdrop, field, FIELDS[field].description) for field in found}
        self._maps.show(panels, Painting(pictures, diverging(_COLOUR_REACH), "Field, in sds"))
        for field, (density, semivariance) in self._sources.items():
            density.data = {"x": (LEVELS[1:] + LEVELS[:-1]) / 2, "y": np.maximum(found[field].density, 1e-6)}
            semivariance.data = {"x": (LAGS[1:] + LAGS[:-1]) / 2, "y": found[field].variogram}
        grf, lma = found["grf"], found["lma"]
        self.say(
            f"Over {REPLICATES} such pairs, the excess kurtosis is <b class=grf>{grf.kurtosis:z.1f}</b> and "
            f"<b class=lma>{lma.kurtosis:z.1f}</b>, and the skewness is <b class=grf>{grf.skewness:z.1f}</b> and "
            f"<b class=lma>{lma.skewness:z.1f}</b>."
            + " On a graph the noise is always Laplace, so a shorter range is what makes it spikier."
            * (settings["space"] == "graph")
        )
