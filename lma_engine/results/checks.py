"""Checks of one fit, in plain words and with a remedy."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from lma_engine.arrays import Floats, Ints
from lma_engine.data.places.sites import Sites
from lma_engine.errors import listing, rounded
from lma_engine.preparation.resolution import advice_on_mesh
from lma_engine.results.folds import sites_of
from lma_engine.results.posterior import Posterior
from lma_engine.results.replicates import Replicates, replicate
from lma_engine.results.unused_columns import residual_patterns
from lma_engine.space.graph import Graph
from lma_engine.space.mesh import Mesh

_NEIGHBOURS = 6
_RARE = 0.01  # a posterior predictive probability below this fails
_LEVELS = (np.arange(1000) + 0.5) / 1000


class Check(NamedTuple):
    name: str
    passed: bool
    text: str


def run_checks(posterior: Posterior) -> list[Check]:
    replicates = replicate(posterior)
    convergence = Check(
        "Convergence", not posterior.cautions, " ".join(posterior.cautions) or posterior.diagnostics.verdict()
    )
    return [
        convergence,
        *_range(posterior),
        _priors(posterior),
        _residuals(posterior, replicates),
        _reproduction(replicates),
        _unused_columns(posterior, replicates),
    ]


def _range(posterior: Posterior) -> Iterator[Check]:
    mesh, sites = posterior.problem.geography.space, posterior.problem.geography.places
    if not (isinstance(mesh, Mesh) and isinstance(sites, Sites) and "range" in posterior.hyperparameters):
        return
    reach = float(np.median(posterior.draws[..., posterior.names.index("range")]))
    unit = sites.plane.unit_name
    edge = mesh.typical_edge(posterior.model.rows.projection.indices)
    text = f"Edges at the data are about {rounded(edge)} {unit} long, and the range is about {rounded(reach)}."
    advice = advice_on_mesh(posterior.problem.geography, posterior.model, reach)
    yield Check("Mesh against range", not advice, f"{text} {advice.text}" if advice else text)
    diagonal = float(np.hypot(*(np.nanmax(sites.points, axis=0) - np.nanmin(sites.points, axis=0))))
    text = f"The range is {reach / diagonal:.0%} of the distance across the data."
    remedy = " The data cannot pin it down, and the mesh's edge distorts the field."
    remedy += " Put a trend in the formula, or widen the margin (extension)."
    yield Check("Range against domain", reach <= diagonal, text + remedy * (reach > diagonal))


def _priors(posterior: Posterior) -> Check:
    """Place each posterior on its prior's scale of probability, where the prior itself is uniform."""
    repeats, fights = [], []
    for prior in posterior.model.priors.values():
        if not prior.fixed:
            draws = posterior.draws[..., posterior.names.index(prior.quantity)]
            shares = np.searchsorted(prior.quantile(_LEVELS), draws) / len(_LEVELS)
            middle = np.median(shares) if prior.power > 0 else 1 - np.median(shares)
            # A law whose mode is at zero has no quarrel with a small value.
            two_sided = prior.law.name not in ("exponential", "halfnormal")
            if middle > 0.995 or (two_sided and middle < 0.005):
                fights.append(prior.quantity)
            elif np.abs(np.quantile(shares, _LEVELS) - _LEVELS).max() < 0.1:
                repeats.append(prior.quantity)
    beta, first = posterior.model.coefficient_prior, len(posterior.hyperparameters)
    scores = (posterior.draws[..., first : first + len(beta.sd)] @ beta.transform.T - beta.mean) / beta.sd
    for term, mean, sd in zip(posterior.coefficients, scores.mean(axis=(0, 1)), scores.std(axis=(0, 1)), strict=True):
        fights += [term] * bool(abs(mean) > 3)
        repeats += [term] * bool(abs(mean) < 0.3 and sd > 0.9)
    faults = []
    if fights:
        faults.append(
            f"The data pull {listing(fights)} far into the prior's tail. Widen that prior, or check its units."
        )
    if repeats:
        faults.append(f"The posterior of {listing(repeats)} only repeats its prior. Do not report it as a finding.")
    return Check(
        "Priors", not faults, " ".join(faults) or "The data inform every parameter, and none fights its prior."
    )


def _residuals(posterior: Posterior, replicates: Replicates) -> Check:
    """Compare Moran's I of the residuals, summed by site, with that of the replicates' own residuals."""
    problem = posterior.problem
    kept = np.flatnonzero(problem.dataset.fitted)[replicates.rows]
    _, first, site = np.unique(sites_of(problem)[kept], return_index=True, return_inverse=True)
    space = problem.geography.space
    one, other = _neighbouring_sites(space, problem.projection[kept[first]])
    by_site = sp.csr_array((np.ones(len(site)), (np.arange(len(site)), site)))
    noise = (replicates.simulated - replicates.expected) @ by_site
    scale = np.maximum(np.abs(noise).mean(axis=0), 1e-12)

    def moran(residuals: Floats) -> Floats:
        centred = residuals / scale - (residuals / scale).mean(axis=1, keepdims=True)
        products = (centred[:, one] * centred[:, other]).sum(axis=1) / max(len(one), 1)
        return products / np.maximum(centred.var(axis=1), 1e-300)

    observed = moran((replicates.observed - replicates.expected) @ by_site)
    name, figure = "Residual correlation", f"(Moran's I is {observed.mean():z.2f})"
    if np.mean(moran(noise) >= observed) >= _RARE:
        return Check(name, True, f"Neighbours' residuals are no more alike than chance makes them {figure}.")
    remedy = "Use a finer mesh." if isinstance(space, Mesh) else "Try a lower order, or check the neighbours."
    remedy = remedy if posterior.model.field.spatial else "Add a field."
    return Check(name, False, f"Neighbours' residuals are still alike {figure}. {remedy}")


def _unused_columns(posterior: Posterior, replicates: Replicates) -> Check:
    name = "Unused columns"
    patterns = residual_patterns(posterior.problem, replicates)
    if not patterns:
        return Check(name, True, "The residuals show no pattern along any column that the model leaves out.")
    columns = listing((f"'{column}' ({share:.0%} of their variance)" for column, share in patterns), most=4)
    return Check(
        name,
        False,
        f"The residuals follow {columns}, which the model does not use. Leaving out a time, a group or a cause can "
        "bias every coefficient, so add any such column to the formula. One that is another outcome can stay out.",
    )


def _neighbouring_sites(space: Mesh | Graph, at_sites: sp.csr_array) -> tuple[Ints, Ints]:
    """Return pairs of sites: areas that are linked, or each point with its nearest few."""
    if isinstance(space, Graph):
        return sp.coo_array(sp.triu(at_sites @ space.laplacian @ at_sites.T, k=1)).coords
    points = at_sites @ space.vertices
    nearest = KDTree(points).query(points, np.arange(min(_NEIGHBOURS + 1, len(points))) + 1)[1][:, 1:]
    return np.repeat(np.arange(len(points)), nearest.shape[1]), nearest.ravel()


def _reproduction(replicates: Replicates) -> Check:
    summaries = {
        "spread": lambda values: values.std(axis=-1),
        "interquartile range": lambda values: np.ptp(np.quantile(values, [0.25, 0.75], axis=-1), axis=0),
        "largest value": lambda values: values.max(axis=-1),
        "smallest value": lambda values: values.min(axis=-1),
        "number of zeros": lambda values: (values == 0).sum(axis=-1) * (replicates.simulated % 1 == 0).all(),
    }
    missed = []
    for name, summary in summaries.items():
        simulated, observed = summary(replicates.simulated), summary(replicates.observed)
        missed += [name] * bool(min(np.mean(simulated >= observed), np.mean(simulated <= observed)) < _RARE / 2)
    text = f"Data simulated from the fit rarely match your data's {listing(missed)}. "
    text += "Try another family, a nugget, a transformed response, or a heavier-tailed field."
    return Check(
        "Simulated data",
        not missed,
        text if missed else "Data simulated from the fit have the spread and the extremes of yours.",
    )
