"""Log densities where their usual forms cancel: at shapes so large that the law is all but Gaussian."""

import numpy as np
import pytest
from scipy import special, stats

from lma_engine.model.families.student_t import log_likelihood
from lma_engine.model.fields import FIELDS


@pytest.mark.parametrize("mean", [1e-6, 0.5, 3.0, 2e3])
def test_the_mixing_laws_have_scipys_densities(mean):
    relative = np.linspace(-3, 3, 50) / np.sqrt(mean + 1)
    u = mean * np.exp(relative)
    out = np.empty(len(u))
    for field, law in (("lma", stats.gamma(mean)), ("nig", stats.invgauss(1 / mean, scale=mean**2))):
        FIELDS[field].mixing.fill_log_density(np.full(len(u), mean), relative, out)
        assert out - np.log(2 * np.pi) / 2 == pytest.approx(law.logpdf(u) + np.log(u), abs=1e-8)


@pytest.mark.parametrize("df", [3.0, 9e4, 2e5, 1e13, 1e18])
def test_student_t_is_right_at_any_degrees_of_freedom(df):
    residuals = np.linspace(-3, 4, 50)
    expected = np.log(special.poch(df / 2, 0.5) / np.sqrt(df) / 2) - (df + 1) / 2 * np.log1p(residuals**2 / 4 / df)
    assert log_likelihood(residuals, 2.0, df) == pytest.approx(expected.sum(), abs=1e-7)
