"""Terms for the tiny models, each with a dense twin that gives its effects' covariance from its definition.

The values of the hyperparameters can be arrays, whose axes then lead those of the covariance.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from lma_engine.model.terms.base import Setting, TermCall
from lma_engine.model.terms.building import build_terms
from tests import dense

TIMES = np.array([0.0, 1, 2, 4, 7])
VARIABLES = {
    "|g": np.array([0.0, 1, 2, 0, 1, 2, 0, 1, 2, 0]),
    "|h": np.array([0.0, 0, 1, 1, 2, 2, 3, 3, 3, 1]),
    "z": np.array([-1.2, 0.3, 0.9, -0.4, 1.5, 0.1, -0.8, 0.6, -0.2, 1.1]),
    "t": TIMES[[0, 1, 2, 3, 4, 4, 3, 2, 1, 0]],
}
LEVELS = {"|g": list("abc"), "|h": list("pqrs")}
SLOPE_SD = 0.5  # of the line within a smooth or a second-order walk


class SmallTerm(NamedTuple):
    call: TermCall
    priors: dict
    covariance: object  # of (term, values, the main field's twin)


def walk_covariance(times, order):
    """Return the covariance of a walk that is orthogonal to polynomials below its order, with mean variance 1."""
    gaps = np.diff(times)
    increments, variances = np.diff(np.eye(len(times)), axis=0), gaps
    if order == 2:
        increments, variances = np.diff(increments / gaps[:, None], axis=0), (gaps[1:] + gaps[:-1]) / 2
    covariance = np.linalg.pinv(increments.T @ (increments / variances[:, None]), hermitian=True)
    return covariance / covariance.diagonal().mean()


def scaled(sd, covariance):
    return np.multiply.outer(sd**2, covariance)


def _second_order(term, values, twin):
    line = SLOPE_SD * (TIMES - TIMES.mean()) / TIMES.std()
    return scaled(values["rw2(t).sd"], walk_covariance(TIMES, 2)) + np.outer(line, line)


def _correlated(term, values, twin):
    between = np.multiply.outer(values["g.sd"] * values["g.z.sd"] * values["g.rho"], np.eye(3))
    return np.block([[scaled(values["g.sd"], np.eye(3)), between], [between, scaled(values["g.z.sd"], np.eye(3))]])


def _autoregression(term, values, twin):
    lags = np.abs(TIMES[:, None] - TIMES)
    return scaled(values["ar1(t).sd"], np.ones_like(lags)) * np.power.outer(values["ar1(t).rho"], lags)


def _smooth(term, values, twin):
    """The basis is the engine's, and is held to its definition in tests/model/test_terms.py."""
    basis = term.effects()[0].loadings.toarray()
    curves = basis[:, :-1]
    line = basis[:, -1:]
    return scaled(values["s(z).sd"], curves @ curves.T) + scaled(SLOPE_SD, line @ line.T)


def _spatial(term, values, twin):
    if isinstance(twin, dense.MeshField):
        kappa = twin.range_times_kappa() / values["spatial(z).range"]
    else:
        kappa, twin = values["spatial(z).kappa"], dense.GraphField(twin.graph, twin.order, np.arange(twin.graph.size))
    xi = values["spatial(z).sd"] / twin.sd_per_xi(kappa)
    return dense.covariance(twin, kappa, scaled(xi, twin.weights))


TERMS = {
    "g": SmallTerm(TermCall("|", None, "g"), {"g.sd": "pc(1, 0.05)"}, lambda _, v, __: scaled(v["g.sd"], np.eye(3))),
    "h": SmallTerm(TermCall("|", None, "h"), {"h.sd": "gamma(3, 6)"}, lambda _, v, __: scaled(v["h.sd"], np.eye(4))),
    "slope": SmallTerm(
        TermCall("|", "z", "h"), {"h.z.sd": "halfnormal(0.5)"}, lambda _, v, __: scaled(v["h.z.sd"], np.eye(4))
    ),
    "correlated": SmallTerm(
        TermCall("correlated |", "z", "g"),
        {"g.sd": "lognormal(-0.7, 0.4)", "g.z.sd": "pc(1, 0.05)", "g.rho": "beta(3, 1.5)"},
        _correlated,
    ),
    "smooth": SmallTerm(TermCall("s", "z", options={"k": 5}), {"s(z).sd": "pc(1, 0.05)"}, _smooth),
    "rw1": SmallTerm(
        TermCall("rw1", "t"),
        {"rw1(t).sd": "pc(1, 0.05)"},
        lambda _, v, __: scaled(v["rw1(t).sd"], walk_covariance(TIMES, 1)),
    ),
    "rw2": SmallTerm(TermCall("rw2", "t"), {"rw2(t).sd": "halfnormal(0.5)"}, _second_order),
    "ar1": SmallTerm(
        TermCall("ar1", "t"),
        {"ar1(t).sd": "gamma(3, 6)", "ar1(t).rho": "uniform(-0.8, 0.95)"},
        _autoregression,
    ),
    "spatial": SmallTerm(
        TermCall("spatial", "z"),
        {"spatial(z).sd": "pc(0.8, 0.05)", "spatial(z).range": "gamma(20, 10)", "spatial(z).kappa": "gamma(20, 15)"},
        _spatial,
    ),
}


def names_in(terms):
    return [name for name in terms.split("+") if name]


def priors_of(terms, on_mesh):
    priors = {key: text for name in names_in(terms) for key, text in TERMS[name].priors.items()}
    priors.pop("spatial(z).kappa" if on_mesh else "spatial(z).range", None)
    return priors


def small_terms(terms, rows, operator):
    setting = Setting(rows, np.ones(len(rows), bool), LEVELS, [], lambda: operator, [])
    return build_terms([TERMS[name].call for name in names_in(terms)], setting)


def covariances_by_term(terms, model, values, twin):
    """Yield the covariance of each term's u, from that of its effects."""
    for name, term in zip(names_in(terms), model.terms, strict=True):
        to_u = np.linalg.pinv(np.vstack([effect.loadings.toarray() for effect in term.effects()]))
        yield to_u @ TERMS[name].covariance(term, values, twin) @ to_u.T


def term_covariance(terms, model, values, twin):
    """Return the covariance of all the terms' u, at one set of values."""
    return linalg.block_diag(np.zeros((0, 0)), *covariances_by_term(terms, model, values, twin))
