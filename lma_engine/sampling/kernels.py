"""Compiling the samplers' kernels ahead of a run, so that no chain's time includes it."""

import dataclasses

import numpy as np
from filelock import FileLock

from lma_engine.compiled import cache_folder
from lma_engine.model.build import build_model
from lma_engine.model.families import family_named
from lma_engine.model.fields import FIELDS
from lma_engine.model.model import HeldOut
from lma_engine.sampling.chain import ChainRunner, first_state
from lma_engine.space.elements import mesh_operator
from lma_engine.space.mesh import Mesh

_MODELS = (
    ("lma", "binomial", "probit"),
    ("nig", "binomial", "logit"),
    ("grf", "poisson", "log"),
    ("grf", "negative_binomial", "log"),
    ("grf", "student_t", "identity"),
)


def are_compiled() -> bool:
    return (cache_folder() / "complete").exists()


def load_kernels() -> None:
    """Run tiny models through every kernel. One process compiles, while the others wait to read its cache."""
    if are_compiled():
        _run_tiny_models()
        return
    cache_folder().mkdir(parents=True, exist_ok=True)
    with FileLock(cache_folder() / "lock"):
        _run_tiny_models()
        (cache_folder() / "complete").touch()


def _run_tiny_models() -> None:
    mesh = Mesh(np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]]), np.array([[0, 1, 2], [0, 2, 3]]))
    rows = (mesh.locate(mesh.vertices)[0], np.ones((4, 1)), np.array([0.0, 1, 2, 1]), np.full(4, 2.0))
    for field, family, link in _MODELS:
        model = build_model(FIELDS[field], family_named(family, link), mesh_operator(mesh, 2), *rows, priors={})
        runner = ChainRunner(dataclasses.replace(model, held_out=HeldOut(*rows)), "collapsed")
        runner.advance(first_state(0, field, 0, 120), 121, np.inf)
