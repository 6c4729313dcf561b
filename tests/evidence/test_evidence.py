"""The evidence, against closed forms and against plain Monte Carlo from the prior."""

import dataclasses
import math

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import linalg, special, stats

from lma_engine.approximation.quick_fit import quick_fit
from lma_engine.evidence.bridge import bridge
from lma_engine.evidence.proposal import Proposal
from lma_engine.model.hyperparameters import Hyperparameters, place
from lma_engine.model.prior_constant import log_prior_constant
from lma_engine.results.draws import pooled_moments
from lma_engine.results.moments import predictor_moments
from tests import dense
from tests.evidence.small_fits import assessed, chains_of
from tests.proof.forward import Forward, column
from tests.small_models import FAMILIES, ROWS, SPACES, Kind, fields_on, priors_for, small_model
from tests.small_terms import TERMS, term_covariance


def with_hyperparameters_fixed(kind):
    free = small_model(kind, priors_for(kind, "paper"))[0]
    fixed = {prior.quantity: f"fixed({float(prior.quantile(0.6))})" for prior in free.priors.values()}
    return small_model(kind, fixed | {"beta": "normal(0.2, 0.6)"})


@pytest.mark.parametrize(
    "kind",
    [Kind("gaussian", "grf", space) for space in SPACES]
    + [
        Kind("gaussian", "none", "order1", terms="g"),
        Kind("gaussian", "grf", "alpha2", terms="+".join(list(TERMS)[1:])),
    ],
    ids=str,
)
def test_with_hyperparameters_fixed_the_evidence_and_each_left_out_density_are_the_closed_forms(kind):
    model, twin = with_hyperparameters_fixed(kind)
    values = np.zeros(model.value_count)
    place(Hyperparameters(model), np.zeros(0), values)
    named = model.named(values)
    of_field = np.zeros((model.nodes, model.nodes))
    if model.field.spatial:
        of_field = dense.covariance(twin, named["kappa"], named["xi"] ** 2 * twin.weights)
    prior = linalg.block_diag(of_field, term_covariance(kind.terms, model, named, twin), 0.6**2 * np.eye(2))
    design = np.hstack([model.loadings(model.rows).toarray(), model.rows.design])
    covariance = design @ prior @ design.T + named["sigma"] ** 2 * np.eye(ROWS)
    residuals = model.rows.response - model.rows.design @ [0.2, 0.2]
    precision = np.linalg.inv(covariance)
    left_out = stats.norm.logpdf(precision @ residuals / precision.diagonal(), 0, precision.diagonal() ** -0.5)
    for found in (assessed(model, chains_of(model, 20)), quick_fit(model, 1, "", 2, 10).assessment):
        assert found.log_evidence.value == pytest.approx(stats.multivariate_normal(cov=covariance).logpdf(residuals))
        assert found.log_evidence.error < 1e-6
        np.testing.assert_allclose(found.log_densities[-1, -1], left_out, rtol=1e-5)


def log_likelihoods(forward, worlds):
    y, size, eta = forward.model.rows.response, forward.model.rows.size, forward.eta(worlds)
    if "df" in worlds.values:
        return stats.t.logpdf(y, column(worlds.values, "df"), eta, column(worlds.values, "sigma"))
    if forward.identity:
        return stats.norm.logpdf(y, eta, column(worlds.values, "sigma"))
    if forward.model.family.name == "binomial":
        return stats.binom.logpmf(y, size, forward._chance(eta))
    mean = size * np.exp(np.minimum(eta, 200))
    if "dispersion" in worlds.values:
        dispersion = column(worlds.values, "dispersion")
        return stats.nbinom.logpmf(y, dispersion, dispersion / (dispersion + mean))
    return stats.poisson.logpmf(y, mean)


def by_plain_monte_carlo(kind, priors, error_wanted):
    """Return the log of the likelihood's mean over draws of the prior, and its error."""
    model, twin = small_model(kind, priors)
    forward = Forward(model, twin, priors, np.random.default_rng(0), kind.terms)
    logs = np.zeros(0)
    for _ in range(int(0.4 / error_wanted) ** 2):
        logs = np.r_[logs, np.nan_to_num(log_likelihoods(forward, forward.worlds(20_000)).sum(axis=1), nan=-np.inf)]
        error = math.sqrt(np.sum(special.softmax(logs) ** 2))
        if error < error_wanted:
            break
    return model, special.logsumexp(logs) - math.log(len(logs)), error


ONE_OF_EACH_FAMILY = [
    Kind("gaussian", "lma", "alpha2"),
    Kind("gaussian", "nig+skew", "order1"),
    Kind("student_t", "lma", "order0"),
    Kind("poisson", "lma+skew", "alpha2"),
    Kind("poisson+nugget", "grf", "intrinsic0"),
    Kind("negative_binomial", "lma", "order1"),
    Kind("probit", "nig", "alpha2"),
    Kind("probit+nugget", "none", "order1", terms="correlated"),
    Kind("logit", "grf", "alpha3", terms="ar1"),
    Kind("logit+nugget", "lma", "alpha4"),
]
GRID = [
    Kind(FAMILIES[(3 * i + 2 * j + k) % len(FAMILIES)], field, space)
    for i, space in enumerate(SPACES)
    for j, field in enumerate(fields_on(space))
    for k in range(2)
    if not (space.startswith("intrinsic") and field == "lma")
]


@pytest.mark.parametrize(
    ("kind", "error_wanted"),
    [(kind, 0.06) for kind in ONE_OF_EACH_FAMILY] + [pytest.param(kind, 0.03, marks=pytest.mark.slow) for kind in GRID],
    ids=str,
)
def test_the_evidence_is_the_priors_mean_likelihood(kind, error_wanted, record_property):
    model, expected, error = by_plain_monte_carlo(kind, priors_for(kind), error_wanted)
    exact = assessed(model, chains_of(model))
    quick = quick_fit(model, 1, "", 4, 10).assessment
    z = (exact.log_evidence.value - expected) / math.hypot(error, exact.log_evidence.error)
    gap = quick.log_evidence.value - expected
    record_property("figure", f"evidence, {kind}: z {z:.1f}, with an error of {error:.2f}; quick is off by {gap:.2f}")
    assert not exact.is_approximate and quick.is_approximate
    assert exact.log_evidence.error < 0.1
    assert abs(z) < 3.5
    assert abs(gap) < 0.5


def test_that_comparison_notices_a_missing_factor(monkeypatch):
    kind = Kind("probit", "lma", "alpha2")
    model, expected, _ = by_plain_monte_carlo(kind, priors_for(kind), 0.06)
    whole = Proposal._condition_noise

    def without_the_tilted_masses(self, *arguments):
        sites, total = whole(self, *arguments)
        return sites, total - self._propagation.noise.log_mass.sum()

    monkeypatch.setattr(Proposal, "_condition_noise", without_the_tilted_masses)
    assert abs(assessed(model, chains_of(model)).log_evidence.value - expected) > 0.5


def test_the_papers_sampler_gives_the_same_evidence():
    kind = Kind("gaussian", "lma", "order1", "gibbs")
    model = small_model(kind, priors_for(kind, "paper"))[0]
    one, other = (assessed(model, chains_of(model, method=method)).log_evidence for method in ("gibbs", "collapsed"))
    assert one.value == pytest.approx(other.value, abs=4 * math.hypot(one.error, other.error))


def test_an_intrinsic_lma_has_no_evidence_and_says_why():
    kind = Kind("gaussian", "lma", "intrinsic0")
    model = small_model(kind, priors_for(kind))[0]
    for found in (assessed(model, chains_of(model, 50)), quick_fit(model, 1, "", 4, 10).assessment):
        assert math.isnan(found.log_evidence.value)
        assert "constant is unknown" in found.remark
        assert np.isfinite(found.log_densities).all()


@pytest.mark.parametrize(("key", "stated", "wider"), [("spikiness", 4, 12), ("tau", 9, 3)])
def test_the_evidence_under_a_wider_prior_is_that_of_a_fit_under_it(key, stated, wider):
    kind = Kind("gaussian", "lma", "alpha2")
    others = {name: text for name, text in priors_for(kind, "readable").items() if name != "spikiness"}
    others |= {"sigma": "fixed(0.8)", "sd": "fixed(0.6)", "range": "fixed(1)"}
    models = [small_model(kind, others | {key: f"exponential({mean})"})[0] for mean in (stated, wider)]
    spiked = dataclasses.replace(models[0].rows, response=models[0].rows.response + 6 * (np.arange(ROWS) == 1))
    models = [dataclasses.replace(model, rows=spiked) for model in models]
    first, second = (assessed(model, chains_of(model)) for model in models)
    reweighted = first.under_other_priors[1]
    error = math.hypot(reweighted.error, second.log_evidence.error)
    assert reweighted.value == pytest.approx(second.log_evidence.value, abs=3 * error)
    assert abs(first.under_other_priors[0].value - reweighted.value) > 2 * error


@pytest.mark.parametrize(
    ("key", "text", "law"),
    [
        ("sigma", "halfnormal(2)", stats.halfnorm(scale=2)),
        ("sigma", "exponential(0.002)", stats.expon(scale=0.002)),
        ("sigma", "lognormal(1, 0.001)", stats.lognorm(0.001, scale=math.e)),
        ("sigma", "gamma(0.001, 0.001)", stats.gamma(0.001, scale=1000)),
        ("sigma", "invgamma(1, 0.01)", stats.invgamma(1, scale=0.01)),
    ],
)
def test_a_prior_is_normalised_above_sigmas_floor(key, text, law):
    model = small_model(Kind("gaussian", "none", "order1"), {key: text})[0]
    sigma = float(law.isf(law.sf(model.least_sigma) / 2))
    found = place(Hyperparameters(model), np.log([sigma]), np.zeros(model.value_count)) + log_prior_constant(model)
    assert found == pytest.approx(law.logpdf(sigma) + math.log(sigma) - law.logsf(model.least_sigma), abs=2e-3)


def test_the_bridge_has_its_stated_error_even_with_correlated_draws():
    rng = np.random.default_rng(0)
    scores = []
    for _ in range(200):
        # The posterior is N(2, 1) with the constant e³, and the proposal N(0, 1).
        walk = np.convolve(rng.standard_normal(803), np.full(4, 0.5), "valid").reshape(4, 200)
        estimate = bridge(3 + 2 * (2 + walk) - 2, 3 + 2 * rng.standard_normal(300) - 2)
        scores.append((estimate.value - 3) / estimate.error)
    assert abs(np.mean(scores)) < 0.25
    assert np.std(scores) == pytest.approx(1, abs=0.15)


QUICK_KINDS = [
    Kind(FAMILIES[(i + 4 * j) % len(FAMILIES)], field, space, terms=(*TERMS, "", "")[(i + 3 * j) % (len(TERMS) + 2)])
    for i, space in enumerate(SPACES)
    for j, field in enumerate(fields_on(space))
]


@pytest.mark.parametrize(
    "kind",
    [kind if i % 3 == 0 else pytest.param(kind, marks=pytest.mark.slow) for i, kind in enumerate(QUICK_KINDS)],
    ids=str,
)
def test_a_quick_fit_is_near_the_chains_for_every_family_field_term_and_space(kind):
    model = small_model(kind, priors_for(kind))[0]
    model = dataclasses.replace(model, latent_pairs=sp.csr_array(np.tri(model.latent_size)))
    loadings = model.loadings(model.rows)
    (mean, sd), (quick_mean, quick_sd) = (
        predictor_moments(pooled_moments(chains), model.latent_pairs, loadings, model.rows.design)
        for chains in (chains_of(model), quick_fit(model, 1, "", 4, None).chains)
    )
    assert np.sqrt(np.mean(((quick_mean - mean) / sd) ** 2)) < 0.1
    assert np.median(quick_sd / sd) == pytest.approx(1, abs=0.1)
