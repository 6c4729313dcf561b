"""Priors as curves, with posteriors over them."""

from dataclasses import dataclass
from html import escape

import numpy as np
from scipy import ndimage, special

from lma_engine.arrays import Floats
from lma_engine.model.parameters import Prior
from lma_engine.preparation.problem import Problem
from lma_engine.results.posterior import Posterior
from lma_explorer.plots.axes import round_values
from lma_explorer.plots.markup import paragraph
from lma_explorer.wording import describe_prior, label_of, number

_BINS = 120
_HEIGHT = 56
_LEVELS = special.ndtr(np.linspace(-5, 5, 2001))
_WIDEST_LINEAR = 80  # the ratio of a prior's 95% and 5% points, beyond which its axis is logarithmic


@dataclass(frozen=True, eq=False)
class Curves:
    """Densities on one axis, each scaled to a peak of 1, since a posterior can be far narrower than its prior."""

    title: str
    sentence: str
    logged: bool
    edges: Floats  # of the bins; logarithms where `logged`. Empty for a fixed quantity
    prior: Floats
    posteriors: dict[str, Floats]

    def ticks(self) -> list[tuple[float, str]]:
        """Return a few round values, each with its place on the axis."""
        low, high = np.exp(self.edges[[0, -1]]) if self.logged else self.edges[[0, -1]]
        values = round_values(low, high, self.logged)
        return [
            (float(np.log(value)) if self.logged else value, f"{value:,g}".replace("-", "−", value < 0))
            for value in values
        ]


def curves_of(problem: Problem, posteriors: dict[str, Posterior] | None = None) -> list[Curves]:
    """Return the curves of each quantity that has a prior, and then of the first few coefficients."""
    priors = {prior.quantity: prior for model in problem.models.values() for prior in model.priors.values()}
    drawn = {field: each for field, each in (posteriors or {}).items() if each.draws_per_chain}
    found = []
    for name in (name for name in problem.parameters if name in priors):
        draws = {
            field: each.draws[..., each.names.index(name)].ravel()
            for field, each in drawn.items()
            if any(prior.quantity == name for prior in each.model.priors.values())
        }
        sentence = describe_prior(priors[name], problem)
        found.append(_curves(label_of(name, problem), sentence, priors[name], draws))
    return found + _of_coefficients(problem, drawn)


def _of_coefficients(problem: Problem, posteriors: dict[str, Posterior], most: int = 6) -> list[Curves]:
    prior, found = next(iter(problem.models.values())).coefficient_prior, []
    for i, term in enumerate(problem.dataset.coefficient_names[:most]):
        centred = np.count_nonzero(prior.transform[i]) > 1
        draws = {
            field: (each.draws[..., len(each.hyperparameters) :][..., : len(prior.sd)] @ prior.transform[i]).ravel()
            for field, each in posteriors.items()
        }
        quantiles = prior.mean[i] + prior.sd[i] * special.ndtri(_LEVELS)
        low, high = (number(value, 2) for value in np.interp([0.05, 0.95], _LEVELS, quantiles))
        subject = "the level" if term == "Intercept" else "its effect"
        title = "Level at average covariates" if centred else term
        found.append(_binned(title, f"90% sure that {subject} is between {low} and {high}.", False, quantiles, draws))
    return found


def _curves(title: str, sentence: str, prior: Prior, draws: dict[str, Floats]) -> Curves:
    if prior.fixed:
        return Curves(title, sentence, False, np.zeros(0), np.zeros(0), {})
    with np.errstate(all="ignore"):
        quantiles = prior.quantile(_LEVELS).clip(1e-30 if prior.positive else None, 1e30)
    low, high = np.interp([0.05, 0.95], _LEVELS, quantiles)
    if prior.positive and (high > _WIDEST_LINEAR * low or prior.power < 0):
        return _binned(title, sentence, True, np.log(quantiles), {key: np.log(each) for key, each in draws.items()})
    return _binned(title, sentence, False, quantiles, draws)


def _binned(title: str, sentence: str, logged: bool, quantiles: Floats, draws: dict[str, Floats]) -> Curves:
    low, high = map(float, np.interp([0.002, 0.985], _LEVELS, quantiles))
    if draws:
        ends = np.array([np.quantile(each, [0.002, 0.995]) for each in draws.values()])
        first, last = ends.min(), ends.max()
        # A wide prior is cut off, so that the posterior is more than a needle.
        low = min(max(low, first - (last - first)), first)
        high = max(min(high, last + (last - first)), last)
    if not logged and quantiles[0] >= 0 and low < 0.1 * high:
        low = 0.0
    edges = np.linspace(low, high if high > low else low + 1, _BINS + 1)
    smoothed = {key: _smoothed(each, edges) for key, each in draws.items()}
    prior = np.diff(np.interp(edges, quantiles, _LEVELS))
    return Curves(
        title, sentence, logged, edges, _peaked(prior), {key: _peaked(each) for key, each in smoothed.items()}
    )


def _smoothed(draws: Floats, edges: Floats) -> Floats:
    """Return a kernel estimate by Silverman's rule, with the draws counted at a fifth for their correlation."""
    width = 0.9 * min(draws.std(), np.ptp(np.quantile(draws, [0.25, 0.75])) / 1.34) * (len(draws) / 5) ** -0.2
    return ndimage.gaussian_filter1d(np.histogram(draws, edges)[0] * 1.0, max(width / (edges[1] - edges[0]), 1.0))


def _peaked(density: Floats) -> Floats:
    return density / (density.max() or 1.0)


def density_cards(curves: list[Curves]) -> str:
    cards = "".join(
        f'<div class="card"><h4>{escape(each.title)}</h4>{_svg(each)}'
        f"{paragraph('Prior: ' * bool(each.posteriors) + each.sentence, 'muted small')}</div>"
        for each in curves
    )
    return f'<div class="cards">{cards}</div>'


def _svg(curves: Curves) -> str:
    if not len(curves.edges):
        needle = f'<line x1="50%" x2="50%" y1="4" y2="{_HEIGHT}" stroke="var(--muted)" stroke-width="2"/>'
        return f'<svg width="100%" height="{_HEIGHT + 16}">{needle}</svg>'

    def points(density: Floats) -> str:
        return " ".join(f"{i + 0.5},{_HEIGHT - (_HEIGHT - 3) * height:.1f}" for i, height in enumerate(density))

    shapes = [
        f'<polygon points="0.5,{_HEIGHT} {points(curves.prior)} {_BINS - 0.5},{_HEIGHT}" '
        f'fill="var(--muted)" opacity="0.3"/>'
    ]
    shapes += [
        f'<polyline points="{points(density)}" fill="none" stroke="var(--{field})" stroke-width="2" '
        'vector-effect="non-scaling-stroke"/>'
        for field, density in curves.posteriors.items()
    ]
    labels = []
    for place, text in curves.ticks():
        share = (place - curves.edges[0]) / np.ptp(curves.edges)
        anchor = "start" if share < 0.05 else "end" if share > 0.95 else "middle"
        labels.append(f'<text x="{share:.1%}" y="{_HEIGHT + 13}" text-anchor="{anchor}">{text}</text>')
    return (
        f'<svg width="100%" height="{_HEIGHT + 16}" role="img" aria-label="{escape(curves.sentence)}" '
        f'style="display: block">'
        f'<svg height="{_HEIGHT}" viewBox="0 0 {_BINS} {_HEIGHT}" preserveAspectRatio="none">{"".join(shapes)}</svg>'
        f"{''.join(labels)}</svg>"
    )
