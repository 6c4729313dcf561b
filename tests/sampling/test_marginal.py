"""The collapsed likelihood and the draw of the field, against dense Gaussian algebra."""

import numpy as np
import pytest
from scipy import linalg, stats

from lma_engine.model.fields.parameters import KAPPA, SCALE, SKEW
from lma_engine.model.hyperparameters import starting_region
from lma_engine.model.model import FAMILY, SIGMA
from lma_engine.sampling.moves.cavity import Patch, open_patch, update_node, update_pair
from lma_engine.sampling.target.density import Target, data_changed, realise
from lma_engine.sampling.target.gradient import Gradient, differentiate, linearised
from lma_engine.sampling.target.latent import add_residual_gradient, recover_normals
from lma_engine.sampling.target.marginal import log_marginal_likelihood
from lma_engine.space.elements import mesh_operator
from lma_engine.space.elliptic import Elliptic, log_determinant
from tests import dense
from tests.small_models import ROWS, SPACES, Kind, fields_on, priors_for, small_model
from tests.small_terms import TERMS, term_covariance
from tests.support import grid_mesh


def target_at(kind, seed):
    model, twin = small_model(kind, priors_for(kind, "paper"))
    target = Target(model, rng := np.random.default_rng(seed))
    point, centre = target.current, starting_region(model)[0]
    point.theta[:] = centre + rng.normal(0, 0.4, len(centre))
    target.place(point)
    point.log_u[:] = np.log(target.mixing_means(point)) + rng.normal(0, 1, len(point.log_u))
    target.system.data.weight[:] = 1 if kind.family == "gaussian" else np.linspace(0.3, 3, ROWS)
    target.normals[:] = rng.normal(size=len(target.normals))
    assert target.refresh()
    return target, twin


def dense_prior(target, twin, terms):
    """Return the mean and covariance of the latent vector and β, and the intrinsic models' term in the scale."""
    model, values, shapes = target.model, target.current.values, target.mixing_means(target.current)
    scale, mean, extra = values[SCALE], np.zeros(len(twin.basis)), 0.0
    variances = scale**2 * twin.weights
    if model.field.mixing:
        scale, u = scale * np.sqrt(twin.noise_factor), np.exp(target.current.log_u)
        variances = scale**2 * (u + model.variance_floor * shapes)
        if values[SKEW]:
            mean = np.linalg.solve(twin.operator(values[0]), scale * values[SKEW] * (u - shapes))
    if isinstance(twin, dense.IntrinsicField):
        # Given U, the mixture's density of w does not integrate to one.
        rows = twin.rows @ twin.basis
        extra = (len(rows) - rows.shape[1]) * np.log(scale) - np.log(variances).sum() / 2
        extra -= np.linalg.slogdet(rows.T @ (rows / variances[:, None]))[1] / 2
    of_terms = term_covariance(terms, model, model.named(values), twin)
    covariance = linalg.block_diag(dense.covariance(twin, values[0], variances), of_terms, 0.6**2 * np.eye(2))
    return np.r_[mean, np.zeros(len(of_terms)), 0.2, 0.2], covariance, extra


def dense_data(target):
    model, data, sigma = target.model, target.system.data, target.current.values[SIGMA]
    errors = sigma**2 / data.weight if data.conjugate else 1 / data.weight + sigma**2
    return np.hstack([model.loadings(model.rows).toarray(), model.rows.design]), data.target + data.base, errors


KINDS = [
    Kind(family, field, space)
    for family in ("gaussian", "poisson+nugget")
    for space in SPACES
    for field in fields_on(space)[:3]
]
SEVERAL = "+".join(name for name in TERMS if name != "g")
KINDS += [Kind("gaussian", "grf", "order1", terms=name) for name in TERMS]
KINDS += [
    Kind(family, "lma" if space != "alpha3" else "grf", space, terms=SEVERAL)
    for family in ("gaussian", "poisson+nugget")
    for space in ("alpha2", "alpha3", "order0", "order3", "intrinsic2")
]


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_log_m_is_the_dense_marginal_likelihood_up_to_one_constant(kind):
    gaps = []
    for seed in range(4):
        target, twin = target_at(kind, seed)
        (mean, covariance, extra), (design, observed, errors) = (
            dense_prior(target, twin, kind.terms),
            dense_data(target),
        )
        law = stats.multivariate_normal(design @ mean, design @ covariance @ design.T + np.diag(errors))
        gaps.append(log_marginal_likelihood(target.system, target.current) - law.logpdf(observed) - extra)
    assert np.ptp(gaps) < 1e-7


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_the_field_has_the_dense_conditional_mean_and_covariance(kind):
    target, twin = target_at(kind, 0)
    (mean, covariance, _), (design, observed, errors) = dense_prior(target, twin, kind.terms), dense_data(target)
    gain = covariance @ design.T @ np.linalg.inv(design @ covariance @ design.T + np.diag(errors))
    basis, origin, transform, _ = target.coordinates

    def realised(noise):
        target.normals[: len(noise)] = noise
        realise(target, target.current)
        return np.r_[basis @ target.current.x[:-2], origin + transform @ target.current.x[-2:]]

    size = target.system.pattern.size
    centre = realised(np.zeros(size))
    root = np.array([realised(unit) - centre for unit in np.eye(size)])
    np.testing.assert_allclose(centre, mean + gain @ (observed - design @ mean), atol=1e-7)
    np.testing.assert_allclose(root.T @ root, covariance - gain @ design @ covariance, atol=1e-7)


@pytest.mark.parametrize("family", ["poisson", "probit+nugget", "logit", "negative_binomial"])
def test_the_gradient_of_r_and_the_way_back_to_the_noise(family):
    target, _ = target_at(Kind(family, "lma", "alpha2"), 0)
    point, start, gradient, recovered = target.current, target.normals.copy(), *np.zeros((2, len(target.normals)))
    add_residual_gradient(target.system, point, 1.0, gradient)
    recover_normals(target.system, point, point.x, point.eta, recovered)
    np.testing.assert_allclose(recovered, start, atol=1e-9)
    assert (len(point.values) > FAMILY) == (family == "negative_binomial")

    def residual(noise):
        target.normals[:] = noise
        return realise(target, point)

    differences = [(residual(start + step) - residual(start - step)) / 2e-5 for step in 1e-5 * np.eye(len(start))]
    np.testing.assert_allclose(gradient, differences, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    "kind", [Kind("gaussian", "lma+skew", "alpha2"), Kind("poisson", "nig+skew", "alpha4")], ids=str
)
def test_cavity_updates_account_exactly_for_their_change_in_m(kind):
    target, _ = target_at(kind, 0)
    target.system.data.weight[:] *= 1000  # so that the data notice U
    data_changed(target)
    point, nodes = target.current, np.array([7, 0, 4, 3, 8, 1])
    patch = Patch(target.system, target.random, target.model.field.mixing.coefficients, len(nodes))
    before, changes = log_marginal_likelihood(target.system, point), []
    open_patch(patch, point, nodes)
    for i in np.random.default_rng(0).integers(6, size=200):
        for update, places in ((update_node, [i]), (update_pair, [i, (i + 1) % 6])):
            gain = patch.gain
            update(patch, *places)
            changes.append(patch.gain != gain)
    assert min(sum(changes[::2]), sum(changes[1::2])) > 5
    point.log_u[nodes] = patch.log_u[:6]
    assert before + patch.gain == pytest.approx(log_marginal_likelihood(target.system, point), abs=1e-5)


@pytest.mark.parametrize(
    "kind", [Kind("gaussian", "lma+skew", "alpha2"), Kind("poisson+nugget", "lma+skew", "alpha4")], ids=str
)
def test_the_gradient_of_log_m_matches_differences(kind):
    target, _ = target_at(kind, 0)
    point, gradient = target.current, Gradient(target.system, len(target.current.values))
    differentiate(gradient, point)
    scale, skew, u = point.values[SCALE], point.values[SKEW], np.exp(point.log_u)

    def slope(array, i):
        heights = []
        for step in (1e-5, -2e-5, 1e-5):
            array[i] += step
            heights.append(log_marginal_likelihood(target.system, point))
        return (heights[0] - heights[1]) / 2e-5

    by_log_u = u * (gradient.by_variance * scale**2 + gradient.by_mean * scale * skew)
    np.testing.assert_allclose(by_log_u, [slope(point.log_u, i) for i in range(len(u))], atol=1e-5)
    for i in (KAPPA, SIGMA):
        assert gradient.by_value[i] == pytest.approx(slope(point.values, i), abs=2e-3)


@pytest.mark.parametrize("space", ["alpha1", "alpha2", "order0", "order1", "intrinsic0"])
@pytest.mark.parametrize("family", ["gaussian", "poisson+nugget"])
def test_the_linearisation_of_log_m_has_its_gradient_in_every_coordinate(family, space):
    target, _ = target_at(Kind(family, "grf" if "alpha" in space else "lma", space, terms=SEVERAL), 0)
    point, gradient = target.current, Gradient(target.system, len(target.current.values))
    differentiate(gradient, point)
    for step in 1e-5 * np.eye(len(point.theta)):
        exact, linear = [], []
        for sign in (1, -1):
            target.proposal.theta[:], target.proposal.log_u[:] = point.theta + sign * step, point.log_u
            target.place(target.proposal)
            exact.append(log_marginal_likelihood(target.system, target.proposal))
            linear.append(linearised(gradient, point, target.proposal.values))
        assert np.diff(linear) / 2e-5 == pytest.approx(np.diff(exact) / 2e-5, abs=2e-3)


def test_the_series_for_the_determinant_is_good_to_rounding_error():
    operator = mesh_operator(grid_mesh(12, jitter=0.2), 2)
    elliptic, mass, stiffness = Elliptic(operator), np.diag(operator.mass), operator.stiffness.toarray()
    for kappa in [*np.exp(np.linspace(-2, 8, 23)), 1e40]:
        exact = np.linalg.slogdet(kappa**2 * mass + stiffness)[1]
        assert log_determinant(elliptic, kappa) == pytest.approx(exact, rel=1e-12, abs=1e-10)
