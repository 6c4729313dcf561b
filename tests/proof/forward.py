"""Exact draws from a small model's prior, and of data given them, by dense algebra and scipy.stats."""

import math
import re
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from tests.small_models import LEAST_SIGMA, ROWS
from tests.small_terms import covariances_by_term


@dataclass
class Worlds:
    """Many sets of all the unknowns. The first axis of each array counts them."""

    values: dict  # hyperparameters by name
    beta: np.ndarray
    w: np.ndarray
    log_u: np.ndarray
    nugget: np.ndarray
    u: np.ndarray  # the terms'


def column(values, name, default=None):
    """Return a hyperparameter in the shape that pairs each world's value with its line of an array."""
    return np.reshape(values[name] if default is None else values.get(name, default), (-1, 1))


def distribution(key, text):
    name, arguments = re.fullmatch(r"(\w+)\((.*)\)", text).groups()
    a, b = [*map(float, arguments.split(",")), None][:2]
    laws = {
        "beta": lambda: stats.beta(a, b, loc=-1, scale=2),
        "uniform": lambda: stats.uniform(a, b - a),
        "normal": lambda: stats.norm(a, b) if key in ("skew", "beta") else stats.truncnorm(-a / b, np.inf, a, b),
        "halfnormal": lambda: stats.halfnorm(scale=a),
        "lognormal": lambda: stats.lognorm(b, scale=math.exp(a)),
        "exponential": lambda: stats.expon(scale=a),
        "gamma": lambda: stats.gamma(a, scale=1 / b),
        "invgamma": lambda: stats.invgamma(a, scale=b),
        "pc": lambda: (
            stats.invgamma(1, scale=-a * math.log(b)) if key == "range" else stats.expon(scale=-a / math.log(b))
        ),
    }
    return laws[name]()


def times(matrices, vectors):
    return (matrices @ vectors[..., None])[..., 0]


class Forward:
    def __init__(self, model, twin, priors, rng, terms=""):
        self.model = model
        self.twin = twin
        self.priors = priors
        self.rng = rng
        self.terms = terms
        self.term_loadings = model.loadings(model.rows).toarray()[:, model.nodes :]
        self.projection = model.rows.projection.toarray()
        self.mixed = model.field.mixing is not None
        self.identity = model.family.link == "identity"

    def worlds(self, count):
        drawn = {key: self._draws(key, text, 2 * count) for key, text in self.priors.items() if key != "beta"}
        values = self._hyperparameters(drawn)
        kept = np.flatnonzero(values.get("sigma", np.ones(2 * count)) >= LEAST_SIGMA)[:count]
        values = {name: each[kept] for name, each in values.items()}
        beta = distribution("beta", self.priors["beta"]).rvs((count, 2), random_state=self.rng)
        w, log_u = self._field(values, count)
        nugget = self.rng.normal(0, 0 if self.identity else column(values, "sigma", 0), (count, ROWS))
        u = [self._normal(each) for each in covariances_by_term(self.terms, self.model, values, self.twin)]
        return Worlds(values, beta, w, log_u, nugget, np.hstack([np.zeros((count, 0)), *u]))

    def eta(self, worlds):
        return (
            worlds.beta @ self.model.rows.design.T
            + worlds.w @ self.projection.T
            + worlds.u @ self.term_loadings.T
            + worlds.nugget
        )

    def observe(self, worlds):
        """Return responses, and the precision weight of each: 1, but for Student's t."""
        rng = self.rng
        eta = self.eta(worlds)
        size = self.model.rows.size
        weights = np.ones(eta.shape)
        if self.identity:
            if "df" in worlds.values:
                df = column(worlds.values, "df")
                weights = rng.chisquare(df, eta.shape) / df
            return rng.normal(eta, column(worlds.values, "sigma") / np.sqrt(weights)), weights
        if self.model.family.name == "binomial":
            return rng.binomial(size.astype(int), self._chance(eta)).astype(float), weights
        mean = size * np.exp(eta)
        if "dispersion" in worlds.values:
            dispersion = column(worlds.values, "dispersion")
            return rng.negative_binomial(dispersion, dispersion / (dispersion + mean)).astype(float), weights
        return rng.poisson(mean).astype(float), weights

    def statistics(self, worlds, response):
        """Return functions of the unknowns and the data, among them some that tie the two together."""
        values = worlds.values
        eta = self.eta(worlds)
        size = self.model.rows.size
        if self.identity:
            residuals = (response - eta) / column(values, "sigma")
        elif self.model.family.name == "binomial":
            residuals = response - size * self._chance(eta)
        else:
            residuals = (response - size * np.exp(eta)) / np.sqrt(size * np.exp(eta) + 1)
        found = {name: values[name] for name, prior in self.model.priors.items() if not prior.fixed}
        found |= {"intercept": worlds.beta[:, 0], "slope": worlds.beta[:, 1], "eta": eta[:, 0]}
        found |= {"misfit": np.sum(residuals**2, axis=1), "last residual": residuals[:, -1]}
        if self.model.field.spatial:
            t = times(self.twin.operator(values["kappa"]), worlds.w) / self.scale(values)
            found |= {"first w": worlds.w[:, 0], "last w": worlds.w[:, -1]}
            found |= {"t": t[:, 1], "size of t": np.abs(t).sum(axis=1)}
        if self.mixed:
            u = np.exp(worlds.log_u)
            shapes = self.shapes(values)
            centred = t - column(values, "skew", 0) * (u - shapes)
            found |= {"u": worlds.log_u[:, 1], "largest u": u.max(axis=1), "u per shape": np.mean(u / shapes, axis=1)}
            found["z"] = np.sum(centred**2 / (u + self.floor * shapes), axis=1)
        for term, place in zip(self.model.terms, self.model.latent_slices, strict=True):
            u = worlds.u[:, place.start - self.model.nodes : place.stop - self.model.nodes].T
            found |= {f"first of {term.name}": u[0], f"neighbours in {term.name}": u[0] * u[len(u) // 2]}
            found[f"size of {term.name}"] = np.abs(u).sum(axis=0) / values[term.parameter_names[0]]
        if "sigma" in values and not self.identity:
            found["nugget"] = np.sum(worlds.nugget**2, axis=1) / values["sigma"] ** 2
        return found

    @property
    def floor(self):
        return 1e-6 if hasattr(self.twin, "alpha") else 0.0

    def scale(self, values):
        return column(values, "lambda") * math.sqrt(self.twin.noise_factor) if self.mixed else column(values, "xi")

    def shapes(self, values):
        return column(values, "tau", 1) * self.twin.weights

    def _chance(self, eta):
        return special.ndtr(eta) if self.model.family.link == "probit" else special.expit(eta)

    def _draws(self, key, text, count):
        if text == "fixed(0)":
            return np.zeros(count)
        if text == "default":
            return self.rng.exponential(1, count) ** -2.0
        return distribution(key, text).rvs(count, random_state=self.rng)

    def _hyperparameters(self, drawn):
        drawn |= {key[:-1]: np.sqrt(value) for key, value in drawn.items() if key.endswith("2")}
        if "range" in drawn:
            drawn["kappa"] = self.twin.range_times_kappa() / drawn["range"]
        if "spikiness" in drawn:
            drawn["tau"] = drawn["kappa"] ** 2 / drawn["spikiness"]
        drawn = {
            key: value
            for key, value in drawn.items()
            if key not in ("tau", "skew", "sigma", "df", "dispersion") or key in self.model.priors
        }
        if "sd" in drawn:
            drawn["xi"] = drawn["sd"] / self.twin.sd_per_xi(drawn["kappa"])
            factor = self.twin.noise_factor * self.model.operator.laplace_variance_ratio
            drawn["lambda"] = drawn["xi"] / np.sqrt(factor * drawn.get("tau", 1) * (1 + drawn.get("skew", 0) ** 2))
        return drawn

    def _normal(self, covariances):
        variances, axes = np.linalg.eigh(covariances)
        return times(axes, self.rng.normal(0, np.sqrt(np.abs(variances))))

    def _field(self, values, count):
        """Return w and log U."""
        if not self.model.field.spatial:
            return np.zeros((count, len(self.twin.basis))), np.zeros((count, 0))
        rows = self.twin.operator(values["kappa"]) @ self.twin.basis
        shapes = np.broadcast_to(self.shapes(values), (count, len(self.twin.weights)))
        if rows.shape[-2] > rows.shape[-1]:
            t, log_u = self._intrinsic_noise(rows, count)
        elif self.mixed:
            log_u = self._log_mixing(shapes)
            u = np.exp(log_u)
            t = self.rng.normal(column(values, "skew", 0) * (u - shapes), np.sqrt(u + self.floor * shapes))
        else:
            log_u = np.log(shapes)
            t = self.rng.normal(0, np.sqrt(shapes))
        return self.scale(values) * times(self.twin.basis @ np.linalg.pinv(rows), t), log_u

    def _log_mixing(self, shapes):
        if self.model.field.name == "nig":
            return np.log(self.rng.wald(shapes, shapes**2))
        return np.log(self.rng.gamma(shapes + 1)) + np.log(self.rng.random(shapes.shape)) / shapes

    def _intrinsic_noise(self, rows, count):
        """Draw t in the span of K: Gaussian, or with the density exp(−√2 |t|₁)."""
        rng = self.rng
        span = np.linalg.qr(rows)[0]
        rank = rows.shape[1]
        if not self.mixed:
            return rng.standard_normal((count, rank)) @ span.T, np.zeros((count, len(rows)))
        accepted = []
        while len(accepted) < count:
            # A direction has the density |d|₁^−rank, and |d|₁ ≥ |d|₂ = 1 makes that an acceptance probability.
            directions = rng.standard_normal((10_000, rank)) @ span.T
            directions /= np.abs(directions).sum(axis=1, keepdims=True)
            accepted.extend(directions[rng.random(10_000) < np.linalg.norm(directions, axis=1) ** rank])
        t = np.array(accepted[:count]) * rng.gamma(rank, size=(count, 1)) / math.sqrt(2)
        return t, -np.log(rng.wald(math.sqrt(2) / np.abs(t), 2.0))
