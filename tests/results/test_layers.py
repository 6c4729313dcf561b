import numpy as np
import pytest
from scipy import stats

from lma_engine.preparation.problem import prepare
from lma_engine.results.layers import expected_responses, residuals, worst_fitted_places
from lma_engine.results.transect import Transect
from lma_engine.results.units import units_of
from lma_explorer.plots.densities import curves_of
from lma_explorer.plots.raster import rasterise
from tests.support import grid_mesh, posterior_of, sample, survey, survey_analysis


@pytest.fixture(scope="module")
def measured():
    frame = survey()
    frame.loc[7, "value"] += 9
    return posterior_of(survey_analysis(frame, warmup=100), "grf", 200), frame


@pytest.fixture(scope="module")
def counted():
    return posterior_of(sample("nc_sids", warmup=100), "grf", 200)


def test_a_mesh_maps_the_response_at_average_covariates(measured):
    posterior, frame = measured
    at_rows = expected_responses(posterior, posterior.problem.projection).mean(axis=0)
    slope = posterior.draws[..., posterior.names.index("depth")].mean()
    np.testing.assert_allclose(at_rows + slope * (frame.depth - frame.depth.mean()), posterior.predictor[0])


def test_areas_map_their_own_fitted_rate_and_pearson_residual(counted):
    data = counted.problem.dataset
    rates = counted.problem.projection @ np.exp(np.log(expected_responses(counted)).mean(axis=0))
    np.testing.assert_allclose(rates, np.exp(counted.predictor[0]))
    np.testing.assert_allclose(residuals(counted), (data.response - rates * data.size) / np.sqrt(rates * data.size))
    assert np.mean(data.response / data.size > units_of(counted.problem).usual_threshold()) == pytest.approx(
        0.1, abs=0.02
    )


def test_the_outlier_is_the_worst_fitted_place_and_the_first_cut_passes_through_it(measured):
    posterior, frame = measured
    assert worst_fitted_places(posterior, 1)[0] == pytest.approx(frame.loc[7, ["x", "y"]].tolist())
    cut = Transect.through_the_extreme(posterior.problem)
    dot = cut.data(posterior).set_index("row").loc[7]
    slope = posterior.draws[..., posterior.names.index("depth")].mean()
    assert dot.distance == pytest.approx(frame.x[7] - frame.x.min())
    assert dot.value == pytest.approx(frame.value[7] - slope * (frame.depth[7] - frame.depth.mean()))


def test_a_cut_gives_the_intervals_of_the_areas_that_it_crosses_and_none_off_the_map(counted):
    start = counted.problem.geography.positions[10]
    band = Transect(counted.problem, np.array([start, start + np.array([0, 5000])])).band(counted)
    np.testing.assert_allclose(
        band[:, 0], np.quantile(expected_responses(counted)[:, 10], [0.025, 0.5, 0.975], method="nearest")
    )
    assert np.isnan(band[:, -1]).all()


def test_pixels_reproduce_a_plane_exactly():
    mesh = grid_mesh(5, jitter=0.2)
    image = rasterise(mesh.vertices, mesh.triangles, None, np.array([-1, 0.2, 0.8, 0.8]), 90).image(
        mesh.vertices @ [2, -3]
    )
    x, y = np.meshgrid(np.arange(-0.99, 0.8, 0.02), 0.2 + 0.6 * (np.arange(len(image)) + 0.5) / len(image))
    inside = mesh.locate(np.column_stack([x.ravel(), y.ravel()]))[1].reshape(x.shape)
    np.testing.assert_allclose(image, np.where(inside, 2 * x - 3 * y, np.nan), atol=1e-6)


def test_a_priors_curve_is_its_density_on_the_quantity_itself():
    problem = prepare(survey_analysis(priors={"sigma2": "gamma(3, 2)", "range": "pc(2, 0.1)"}))
    curves = {each.title[:5]: each for each in curves_of(problem)}
    expected = np.diff(stats.gamma(3, scale=0.5).cdf(curves["Error"].edges ** 2))
    np.testing.assert_allclose(curves["Error"].prior, expected / expected.max(), atol=0.01)
    expected = np.diff(0.1 ** (2 / np.exp(curves["Range"].edges)))
    np.testing.assert_allclose(curves["Range"].prior, expected / expected.max(), atol=0.01)
    assert curves["Range"].sentence == "95% sure that the range exceeds 1.5 units."


def test_maps_and_cuts_follow_a_trend_in_the_coordinates():
    frame = survey().assign(value=lambda rows: (rows.x - 5) ** 2 + rows.value / 10)
    posterior = posterior_of(survey_analysis(frame, formula="value ~ poly(x, 2)", warmup=50), "grf", 50, chains=1)
    at_rows = expected_responses(posterior, posterior.problem.projection).mean(axis=0)
    np.testing.assert_allclose(at_rows, posterior.predictor[0])
    cut = Transect(posterior.problem, np.array([[1.0, 4.0], [9.0, 4.0]]))
    np.testing.assert_allclose(cut.band(posterior)[1], (cut.distances - 4) ** 2, atol=0.3)
    dots = cut.data(posterior)
    np.testing.assert_allclose(dots.value, frame.value[dots.row])
