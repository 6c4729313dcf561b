"""The figures of a run, for export and for the report. Matplotlib is imported when the first is drawn."""

import io
import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from lma_engine.arrays import Floats
from lma_engine.model.fields import FIELDS
from lma_engine.results.transect import Transect
from lma_engine.runs.run import Run
from lma_explorer.plots.backdrop import backdrop_of
from lma_explorer.plots.effects import QUANTILES, effect_charts, effect_names, paint_effect
from lma_explorer.plots.fold_layers import paint_gains
from lma_explorer.plots.layers import DIFFERENCE, DIFFERENCE_ABOUT, LAYERS, Painting, of_the_data, paint, with_fields
from lma_explorer.plots.palettes import GREY
from lma_explorer.plots.profile import Profile

EFFECT_MAP = "effect_map_"  # and a number, since a covariate's name may not suit a file
_drawing = threading.Lock()  # Matplotlib's fonts are not safe across threads


class StaticFigure(NamedTuple):
    label: str
    about: str
    draw: Callable[[], Any]

    def png(self, dpi: int = 200) -> bytes:
        content = io.BytesIO()
        with _drawing:
            self.draw().savefig(content, format="png", dpi=dpi)
        return content.getvalue()


def figures_of(run: Run, threshold: float, transect: Floats | None = None) -> dict[str, StaticFigure]:
    problem = run.problem
    spatial = [model for model in problem.models.values() if model.field.spatial]
    on_mesh = problem.geography.support == "points"
    figures = {
        "data": StaticFigure("Data", "The response.", lambda: _one_map(run, of_the_data(problem))),
        "mesh" if on_mesh else "neighbours": StaticFigure(
            "Mesh" if on_mesh else "Neighbours", "What carries the field.", partial(_space, run)
        ),
    }
    has_spikes = any(len(model.operator.spike_nodes) for model in spatial)
    for name, layer in LAYERS.items():
        if spatial and (has_spikes or not name.startswith("spike")):
            figures[name] = StaticFigure(layer.label, layer.about, partial(_maps, run, name, threshold))
    if len(spatial) > 1:
        figures[DIFFERENCE] = StaticFigure("Difference", DIFFERENCE_ABOUT, partial(_maps, run, DIFFERENCE, threshold))
    if problem.geography.has_geometry:
        figures["transect"] = StaticFigure(
            "Transect", "The expected response along a cut, with the data near it.", partial(_transect, run, transect)
        )
    for name, label in (("traces", "Traces"), ("forest", "Forest plot"), ("posteriors", "Posteriors")):
        figures[name] = StaticFigure(label, "", partial(_chart, run, name))
    if effect_names(problem, mapped=False):
        figures["effects"] = StaticFigure("Effects", "", partial(_effects, run))
    for position, name in enumerate(effect_names(problem, mapped=True), 1):
        about = "The median at each place, between the two ends of its 95% interval."
        figures[f"{EFFECT_MAP}{position}"] = StaticFigure(f"Map of {name}", about, partial(_effect_maps, run, name))
    if (comparison := run.comparison) and comparison.differences:
        about = "Where each model predicts held-out rows better."
        figures["gains"] = StaticFigure(
            "Score gains", about, lambda: _one_map(run, paint_gains(comparison, comparison.differences[0]))
        )
    if problem.analysis.method == "quick":
        del figures["traces"]
        for name in figures.keys() - {"data", "mesh", "neighbours"}:
            figures[name] = figures[name]._replace(draw=partial(_marked_as_approximate, figures[name].draw))
    return figures


def _marked_as_approximate(draw: Callable[[], Any]) -> Any:
    figure = draw()
    figure.suptitle("Approximate: from a quick fit", x=0.99, ha="right", fontsize=9, color=GREY)
    return figure


def _maps(run: Run, layer: str, threshold: float) -> Any:
    from lma_explorer.plots.static_maps import maps_figure

    posteriors = with_fields(run.fit.drawn())
    painting = paint(layer, posteriors, threshold)
    labels = {field: each.model.field.label for field, each in posteriors.items()}
    if layer == DIFFERENCE and len(labels) > 1:
        labels = {field: f"{labels[field]} − {next(iter(labels.values()))}" for field in painting.pictures}
    return maps_figure(backdrop_of(run.problem.geography), painting, labels or {"data": "No field has draws"})


def _one_map(run: Run, painting: Painting) -> Any:
    from lma_explorer.plots.static_maps import maps_figure

    return maps_figure(backdrop_of(run.problem.geography), painting, {"data": ""})


def _space(run: Run) -> Any:
    from lma_explorer.plots.static_maps import space_figure

    return space_figure(backdrop_of(run.problem.geography))


def _transect(run: Run, ends: Floats | None) -> Any:
    from lma_explorer.plots.static_charts import transect_figure

    transect = Transect.through_the_extreme(run.problem) if ends is None else Transect(run.problem, ends)
    return transect_figure(Profile.of(transect, run.fit.drawn()))


def _effects(run: Run) -> Any:
    from lma_explorer.plots.static_charts import effects_figure

    return effects_figure(effect_charts(run.problem, run.fit.drawn()))


def _effect_maps(run: Run, name: str) -> Any:
    from lma_explorer.plots.static_maps import maps_figure

    paintings = paint_effect(run.problem, run.fit.drawn(), name)
    pictures = {
        f"{FIELDS[field].label}: {label.lower()}": paintings[quantile].pictures[field]
        for field in paintings["median"].pictures
        for quantile, label in QUANTILES.items()
    }
    painting = replace(paintings["median"], pictures=pictures)
    return maps_figure(backdrop_of(run.problem.geography), painting, {key: key for key in pictures}, len(QUANTILES))


def _chart(run: Run, name: str) -> Any:
    from lma_explorer.plots.static_charts import forest_figure, posteriors_figure, traces_figure

    return {"traces": traces_figure, "forest": forest_figure, "posteriors": posteriors_figure}[name](run.fit.drawn())
