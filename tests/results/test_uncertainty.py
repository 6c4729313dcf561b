import numpy as np
import pandas as pd
import pytest
from scipy import special
from scipy.spatial.distance import cdist

import lma_engine as lma
from lma_engine.results.uncertainty import ContinuousSd, has_continuous_sd
from lma_explorer.plots.backdrop import backdrop_of
from lma_explorer.plots.layers import paint
from tests.support import posterior_of, sample

ERROR = 0.3


def fitted(points, reach, **settings):
    frame = pd.DataFrame(points, columns=["x", "y"]).assign(value=np.random.default_rng(0).normal(size=len(points)))
    priors = {"range": f"fixed({reach})", "sd": "fixed(1)", "sigma": f"fixed({ERROR})"}
    analysis = lma.Analysis(data=frame, formula="value ~ 1", crs="none", priors=priors, warmup=20, **settings)
    return posterior_of(analysis, "grf", 500)


def kriging_sd(sites, places, reach):
    def correlation(first, second):
        scaled = np.sqrt(8) / reach * cdist(first, second) + 1e-9
        return scaled * special.k1(scaled)

    across = correlation(sites, places)
    weights = np.linalg.solve(correlation(sites, sites) + ERROR**2 * np.eye(len(sites)), across)
    return np.sqrt(1 - (weights * across).sum(axis=0))


def nested_grid():
    """Return a grid of soil samples, with four more close around every fifth."""
    grid = np.indices((12, 12)).reshape(2, -1).T.astype(float)
    return np.vstack([grid, np.repeat(grid[::5], 4, axis=0) + np.random.default_rng(0).normal(0, 0.1, (116, 2))])


def far_plots():
    return np.random.default_rng(0).random((150, 2)) * 3 + np.repeat([[0, 0], [300, 100], [100, 400]], 50, axis=0)


@pytest.mark.parametrize("sites", [nested_grid(), far_plots()], ids=["nested", "plots"])
def test_the_map_is_the_kriging_sd_where_straight_lines_between_nodes_are_not(sites):
    posterior = fitted(sites, 1.3)
    backdrop = backdrop_of(posterior.problem.geography)
    raster = backdrop.raster()
    painting = paint("sd", {"grf": posterior}, 0)
    picture = painting.pictures["grf"]
    shown = np.flatnonzero(np.diff(raster.projection.indptr))[::37]
    truth = kriging_sd(sites, raster.projection[shown] @ posterior.problem.geography.positions, 1.3)
    errors = raster.image(picture.nodes, picture.surface).ravel()[shown] - truth
    assert np.quantile(np.abs(errors), 0.95) < 0.1
    assert np.quantile(np.abs(raster.image(posterior.field[1]).ravel()[shown] - truth), 0.95) > 0.25
    assert painting.scale.high > 0.9


def test_at_the_sites_and_on_a_fine_mesh_it_is_the_fits_own_sd():
    sites = np.random.default_rng(0).random((40, 2)) * 10
    posterior = fitted(sites, 8, mesh={"max_edge": 1, "outer_edge": 1, "extension": 1})
    sd = ContinuousSd(posterior)
    projection = posterior.problem.projection
    np.testing.assert_allclose(sd.at(projection), projection @ posterior.field[1], rtol=1e-4)
    np.testing.assert_allclose(sd.at_nodes, posterior.field[1], rtol=0.01)


def test_areas_and_the_roughest_field_keep_their_nodes_sd():
    assert not has_continuous_sd(posterior_of(sample("nc_sids", warmup=20), "grf", 20))
    assert not has_continuous_sd(fitted(nested_grid()[:50], 3, alpha=1))
