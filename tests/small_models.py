"""Tiny models of every kind, each with its dense twin."""

import dataclasses
import zlib
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lma_engine.model.build import build_model
from lma_engine.model.families import family_named
from lma_engine.model.fields import FIELDS
from lma_engine.model.rows import Rows
from lma_engine.space.differences import graph_operator, intrinsic_operator
from lma_engine.space.elements import mesh_operator
from lma_engine.space.graph import Graph
from lma_engine.space.laplace_variance import laplace_variance_ratio
from tests import dense, small_terms
from tests.support import grid_mesh

MESH = grid_mesh(2, side=2.0, jitter=0.2)
# A component with two cycles, a pair, and an island. Area 3 has no row, and three areas have two.
GRAPH = Graph.from_links(8, np.array([[0, 1], [1, 2], [2, 0], [2, 3], [3, 4], [4, 1], [5, 6]]))
AREA_OF_ROW = np.array([0, 0, 1, 2, 4, 4, 5, 6, 7, 7])
ROWS = len(AREA_OF_ROW)
LEAST_SIGMA = 1e-3

FAMILIES = (
    "gaussian",
    "student_t",
    "poisson",
    "poisson+nugget",
    "negative_binomial",
    "probit",
    "probit+nugget",
    "logit",
    "logit+nugget",
)
SPACES = (
    *(f"alpha{alpha}" for alpha in (1, 2, 3, 4)),
    *(f"{kind}{k}" for kind in ("order", "intrinsic") for k in range(4)),
)

# Between them, these use every law and every key.
PRIORS = {
    "paper": {
        "kappa": "gamma(20, 15)", "xi": "halfnormal(0.8)", "lambda": "halfnormal(0.5)", "tau": "lognormal(0.5, 0.7)",
        "sigma": "exponential(0.6)", "skew": "normal(0, 0.8)", "df": "gamma(4, 0.5)", "dispersion": "gamma(3, 1)",
    },
    "squares": {
        "kappa2": "lognormal(0.5, 0.4)", "xi2": "gamma(3, 5)", "lambda2": "invgamma(4, 0.8)", "tau": "gamma(2, 1)",
        "sigma2": "invgamma(3, 1)", "skew": "halfnormal(0.8)", "df": "lognormal(1.5, 0.5)", "dispersion": "pc(10, 0.1)",
    },
    "readable": {
        "range": "normal(2, 0.5)", "kappa": "lognormal(0.2, 0.25)", "sd": "pc(1, 0.05)", "spikiness": "pc(4, 0.05)",
        "sigma": "pc(1.5, 0.05)", "skew": "normal(0.3, 0.5)", "df": "gamma(2, 0.1)", "dispersion": "default",
    },
}  # fmt: skip


class Kind(NamedTuple):
    family: str
    field: str  # with "+skew" if skewed
    space: str
    method: str = "collapsed"
    terms: str = ""  # keys of small_terms.TERMS, joined by +

    def __str__(self):
        return "-".join(filter(None, self))

    @property
    def seed(self):
        return zlib.crc32(str(self).encode())


def fields_on(space):
    if space in ("alpha1", "alpha3"):
        return ["grf"]
    return ["grf", "lma"] if space.startswith("intrinsic") else ["grf", "lma", "lma+skew", "nig", "nig+skew"]


def priors_for(kind, style=None):
    style = style or list(PRIORS)[kind.seed % 3]
    priors = PRIORS[style] | {"beta": "normal(0.2, 0.6)"}
    if style == "readable":
        del priors["kappa" if kind.space.startswith("alpha") else "range"]
        # The range's pc prior has so heavy a tail that simulated counts would overflow.
        if kind.space in ("alpha1", "alpha2") and kind.family in ("gaussian", "student_t", "probit", "logit"):
            priors["range"] = "pc(0.5, 0.05)"
    if kind.space.startswith("intrinsic"):
        priors = {key: text for key, text in priors.items() if key != "kappa2"} | {"kappa": "fixed(0)"}
    return priors | small_terms.priors_of(kind.terms, kind.space.startswith("alpha"))


def small_model(kind, priors):
    """Return the engine's model, on made-up responses, and the dense form of its field."""
    rng, degree = np.random.default_rng(1), int(kind.space[-1])
    projection = sp.csr_array(np.eye(GRAPH.size)[AREA_OF_ROW])
    if kind.space.startswith("alpha"):
        operator, twin = mesh_operator(MESH, degree), dense.MeshField(MESH, degree)
        projection = MESH.locate(np.vstack([MESH.vertices[[0, 4, 5]], rng.uniform(0.3, 1.7, (ROWS - 3, 2))]))[0]
    elif kind.space.startswith("order"):
        operator = graph_operator(GRAPH, degree)
        twin = dense.GraphField(GRAPH, degree, operator.root_order)
    else:
        ratio = laplace_variance_ratio(GRAPH, degree)
        operator = dataclasses.replace(intrinsic_operator(GRAPH, degree), laplace_variance_ratio=ratio)
        twin = dense.IntrinsicField(GRAPH, degree)
    name = kind.family.removesuffix("+nugget")
    family = family_named("binomial", name) if name in ("probit", "logit") else family_named(name)
    size = rng.integers(1, 4, ROWS).astype(float)
    if family.link == "identity" or (name == "probit" and kind.method == "gibbs"):
        size[:] = 1
    design = np.column_stack([np.ones(ROWS), rng.normal(0.3, 0.7, ROWS)])
    response = family.draw(rng, rng.normal(0.2, 0.8, ROWS), size, {"sigma": 0.5, "df": 5.0, "dispersion": 5.0})
    rows = Rows(projection, design, size, response, small_terms.VARIABLES)
    proper = graph_operator(GRAPH, degree) if kind.space.startswith("intrinsic") else operator
    model = build_model(
        FIELDS[kind.field.removesuffix("+skew")],
        family,
        operator,
        rows,
        priors=priors,
        terms=small_terms.small_terms(kind.terms, rows, proper),
        nugget=kind.family.endswith("+nugget"),
        skew=kind.field.endswith("+skew"),
        diagonal=3.0,
    )
    scales = model.scales._replace(response_sd=small_terms.SLOPE_SD / 2.5)
    return dataclasses.replace(model, scales=scales, least_sigma=LEAST_SIGMA if "sigma" in model.priors else 0.0), twin
