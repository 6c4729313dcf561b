import numpy as np
import pytest
from scipy import special

from lma_engine.experiments.penalties import ERROR_SD, PLACES, smooth_row
from lma_engine.experiments.resolution import FINE_EDGE, compare_resolutions
from lma_engine.experiments.square import draw_fields, fixed_values, gridded
from lma_engine.experiments.tails import LAGS, compare_tails
from lma_engine.model.simulate import draw_field


def test_the_lessons_variogram_is_the_matern_one():
    scaled = (LAGS[1:] + LAGS[:-1]) / 2 * np.sqrt(8) / 25
    found = compare_tails(True, reach=25, spikiness=1, skew=1, seed=1)[1]
    for each in found.values():
        # Linear elements add a little variance at each node, which lifts every lag alike.
        excess = (each.variogram - (1 - scaled * special.k1(scaled)))[1:]
        assert 0 < excess.mean() < 0.15
        np.testing.assert_allclose(excess, excess.mean(), atol=0.05)


def test_many_fields_at_once_follow_the_same_rule_as_one():
    model = gridded().models["lma"]
    values = fixed_values(model, kappa=0.5, sd=2, skew=1)
    np.testing.assert_allclose(
        draw_fields(model, values, np.random.default_rng(0), 1)[0], draw_field(model, values, np.random.default_rng(0))
    )


def test_the_fine_mesh_itself_loses_nothing():
    assert compare_resolutions(FINE_EDGE, spikiness=3, seed=1).share_lost == pytest.approx(0, abs=1e-12)


def test_the_grf_of_the_row_is_the_ridge_smoother():
    found, steps = smooth_row({20: 5.0}, step_sd=0.2), np.diff(np.eye(PLACES), axis=0)
    ridge = np.linalg.solve(np.eye(PLACES) + steps.T @ steps * (ERROR_SD / 0.2) ** 2, found.data)
    np.testing.assert_allclose(found.fits["grf"][0], ridge, atol=0.04)
