"""From a figure's name and options to its maps or charts. Notebooks, files and the report all draw through this."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.errors import InputError, listing, suggestion
from lma_engine.results.posterior import Posterior
from lma_engine.results.transect import Transect
from lma_engine.results.units import Units, offered_units, units_of
from lma_explorer.exports.figure_options import FigureOptions
from lma_explorer.plot.charts import Charts
from lma_explorer.plot.effect_charts import effect_curves
from lma_explorer.plot.maps import Maps
from lma_explorer.plot.parameter_charts import estimate_charts, posterior_charts, trace_charts
from lma_explorer.plot.printed_maps import print_maps
from lma_explorer.plot.transect_chart import transect_chart
from lma_explorer.plots.backdrop import backdrop_of
from lma_explorer.plots.effects import QUANTILES, effect_names, paint_effect
from lma_explorer.plots.figures import EFFECT_MAP, SPACES, Subject, figures_of
from lma_explorer.plots.fold_layers import paint_gains
from lma_explorer.plots.layers import DIFFERENCE, Painting, of_the_data, paint, with_fields
from lma_explorer.plots.palettes import PALETTES
from lma_explorer.plots.profile import Profile
from lma_explorer.plots.spike_table import ranked_spikes, ranking_field, with_spikes
from lma_explorer.wording import NOT_A_MAP, label_of_fit

_MOST_EFFECTS = 16  # on one page
_CHARTS: dict[str, Callable[[dict[str, Posterior]], Charts]] = {
    "traces": trace_charts,
    "forest": estimate_charts,
    "posteriors": posterior_charts,
    "effects": partial(effect_curves, most=_MOST_EFFECTS),
}


def printed(drawing: Maps | Charts, options: FigureOptions) -> bytes:
    return print_maps(drawing, options) if isinstance(drawing, Maps) else drawing.printed(options)


def notes_on(drawing: Maps | Charts) -> list[str]:
    """Return what the one who asked for it should be told."""
    if isinstance(drawing, Charts):
        return [drawing.note] if drawing.note else []
    notes = [drawing.painting.note if drawing.painting else "", NOT_A_MAP * (not drawing.geography.has_geometry)]
    return list(filter(None, notes))


def drawing_of(subject: Subject, options: FigureOptions, numbered_spikes: int = 0) -> Maps | Charts:
    subject = subject.of_models(options.models)
    problem, name = subject.problem, options.layer
    figures = figures_of(subject)
    if name not in figures:
        models = listing(f"the {posterior.model.field.label}" for posterior in subject.posteriors.values())
        raise InputError(f"There is no figure {name!r} of {models}. {suggestion(name, figures)}")
    units = units_of(problem, options.scale or next(iter(offered_units(problem))))
    if name in _CHARTS:
        return _CHARTS[name](subject.posteriors)
    if name == "transect":
        ends = subject.transect
        transect = Transect.through_the_extreme(problem) if ends is None else Transect(problem, ends)
        return transect_chart(Profile.of(transect, subject.posteriors, units.scale), subject.posteriors)
    if name in SPACES:
        return Maps(problem.geography, {name: ""})
    painting, titles = _painting(subject, options, units)
    columns = len(QUANTILES) if name.startswith(EFFECT_MAP) else None
    numbered = _strongest_spikes(subject.posteriors, numbered_spikes) if numbered_spikes else None
    return Maps(problem.geography, titles, _recoloured(painting, options), columns, numbered)


def _strongest_spikes(posteriors: dict[str, Posterior], most: int) -> Floats:
    """Return their places on the plane, in the order of their table."""
    spiky = with_spikes(posteriors)
    sites = [spike.site for spike in ranked_spikes(spiky, most)]
    return spiky[ranking_field(spiky)].spike_positions[sites]


def _painting(subject: Subject, options: FigureOptions, units: Units) -> tuple[Painting, dict[str, str]]:
    """Return it with the title of each picture."""
    problem, name = subject.problem, options.layer
    mark = " (approximate)" * problem.analysis.is_quick
    if name == "data":
        return of_the_data(problem, units.scale), {"data": ""}
    if name == "gains":
        assert subject.comparison is not None
        painting = paint_gains(subject.comparison, subject.comparison.differences[0])
        return replace(painting, legend=painting.legend + mark, values=painting.pictures["data"].values), {"data": ""}
    labels = {field: posterior.model.field.label for field, posterior in subject.posteriors.items()}
    if name.startswith(EFFECT_MAP):
        effect = effect_names(problem, mapped=True)[int(name.removeprefix(EFFECT_MAP)) - 1]
        paintings = paint_effect(problem, subject.posteriors, effect)
        pictures = {
            f"{labels[field]}{mark}: {label.lower()}": paintings[quantile].pictures[field]
            for field in labels
            for quantile, label in QUANTILES.items()
        }
        shown = backdrop_of(problem.geography).scaled_nodes
        values = np.concatenate([picture.values[shown] for picture in pictures.values()])
        return replace(paintings["median"], pictures=pictures, values=values), {title: title for title in pictures}
    posteriors = with_fields(subject.posteriors)
    threshold = units.usual_threshold() if options.threshold is None else options.threshold
    painting = paint(name, posteriors, threshold, units.scale)
    if name == DIFFERENCE:
        first = labels[next(iter(posteriors))]
        return painting, {field: f"{labels[field]} − {first}{mark}" for field in painting.pictures}
    return painting, {field: label_of_fit(posteriors[field]) for field in painting.pictures}


def _recoloured(painting: Painting, options: FigureOptions) -> Painting:
    scale = painting.scale.between(options.low, options.high)
    if not scale.low < scale.high:
        raise InputError(
            f"The range must rise, and would run from {scale.low:.4g} to {scale.high:.4g}. "
            f"The map's own runs from {painting.scale.low:.4g} to {painting.scale.high:.4g}."
        )
    if options.palette:
        scale = replace(scale, palette=PALETTES[options.palette])
    return replace(painting, scale=scale.spaced(options.spacing or scale.spacing, painting.values))
