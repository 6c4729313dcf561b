"""The posterior does not depend on the order of rows, nor, under the defaults, on units.

Its density is compared exactly, at the same offsets of θ from its starting point, and so is the predictor's
conditional mean. The last test compares draws.
"""

import geopandas as gpd
import numpy as np
import pytest

from lma_engine.model.hyperparameters import starting_region
from lma_engine.preparation.problem import prepare
from lma_engine.sampling.target.density import Target
from tests.support import SAMPLES, disagreement, draws_of, posterior_of, sample, survey, survey_analysis


def fingerprint(analysis, field):
    """Return the log posterior at several θ less its first value, and the predictor at the last."""
    problem = prepare(analysis.replace(fields=[field]))
    model, rng = problem.models[field], np.random.default_rng(0)
    target, densities = Target(model, rng), []
    centre, point = starting_region(model)[0], target.current
    for _ in range(4):
        point.theta[:] = centre + rng.normal(0, 0.3, len(centre))
        target.place(point)
        point.log_u[:] = np.log(target.mixing_means(point)) + rng.normal(size=len(point.log_u))
        assert target.refresh()
        densities.append(target.log_marginal + target.residual)
    basis, origin, transform, _ = target.coordinates
    u, b = np.split(point.x, [basis.shape[1]])
    return np.array(densities) - densities[0], model.rows.projection @ basis @ u + model.rows.design @ (
        origin + transform @ b
    )


def assert_same(first, second, rows=slice(None), scale=1.0, offset=0.0):
    np.testing.assert_allclose(second[0], first[0], atol=2e-4)
    np.testing.assert_allclose((second[1] - offset) / scale, first[1][rows], atol=2e-5)


POINT_MODELS = [("lma", {}), ("nig", {"alpha": 4, "skew": True}), ("grf", {"alpha": 1}), ("grf", {"alpha": 3})]


@pytest.mark.parametrize(
    ("field", "options"), [*POINT_MODELS, ("lma", {"formula": "count ~ depth + kind", "exposure": "effort"})]
)
def test_shuffling_points(field, options):
    frame, order = survey(), np.random.default_rng(1).permutation(40)
    first, second = (
        fingerprint(survey_analysis(each, mesh=None, **options), field) for each in (frame, frame.iloc[order])
    )
    assert_same(first, second, order)


@pytest.mark.parametrize("order", range(4))
@pytest.mark.parametrize(
    "keys", [{}, {"id": None, "neighbours": None}, {"priors": {"kappa": "fixed(0)"}}], ids=["gal", "no id", "intrinsic"]
)
def test_shuffling_areas(order, keys):
    frame, rows = gpd.read_file(SAMPLES / "columbus/columbus.geojson"), np.random.default_rng(1).permutation(49)
    first, second = (
        fingerprint(sample("columbus", data=each, order=order, **keys), "lma") for each in (frame, frame.iloc[rows])
    )
    assert_same(first, second, rows)


@pytest.mark.parametrize(("field", "options"), POINT_MODELS)
def test_changing_units(field, options):
    frame = survey()

    def of(changed, **more):
        return fingerprint(survey_analysis(changed, mesh=None, **options | more), field)

    base = of(frame)
    assert_same(base, of(frame.assign(x=frame.x * 3280.84 + 5e5, y=frame.y * 3280.84 + 4e6)))
    assert_same(base, of(frame, unit=250))
    assert_same(base, of(frame.assign(depth=frame.depth * 1e4 + 2e6)))
    assert_same(base, of(frame.assign(value=frame.value * 1800 + 32)), scale=1800, offset=32)


def test_the_draws_agree_after_shuffling_and_changing_every_unit():
    frame = survey()
    changed = frame.assign(x=frame.x * 1000, y=frame.y * 1000, depth=frame.depth / 100, value=frame.value * 50).iloc[
        ::-1
    ]
    first = posterior_of(survey_analysis(frame), "lma", 1500)
    second = posterior_of(survey_analysis(changed, mesh={"max_edge": 3000, "cutoff": 1000}, seed=2), "lma", 1500)
    for name, factor in {"range": 1000, "sd": 50, "spikiness": 1, "sigma": 50, "Intercept": 50, "depth": 5000}.items():
        assert disagreement(draws_of(first, name), draws_of(second, name) / factor) < 4.5, name
