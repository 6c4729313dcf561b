import numpy as np
import pytest

from lma_engine.data.formats.mesh_files import mesh_as_json
from lma_engine.data.places.plane import PLANAR, Plane
from tests.support import grid_mesh, posterior_of, survey, survey_analysis


@pytest.mark.parametrize(("field", "alpha"), [("grf", 1), ("grf", 2), ("lma", 2)])
def test_the_sd_from_the_sums_is_that_of_the_draws_on_a_mesh_of_right_angles(tmp_path, field, alpha):
    """The stiffness is zero along each diagonal of such a mesh, but the covariance there is not."""
    (tmp_path / "mesh.json").write_text(mesh_as_json(grid_mesh(4, side=10.0), Plane(PLANAR, 1)))
    frame = survey()
    frame.loc[frame.x > 7, "value"] = np.nan
    posterior = posterior_of(survey_analysis(frame, mesh=tmp_path / "mesh.json", alpha=alpha, warmup=50), field, 100)
    problem, first = posterior.problem, len(posterior.hyperparameters)
    draws = np.concatenate(posterior.kept[1]) @ problem.projection.T
    draws += np.concatenate(posterior.draws[..., first : first + 2]) @ problem.dataset.design.T
    np.testing.assert_allclose(posterior.predictor, [draws.mean(axis=0), draws.std(axis=0)], rtol=1e-6)
