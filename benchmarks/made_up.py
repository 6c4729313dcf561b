"""Meshes and models of any size, for the benchmarks of speed and memory."""

import numpy as np
from scipy.spatial import Delaunay

from lma_engine.model.build import build_model
from lma_engine.model.families import family_named
from lma_engine.model.fields import FIELDS
from lma_engine.model.latent_pairs import latent_pairs
from lma_engine.model.model import Model
from lma_engine.model.rows import Rows
from lma_engine.space.elements import mesh_operator
from lma_engine.space.mesh import Mesh


def square_mesh(nodes: int) -> Mesh:
    """Return the Delaunay mesh of a jittered grid on the unit square."""
    side = round(nodes**0.5)
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, side)] * 2), axis=-1).reshape(-1, 2)
    inside = ((grid > 0) & (grid < 1)).all(axis=1, keepdims=True)
    vertices = grid + inside * np.random.default_rng(0).uniform(-0.3, 0.3, grid.shape) / side
    return Mesh(vertices, Delaunay(vertices).simplices.astype(np.int64))


def made_up_model(field: str, family_name: str, nodes: int, rows: int) -> Model:
    """Return a model with default priors, for a smooth surface and one covariate, seen at a new place in each row."""
    rng, mesh, family = np.random.default_rng(1), square_mesh(nodes), family_named(family_name)
    points, design = rng.uniform(0.1, 0.9, (rows, 2)), np.column_stack([np.ones(rows), rng.normal(size=rows)])
    waves = rng.standard_t(2, (2, 12)) * 8
    eta = design @ [0.5, 0.3] + np.cos(points @ waves + np.arange(12)).sum(axis=1) / 4
    values = {"sigma": 0.3 if family.conjugate else 0.0, "df": 5.0, "dispersion": 5.0}
    response = family.draw(rng, eta, np.ones(rows), values)
    fitted = Rows(mesh.locate(points)[0], design, np.ones(rows), response)
    pairs = latent_pairs(len(mesh.vertices), mesh.edges, fitted.projection)
    return build_model(FIELDS[field], family, mesh_operator(mesh, 2), fitted, priors={}, latent_pairs=pairs)
