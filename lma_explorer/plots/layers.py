"""The layers of the maps: each model's values on one colour scale, with a legend. For the app and for figures."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from lma_engine.arrays import Floats, Ints
from lma_engine.preparation.problem import Problem
from lma_engine.results.layers import expected_responses, residuals
from lma_engine.results.posterior import Posterior
from lma_engine.results.uncertainty import ContinuousSd, has_continuous_sd
from lma_engine.sampling.tally import SPIKE_THRESHOLD
from lma_explorer.plots.backdrop import Backdrop, Places, backdrop_of
from lma_explorer.plots.palettes import Scale, ascending, darkening, diverging
from lma_explorer.plots.raster import Surface
from lma_explorer.wording import response_label

_LEAST_SPIKE_DRAWN = 0.06  # of the colour scale's reach


@dataclass(frozen=True, eq=False)
class Picture:
    """What one map shows: values at the nodes, or dots."""

    nodes: Floats | None = None
    dots: Places | None = None
    sizes: Floats | None = None  # what the dots' areas stand for, where they differ
    surface: Surface | None = None  # what lies between a mesh's nodes, where that is not a straight line

    @property
    def values(self) -> Floats:
        return self.dots.values if self.dots else np.zeros(0) if self.nodes is None else self.nodes


@dataclass(frozen=True, eq=False)
class Painting:
    pictures: dict[str, Picture]  # by field; one that has nothing to show yet is absent
    scale: Scale
    legend: str


class Layer(NamedTuple):
    label: str
    about: str
    picture: Callable[[Posterior, float], Picture | None]  # given the threshold
    legend: Callable[[Problem, float], str]
    kind: Literal["diverging", "ascending", "size", "chance"]
    least_reach: float = 0.0


def of_rows(problem: Problem, rows: Ints, amounts: Floats, sizes: Floats | None = None) -> Picture:
    """Return each area's or site's total amount, over its total size if that is given."""
    backdrop = backdrop_of(problem.geography)
    places = backdrop.pooled(rows, amounts, sizes)
    return Picture(dots=places) if backdrop.mesh else Picture(places.values)


def of_the_data(problem: Problem) -> Painting:
    data = problem.dataset
    picture = of_rows(problem, data.kept[data.fitted], data.response[data.fitted], data.size[data.fitted])
    scale = ascending(np.nanmin(picture.values), np.nanmax(picture.values))
    return Painting({"data": picture}, scale, response_label(problem))


def link_scale(problem: Problem) -> str:
    data = problem.dataset
    return f"in units of {data.response_name}" if data.family.link == "identity" else f"on the {data.family.link} scale"


def _uncertainty(posterior: Posterior, _: float) -> Picture:
    if not has_continuous_sd(posterior):
        return Picture(posterior.field[1])
    sd = ContinuousSd(posterior)
    return Picture(sd.at_nodes, surface=sd.at)


def _fitted(posterior: Posterior, _: float) -> Picture | None:
    return Picture(np.median(expected_responses(posterior), axis=0)) if posterior.draws_per_chain else None


def _exceedance(posterior: Posterior, threshold: float) -> Picture | None:
    return Picture((expected_responses(posterior) > threshold).mean(axis=0)) if posterior.draws_per_chain else None


def _residuals(posterior: Posterior, _: float) -> Picture:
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


def _residual_legend(problem: Problem, _: float) -> str:
    return f"Residual, {link_scale(problem) if problem.dataset.family.link == 'identity' else 'in sds (Pearson)'}"


LAYERS = {
    "field": Layer(
        "Field",
        "What the covariates leave unexplained: the posterior mean of the field, about its own average.",
        lambda posterior, _: Picture(posterior.field[0]),
        lambda problem, _: f"Field, {link_scale(problem)}",
        "diverging",
    ),
    "sd": Layer(
        "Uncertainty",
        "The posterior sd of the field. It is lowest where the data say most.",
        _uncertainty,
        lambda problem, _: f"Sd of the field, {link_scale(problem)}",
        "size",
    ),
    "fitted": Layer(
        "Fitted",
        "The posterior median of the expected response. Between points, a trend in the coordinates follows "
        "the place, and other covariates are held at their averages.",
        _fitted,
        lambda problem, _: f"Fitted {response_label(problem)}",
        "ascending",
    ),
    "exceedance": Layer(
        "Exceedance",
        "The chance that the fitted response is above the threshold. The noise of one measurement is left out.",
        _exceedance,
        lambda problem, threshold: f"Chance that {response_label(problem)} exceeds {threshold:g}",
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


def paint(name: str, posteriors: dict[str, Posterior], threshold: float) -> Painting:
    """Return a layer of these posteriors, which must have fields. They may be of different runs."""
    if not posteriors:
        return Painting({}, ascending(0, 1), "")
    problem = next(iter(posteriors.values())).problem
    if name == DIFFERENCE:
        first, *others = posteriors
        pictures = {key: Picture(posteriors[key].field[0] - posteriors[first].field[0]) for key in others}
        layer = LAYERS["field"]._replace(legend=lambda *_: f"Difference of the fields, {link_scale(problem)}")
    else:
        layer = LAYERS[name]
        pictures = {key: found for key, each in posteriors.items() if (found := layer.picture(each, threshold))}
    shown = [_scaled(picture, backdrop_of(posteriors[key].problem.geography)) for key, picture in pictures.items()]
    values = np.concatenate([np.zeros(0), *shown])
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    reach = max(np.abs(values).max(), layer.least_reach)
    scale = {
        "diverging": diverging(reach),
        "ascending": ascending(values.min(), values.max()),
        "size": darkening(values.min(), values.max()),
        "chance": darkening(0, 1),
    }[layer.kind]
    return Painting(pictures, scale, layer.legend(problem, threshold))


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
