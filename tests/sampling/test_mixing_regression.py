import numpy as np
import pytest

from lma_engine.sampling.adaptation.mixing_regression import MixingRegression, shift_mixing
from lma_engine.sampling.target.density import Target
from tests.small_models import Kind, priors_for, small_model


def test_u_follows_theta_reversibly_and_the_ratio_holds_its_prior_and_jacobian():
    kind, rng = Kind("gaussian", "lma", "order1"), np.random.default_rng(0)
    target = Target(small_model(kind, priors_for(kind))[0], rng)
    here, there = target.current, target.proposal
    regression = MixingRegression(target.model.field.mixing, len(here.log_u))
    regression.slopes[:] = rng.normal(0, 1, regression.slopes.shape)
    there.theta[:] = [0.3, -0.5, 0.8]
    for point in (here, there):
        target.place(point)
    start = np.linspace(-25, 3, len(here.log_u))

    def followed(log_u):
        here.log_u[:] = log_u
        return shift_mixing(regression, here, there), there.log_u.copy()

    slopes = (followed(start + 1e-5)[1] - followed(start - 1e-5)[1]) / 2e-5
    log_ratio, end = followed(start)
    assert np.abs(end - start).max() > 0.5
    assert log_ratio == pytest.approx(np.sum(end - np.exp(end) - start + np.exp(start) + np.log(slopes)), abs=1e-5)
    assert shift_mixing(regression, there, here) == pytest.approx(-log_ratio)
    np.testing.assert_allclose(here.log_u, start, atol=1e-9)
