"""Simulated fields against the Matérn covariance and the LMA's kurtosis."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import integrate, special, stats
from scipy.sparse.linalg import splu

from lma_engine.model.build import build_model
from lma_engine.model.families import family_named
from lma_engine.model.fields import FIELDS
from lma_engine.model.fields.parameters import KAPPA, SCALE, TAU
from lma_engine.model.rows import Rows
from lma_engine.model.simulate import draw_field, draw_hyperparameters
from lma_engine.space.elements import mesh_operator
from tests.proof.forward import Forward
from tests.small_models import Kind, priors_for, small_model
from tests.support import grid_mesh

SIDE, SPIKINESS = 4.0, 0.5  # the range and the sd are 1, so the centre is two ranges from the edge


def unit_model(cells, alpha, field, skew=0.0):
    mesh, fixed = grid_mesh(cells, SIDE), {"range": 1, "sd": 1, "spikiness": SPIKINESS, "sigma": 1, "skew": skew}
    rows = Rows(mesh.locate(mesh.vertices[:3])[0], np.ones((3, 1)), np.ones(3), np.array([0.0, 1, 3]))
    priors = {key: f"fixed({value})" for key, value in fixed.items()}
    model = build_model(
        FIELDS[field], family_named("gaussian"), mesh_operator(mesh, alpha), rows, priors=priors, skew=True
    )
    centre = len(mesh.vertices) // 2
    return model, draw_hyperparameters(model, np.random.default_rng(0)), centre + np.array([0, 1, 2, 4]) * cells // 16


def matern(alpha):
    x = math.sqrt(8 * (alpha - 1)) * np.array([1e-9, 0.25, 0.5, 1.0])
    return 2 ** (2 - alpha) / math.gamma(alpha - 1) * x ** (alpha - 1) * special.kv(alpha - 1, x)


def exact_moments(model, values, nodes):
    """Return the discrete field's covariance from the first node to each, and its excess kurtosis there."""
    matrix, shapes = model.operator.at(values[KAPPA]), values[TAU] * model.operator.weights
    unit = np.eye(1, matrix.shape[1], nodes[0])[0]
    if model.field.mixing is None:
        return values[SCALE] ** 2 * splu(sp.csc_array(matrix.T @ sp.diags_array(1 / shapes) @ matrix)).solve(unit)[
            nodes
        ], 0.0
    solver = splu(sp.csc_array(matrix))
    kernel = solver.solve(unit)
    # The noise √U Z has the variance a and the fourth cumulant 3a.
    return values[SCALE] ** 2 * solver.solve(kernel * shapes)[nodes], 3 * (shapes @ kernel**4) / (
        shapes @ kernel**2
    ) ** 2


@pytest.mark.parametrize(("alpha", "field"), [(2, "grf"), (3, "grf"), (4, "grf"), (2, "lma"), (4, "lma")])
def test_the_covariance_tends_to_materns_as_the_mesh_is_refined(alpha, field, record_property):
    errors = [
        np.abs(exact_moments(*unit_model(cells, alpha, field))[0] - matern(alpha)).max() for cells in (32, 64, 128)
    ]
    record_property(
        "figure",
        f"Matérn, alpha {alpha}, {field}: largest error {np.round(errors, 4)} at edges of 1/8, 1/16, 1/32 range",
    )
    assert errors[0] > 2 * errors[1] > 4 * errors[2]
    assert errors[2] < 0.01


def test_the_kurtosis_tends_to_its_limit_as_the_mesh_is_refined(record_property):
    # 3 ∫k⁴ / (∫k²)², for the kernel k = K₀(r)/2π.
    powers = [
        integrate.quad(lambda r, n=n: 2 * np.pi * r * (special.k0(r) / (2 * np.pi)) ** n, 0, 40)[0] for n in (2, 4)
    ]
    limit = 3 * powers[1] / powers[0] ** 2
    assert limit == pytest.approx(2.01, abs=0.005)
    ratios = np.array([exact_moments(*unit_model(cells, 2, "lma"))[1] / SPIKINESS for cells in (32, 64, 128, 256, 512)])
    record_property(
        "figure", f"excess kurtosis over spikiness: {ratios.round(3)} at edges of 1/8 to 1/128 range; limit {limit:.3f}"
    )
    assert (np.diff(np.abs(ratios - limit)) < 0).all()
    assert ratios[-1] == pytest.approx(limit, rel=0.03)


def within_error(samples, expected):
    return np.all(np.abs(samples.mean(axis=0) - expected) < 4.5 * samples.std(axis=0) / math.sqrt(len(samples)))


@pytest.mark.parametrize(
    ("alpha", "field", "skew"),
    [
        (1, "grf", 0),
        (2, "grf", 0),
        (3, "grf", 0),
        (2, "lma", 0),
        (4, "lma", 0),
        (2, "nig", 0),
        (2, "lma", 1),
        (2, "nig", -1),
    ],
)
def test_simulated_fields_have_those_moments(alpha, field, skew):
    model, values, nodes = unit_model(16, alpha, field, skew)
    rng = np.random.default_rng(alpha)
    # Every node a range or more from the edge stands in for the centre, which sharpens the estimates.
    w = np.array([draw_field(model, values, rng) for _ in range(2500)])
    shifts = (np.arange(-3, 4)[:, None] * 17 + np.arange(-3, 4)).ravel()
    moments = [exact_moments(model, values, nodes + shift) for shift in shifts]
    covariances = np.array([each[0] for each in moments]) * (1 + skew**2)
    first = w[:, nodes[0] + shifts]
    assert within_error(first.mean(axis=1), 0)
    assert within_error((first[..., None] * w[:, shifts[:, None] + nodes]).mean(axis=1), covariances.mean(axis=0))
    standard = first / np.sqrt(covariances[:, 0])
    if skew:
        assert np.sign(skew) * np.mean(standard**3) > 0.5
    else:
        excess = np.mean([each[1] for each in moments])
        assert within_error((standard**4 - 6 * standard**2 + 3).mean(axis=1), excess)
        assert within_error((standard**4 - 6 * standard**2 + 3).mean(axis=1), 0) == (field == "grf")


@pytest.mark.parametrize(
    "kind",
    [
        Kind("gaussian", "lma", "intrinsic0"),
        Kind("gaussian", "grf", "intrinsic3"),
        Kind("gaussian", "nig+skew", "order2"),
    ],
    ids=str,
)
def test_simulation_on_a_graph_matches_exact_dense_draws(kind, monkeypatch):
    monkeypatch.setattr("lma_engine.model.simulate.INTRINSIC_ITERATIONS", 10)  # ample for eight areas
    priors = priors_for(kind, "readable")
    model, twin = small_model(kind, priors)
    rng = np.random.default_rng(0)
    exact = Forward(model, twin, priors, rng).worlds(3000).w
    ours = np.array([draw_field(model, draw_hyperparameters(model, rng), rng) for _ in range(1000)])
    assert min(stats.ks_2samp(exact[:, area], ours[:, area]).pvalue for area in range(8)) > 1e-4
