"""The layers of the maps: each model's values on one colour scale, with a legend. For the app and for figures."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Floats, Ints
from lma_engine.preparation.problem import Problem
from lma_engine.results.layers import expected_responses, field_interval, residuals
from lma_engine.results.posterior import Posterior
from lma_engine.results.uncertainty import ContinuousSd, has_continuous_sd
from lma_engine.results.units import Units, threshold_note, units_of
from lma_engine.sampling.tally import SPIKE_THRESHOLD
from lma_explorer.plots.backdrop import MOST_SITES, Backdrop, Places, backdrop_of
from lma_explorer.plots.palettes import Scale, Spacing, about_one, ascending, darkening, diverging
from lma_explorer.plots.raster import Surface

_LEAST_SPIKE_DRAWN = 0.06  # of the colour scale's reach


@dataclass(frozen=True, eq=False)
class Picture:
    """What one map shows: values at the nodes, or dots."""

    nodes: Floats | None = None
    dots: Places | None = None
    sizes: Floats | None = None  # what the dots' areas stand for, where they differ
    surface: Surface | None = None  # what lies between a mesh's nodes, where that is not a straight line
    interval: Floats | None = None  # the low ends and the high ends of the values' 95% intervals
    is_geometric: bool = False  # whether it is the values' logarithm that runs straight between nodes
    fitted: Floats | None = None  # the medians at the nodes, where the values are chances of passing a threshold

    @property
    def values(self) -> Floats:
        return self.dots.values if self.dots else np.zeros(0) if self.nodes is None else self.nodes


@dataclass(frozen=True, eq=False)
class Painting:
    pictures: dict[str, Picture]  # by field; one that has nothing to show yet is absent
    scale: Scale
    legend: str
    values: Floats = field(default_factory=lambda: np.zeros(0))  # those that set the scale
    note: str = ""  # a caution about the threshold


class Reading(NamedTuple):
    """How the response is read: in which units, and against what threshold in them."""

    units: Units
    threshold: float


class Layer(NamedTuple):
    label: str
    about: str
    picture: Callable[[Posterior, Reading], Picture | None]
    legend: Callable[[Problem, Reading], str]
    kind: Literal["diverging", "ascending", "size", "chance"]
    least_reach: float = 0.0


def of_rows(problem: Problem, rows: Ints, amounts: Floats, sizes: Floats | None = None) -> Picture:
    """Return each area's or site's total amount, over its total size if that is given."""
    backdrop = backdrop_of(problem.geography)
    places = backdrop.pooled(rows, amounts, sizes)
    return Picture(dots=places) if backdrop.mesh else Picture(places.values)


def at_places(
    problem: Problem, projection: sp.csr_array, values: Floats, labels: list[str], interval: Floats | None = None
) -> Picture:
    """Return a dot for each place, with the highest on top. An area has the average of its values."""
    backdrop = backdrop_of(problem.geography)
    if backdrop.mesh:
        order = np.argsort(values)[:: -(len(values) // MOST_SITES + 1)][::-1]
        dots = Places(projection[order] @ backdrop.nodes, values[order], [labels[i] for i in order])
        return Picture(dots=dots, interval=None if interval is None else interval[:, order])
    counts = projection.sum(axis=0)
    # An average of several intervals would be the interval of nothing.
    interval = None if interval is None else np.where(counts == 1, interval @ projection, np.nan)
    return Picture((values @ projection) / np.where(counts > 0, counts, np.nan), interval=interval)


def of_the_data(problem: Problem, scale: str = "model") -> Painting:
    data = problem.dataset
    units = units_of(problem, scale)
    picture = of_rows(problem, data.kept[data.fitted], data.response[data.fitted], data.size[data.fitted])
    values = units.from_model(picture.values)
    picture = Picture(dots=picture.dots._replace(values=values)) if picture.dots else Picture(values)
    values = values[np.isfinite(values)]
    return Painting({"data": picture}, response_colours(units, values), units.label, values)


def response_colours(units: Units, values: Floats) -> Scale:
    """Return the scale that suits these finite values: centred for a relative risk, and logged if the model is."""
    if units.centre is not None:
        return about_one(values[values > 0].min(initial=1), values.max())
    return ascending(values.min(), values.max()).spaced("log" if units.is_logged else "linear", values)


def link_scale(problem: Problem) -> str:
    data = problem.dataset
    return f"in units of {data.response_name}" if data.family.link == "identity" else f"on the {data.family.link} scale"


def _uncertainty(posterior: Posterior, _: Reading) -> Picture:
    if not has_continuous_sd(posterior):
        return Picture(posterior.field[1])
    sd = ContinuousSd(posterior)
    return Picture(sd.at_nodes, surface=sd.at)


def _field(posterior: Posterior, _: Reading) -> Picture:
    return Picture(posterior.field[0], interval=field_interval(posterior) if posterior.draws_per_chain else None)


def _fitted(posterior: Posterior, reading: Reading) -> Picture | None:
    if not posterior.draws_per_chain:
        return None
    median, *ends = reading.units.quantiles(expected_responses(posterior), [0.5, 0.025, 0.975])
    on_mesh = backdrop_of(posterior.problem.geography).mesh is not None
    is_logged = reading.units.is_logged or posterior.model.family.link == "log"
    if not (on_mesh and is_logged and (median > 0).all()):
        return Picture(median, interval=np.array(ends))
    logs = np.log(median)
    return Picture(median, surface=lambda places: np.exp(places @ logs), interval=np.array(ends), is_geometric=True)


def _exceedance(posterior: Posterior, reading: Reading) -> Picture | None:
    if not posterior.draws_per_chain:
        return None
    draws = expected_responses(posterior)
    medians = reading.units.quantiles(draws, [0.5])[0]
    return Picture(reading.units.chance_above(draws, reading.threshold), fitted=medians)


def _residuals(posterior: Posterior, _: Reading) -> Picture:
    data, values = posterior.problem.dataset, residuals(posterior)
    return of_rows(posterior.problem, data.kept[data.fitted], values, np.ones(len(values)))


def _at_spikes(posterior: Posterior, values: Floats, least_reach: float) -> Picture | None:
    spike_nodes = posterior.model.operator.spike_nodes
    backdrop = backdrop_of(posterior.problem.geography)
    if not len(spike_nodes):
        return None
    if not backdrop.mesh and len(spike_nodes) == len(backdrop.nodes) and (spike_nodes[:, 0] == spike_nodes[:, 1]).all():
        return Picture(values[np.argsort(spike_nodes[:, 0])])
    shares = np.abs(values) / max(np.abs(values).max(), least_reach)
    order = np.argsort(shares)
    order = order[shares[order] > _LEAST_SPIKE_DRAWN]
    points = backdrop.nodes[spike_nodes[order]].mean(axis=1)
    return Picture(dots=Places(points, values[order], ["Spike"] * len(order)), sizes=np.abs(values[order]))


def _residual_legend(problem: Problem, _: Reading) -> str:
    return f"Residual, {link_scale(problem) if problem.dataset.family.link == 'identity' else 'in sds (Pearson)'}"


LAYERS = {
    "field": Layer(
        "Field",
        "What the covariates leave unexplained: the posterior mean of the field, about its own average.",
        _field,
        lambda problem, _: f"Field, {link_scale(problem)}",
        "diverging",
    ),
    "sd": Layer(
        "Uncertainty",
        "The posterior sd of the field. It is lowest where the data say most. Between points it is approximate.",
        _uncertainty,
        lambda problem, _: f"Sd of the field, {link_scale(problem)}",
        "size",
    ),
    "fitted": Layer(
        "Fitted",
        "The posterior median of the expected response. Between points, a trend in the coordinates follows "
        "the place, and other covariates are held at their averages.",
        _fitted,
        lambda _, reading: f"Fitted {reading.units.label}",
        "ascending",
    ),
    "exceedance": Layer(
        "Exceedance",
        "The chance that the fitted response is above the threshold. The noise of one measurement is left out.",
        _exceedance,
        lambda _, reading: f"Chance that {reading.units.label} exceeds {reading.threshold:g}",
        "chance",
    ),
    "residuals": Layer(
        "Residuals",
        "The data less the fit, averaged by place. A patch of one colour is structure that the model has missed.",
        _residuals,
        _residual_legend,
        "diverging",
    ),
    "spikes": Layer(
        "Spike size",
        "The noise that drives the field, in Gaussian sds. A GRF expects |z| above 3 at only 0.3% of places.",
        lambda posterior, _: _at_spikes(posterior, posterior.spikes[0], SPIKE_THRESHOLD),
        lambda *_: "Spike z, in Gaussian sds",
        "diverging",
        SPIKE_THRESHOLD,
    ),
    "spike_chance": Layer(
        "Spike chance",
        "The posterior chance that the noise at a place is beyond three Gaussian sds.",
        lambda posterior, _: _at_spikes(posterior, posterior.spikes[1], 1.0),
        lambda *_: "Chance that |z| exceeds 3",
        "chance",
    ),
}
DIFFERENCE = "difference"
DIFFERENCE_ABOUT = (
    "Where the two fields disagree. Red is where the first named is higher: often a peak that the other flattens."
)


def with_fields(posteriors: dict[str, Posterior]) -> dict[str, Posterior]:
    return {name: each for name, each in posteriors.items() if each.model.field.spatial and each.started}


def paint(
    name: str, posteriors: dict[str, Posterior], threshold: float, scale: str = "model", spacing: Spacing | None = None
) -> Painting:
    """Return a layer of these posteriors, which must have fields. They may be of different runs.

    `scale` names the units of the response and the threshold. Without a `spacing`, the colours have the usual one.
    """
    if not posteriors:
        return Painting({}, ascending(0, 1), "")
    readings = {key: Reading(units_of(each.problem, scale), threshold) for key, each in posteriors.items()}
    backdrops = {key: backdrop_of(each.problem.geography) for key, each in posteriors.items()}
    first, *others = posteriors
    problem = posteriors[first].problem
    if name == DIFFERENCE:
        pictures = {key: Picture(posteriors[key].field[0] - posteriors[first].field[0]) for key in others}
        layer = LAYERS["field"]._replace(legend=lambda *_: f"Difference of the fields, {link_scale(problem)}")
    else:
        layer = LAYERS[name]
        pictures = {key: found for key, each in posteriors.items() if (found := layer.picture(each, readings[key]))}
    values = np.concatenate([np.zeros(0), *(_scaled(picture, backdrops[key]) for key, picture in pictures.items())])
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    units = readings[first].units
    colours = _colours(layer, units, values)
    fitted = [each.fitted[backdrops[key].scaled_nodes] for key, each in pictures.items() if each.fitted is not None]
    note = threshold_note(threshold, np.concatenate(fitted), units.label) if fitted else ""
    if note and backdrops[first].mesh and problem.dataset.covariate_names:
        note += " That is at average covariates."
    return Painting(
        pictures,
        colours.spaced(spacing, values) if spacing else colours,
        layer.legend(problem, readings[first]),
        values,
        note,
    )


def _colours(layer: Layer, units: Units, values: Floats) -> Scale:
    if layer.kind == "diverging":
        return diverging(max(np.abs(values).max(), layer.least_reach))
    if layer.kind == "ascending":
        return response_colours(units, values)
    return darkening(values.min(), values.max()) if layer.kind == "size" else darkening(0, 1)


def dot_sizes(picture: Picture, scale: Scale) -> Floats:
    """Return diameters in pixels. Where sizes differ, a dot's area is in proportion to its value."""
    count = len(picture.dots.values) if picture.dots else 0
    if picture.sizes is None:
        return np.full(count, np.clip(150 / np.sqrt(count or 1), 3, 11))
    return np.maximum(22 * np.sqrt(picture.sizes / scale.high), 3)


def _scaled(picture: Picture, backdrop: Backdrop) -> Floats:
    if picture.nodes is None:
        return picture.values
    between = picture.surface(backdrop.between_nodes) if picture.surface else np.zeros(0)
    return np.concatenate([picture.nodes[backdrop.scaled_nodes], between])
