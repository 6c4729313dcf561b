"""One noise, driving a field on a fine mesh and on a coarse one."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from lma_engine.arrays import Floats
from lma_engine.experiments.square import SIDE, fixed_values, meshed
from lma_engine.model.fields.parameters import KAPPA, SCALE, TAU
from lma_engine.model.simulate import draw_field
from lma_engine.preparation.problem import Problem
from lma_engine.space.mesh import Mesh

FINE_EDGE = 3.5
RANGE = 30.0


@dataclass(frozen=True, eq=False)
class Resolved:
    problem: Problem
    noise: Floats  # t, in sds of a typical fine node's
    field: Floats


@dataclass(frozen=True, eq=False)
class Resolutions:
    fine: Resolved
    coarse: Resolved
    lost: Floats  # the fine field less the coarse one, at the fine nodes
    share_lost: float  # of the fine field's variance over the square
    share_of_peak: float  # of its most extreme value, that the coarse field reaches there


def compare_resolutions(edge: float, spikiness: float, seed: int) -> Resolutions:
    """A coarse node takes the fine noise in the shares of its basis function, as the finite elements prescribe."""
    fine, coarse = meshed(FINE_EDGE), meshed(edge)
    assert isinstance(coarse.geography.space, Mesh)
    values = fixed_values(fine.models["lma"], range=RANGE, sd=1, spikiness=spikiness, skew=0)
    field = draw_field(fine.models["lma"], values, np.random.default_rng(seed))
    noise, nodes = fine.operator.at(values[KAPPA]) @ field, fine.geography.positions
    basis = coarse.geography.space.locate(nodes)[0]
    coarse_field = spsolve(sp.csc_array(coarse.operator.at(values[KAPPA])), basis.T @ noise)

    unit = values[SCALE] * np.sqrt(values[TAU] * np.median(fine.operator.weights))
    lost = field - basis @ coarse_field
    inside = np.flatnonzero((np.abs(nodes - SIDE / 2) <= SIDE / 2).all(axis=1))
    peak = inside[np.abs(field[inside]).argmax()]
    return Resolutions(
        Resolved(fine, noise / unit, field),
        Resolved(coarse, basis.T @ noise / unit, coarse_field),
        lost,
        float(np.mean(lost[inside] ** 2) / field[inside].var()),
        float(1 - lost[peak] / field[peak]),
    )
