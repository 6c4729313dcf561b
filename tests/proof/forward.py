"""Exact draws from a small model's prior, and of data given them, by dense algebra and scipy.stats."""

import math
import re
from dataclasses import dataclass, field

import numpy as np
from scipy import special, stats

from tests.small_models import LEAST_SIGMA, ROWS
from tests.small_terms import term_covariance


@dataclass
class World:
    """All the unknowns."""

    values: dict  # hyperparameters by name
    beta: np.ndarray
    w: np.ndarray
    log_u: np.ndarray
    nugget: np.ndarray
    u: np.ndarray = field(default_factory=lambda: np.zeros(0))  # the terms'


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


class Forward:
    def __init__(self, model, twin, priors, rng, terms=""):
        self.terms = terms
        self.term_loadings = model.loadings(model.rows).toarray()[:, model.nodes :]
        self.model, self.twin, self.priors, self.rng = model, twin, priors, rng
        self.projection = model.rows.projection.toarray()
        self.mixed, self.identity = model.field.mixing is not None, model.family.link == "identity"

    def worlds(self, count):
        draws = {key: self._draws(key, text, 2 * count) for key, text in self.priors.items() if key != "beta"}
        candidates = (self._hyperparameters({key: each[i] for key, each in draws.items()}) for i in range(2 * count))
        kept = [values for values in candidates if values.get("sigma", 1) >= LEAST_SIGMA][:count]
        betas = distribution("beta", self.priors["beta"]).rvs((count, 2), random_state=self.rng)
        worlds = [self._world(values, beta) for values, beta in zip(kept, betas, strict=True)]
        for world in worlds if self.terms else ():
            covariance = term_covariance(self.terms, self.model, world.values, self.twin)
            world.u = self.rng.multivariate_normal(np.zeros(len(covariance)), covariance, method="eigh")
        return worlds

    def eta(self, world):
        return (
            self.model.rows.design @ world.beta
            + self.projection @ world.w
            + self.term_loadings @ world.u
            + world.nugget
        )

    def observe(self, world):
        """Return responses, and the precision weight of each: 1, but for Student's t."""
        rng, eta, size, weights = self.rng, self.eta(world), self.model.rows.size, np.ones(ROWS)
        if self.identity:
            if df := world.values.get("df"):
                weights = rng.chisquare(df, ROWS) / df
            return rng.normal(eta, world.values["sigma"] / np.sqrt(weights)), weights
        if self.model.family.name == "binomial":
            return rng.binomial(size.astype(int), self._chance(eta)).astype(float), weights
        mean = size * np.exp(eta)
        if dispersion := world.values.get("dispersion"):
            return rng.negative_binomial(dispersion, dispersion / (dispersion + mean)).astype(float), weights
        return rng.poisson(mean).astype(float), weights

    def statistics(self, world, response):
        """Return functions of the unknowns and the data, among them some that tie the two together."""
        values, eta, size = world.values, self.eta(world), self.model.rows.size
        if self.identity:
            residuals = (response - eta) / values["sigma"]
        elif self.model.family.name == "binomial":
            residuals = response - size * self._chance(eta)
        else:
            residuals = (response - size * np.exp(eta)) / np.sqrt(size * np.exp(eta) + 1)
        found = {name: values[name] for name, prior in self.model.priors.items() if not prior.fixed}
        found |= {"intercept": world.beta[0], "slope": world.beta[1], "eta": eta[0]}
        found |= {"misfit": residuals @ residuals, "last residual": residuals[-1]}
        if self.model.field.spatial:
            t = self.twin.operator(values["kappa"]) @ world.w / self.scale(values)
            found |= {"first w": world.w[0], "last w": world.w[-1], "t": t[1], "size of t": np.abs(t).sum()}
        if self.mixed:
            u, shapes = np.exp(world.log_u), self.shapes(values)
            found |= {"u": world.log_u[1], "largest u": u.max(), "u per shape": np.mean(u / shapes)}
            found["z"] = np.sum((t - values.get("skew", 0) * (u - shapes)) ** 2 / (u + self.floor * shapes))
        for term, place in zip(self.model.terms, self.model.latent_slices, strict=True):
            u = world.u[place.start - self.model.nodes : place.stop - self.model.nodes]
            found |= {f"first of {term.name}": u[0], f"neighbours in {term.name}": u[0] * u[len(u) // 2]}
            found[f"size of {term.name}"] = np.abs(u).sum() / values[term.parameter_names[0]]
        if "sigma" in values and not self.identity:
            found["nugget"] = world.nugget @ world.nugget / values["sigma"] ** 2
        return found

    @property
    def floor(self):
        return 1e-6 if hasattr(self.twin, "alpha") else 0.0

    def scale(self, values):
        return values["lambda"] * math.sqrt(self.twin.noise_factor) if self.mixed else values["xi"]

    def shapes(self, values):
        return values.get("tau", 1) * self.twin.weights

    def _chance(self, eta):
        return special.ndtr(eta) if self.model.family.link == "probit" else special.expit(eta)

    def _draws(self, key, text, count):
        if text == "fixed(0)":
            return np.zeros(count)
        if text == "default":
            return self.rng.exponential(1, count) ** -2.0
        return distribution(key, text).rvs(count, random_state=self.rng)

    def _hyperparameters(self, drawn):
        drawn |= {key[:-1]: math.sqrt(value) for key, value in drawn.items() if key.endswith("2")}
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
            drawn["lambda"] = drawn["xi"] / math.sqrt(factor * drawn.get("tau", 1) * (1 + drawn.get("skew", 0) ** 2))
        return drawn

    def _world(self, values, beta):
        rng = self.rng
        nugget = rng.normal(0, 0 if self.identity else values.get("sigma", 0), ROWS)
        if not self.model.field.spatial:
            return World(values, beta, np.zeros(len(self.twin.basis)), np.zeros(0), nugget)
        rows, shapes = self.twin.operator(values["kappa"]) @ self.twin.basis, self.shapes(values)
        if rows.shape[0] > rows.shape[1]:
            t, log_u = self._intrinsic_noise(rows)
        elif self.mixed:
            log_u = self._log_mixing(shapes)
            u = np.exp(log_u)
            t = rng.normal(values.get("skew", 0) * (u - shapes), np.sqrt(u + self.floor * shapes))
        else:
            t, log_u = rng.normal(0, np.sqrt(shapes)), np.log(shapes)
        return World(values, beta, self.scale(values) * self.twin.basis @ np.linalg.lstsq(rows, t)[0], log_u, nugget)

    def _log_mixing(self, shapes):
        if self.model.field.name == "nig":
            return np.log(self.rng.wald(shapes, shapes**2))
        return np.log(self.rng.gamma(shapes + 1)) + np.log(self.rng.random(len(shapes))) / shapes

    def _intrinsic_noise(self, rows):
        """Draw t in the span of K: Gaussian, or with the density exp(−√2 |t|₁)."""
        span, rank, rng = np.linalg.qr(rows)[0], rows.shape[1], self.rng
        if not self.mixed:
            return span @ rng.standard_normal(rank), np.zeros(len(rows))
        while True:
            # A direction has the density |d|₁^−rank, and |d|₁ ≥ |d|₂ = 1 makes that an acceptance probability.
            directions = rng.standard_normal((100, rank)) @ span.T
            norms = np.abs(directions).sum(axis=1)
            if (
                accepted := np.flatnonzero(rng.random(100) < (np.linalg.norm(directions, axis=1) / norms) ** rank)
            ).size:
                t = directions[accepted[0]] / norms[accepted[0]] * rng.gamma(rank) / math.sqrt(2)
                return t, -np.log(rng.wald(math.sqrt(2) / np.abs(t), 2.0))
