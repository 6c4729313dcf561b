"""A quick fit: EP at weighted points of θ, and independent draws of the result, laid out as chains are."""

import math
import time
from typing import NamedTuple

import numpy as np

from lma_engine.approximation.design import Design, design_about_the_mode
from lma_engine.approximation.independent_draws import IndependentDraws
from lma_engine.approximation.propagation import Propagation
from lma_engine.approximation.visits import Visits
from lma_engine.arrays import Floats, Ints
from lma_engine.evidence.assessment import (
    UNKNOWN,
    Assessment,
    Estimate,
    Settling,
    why_no_evidence,
)
from lma_engine.evidence.from_quick_fit import quick_evidence
from lma_engine.model.hyperparameters import free_parameters
from lma_engine.model.model import Model
from lma_engine.results.draws import ChainDraws

USUAL_DRAWS = 2000  # over all chains
_USUAL_DRAWS_OF_A_FOLD = 240
_SECONDS_FOR_POINTS = 0.2
_UPDATES_PER_POINT = {True: 6, False: 2}  # by whether the noise is heavy-tailed on a mesh
_FEWEST_POINTS = 28
_POINTS_PER_COORDINATE = 4
_MOST_POINTS = 400
_MOST_EXACT_POINTS = 800  # where there are no sites, a point costs one factorisation
_LARGEST_MISMATCH = 0.4  # beyond this, sds are too small beside the spikes, and EP's own evidence is off by over 1
_MISMATCH_PER_SITE = 6e-5


class QuickFit(NamedTuple):
    chains: tuple[ChainDraws, ...]
    assessment: Assessment


def quick_fit(model: Model, seed: int, name: str, chains: int, draws: int | None) -> QuickFit:
    """`name` tells this fit's random stream from those of the run's others. `draws` are per chain."""
    started = time.thread_time()
    rng = np.random.default_rng([seed, *name.encode()])
    propagation = Propagation(model)
    visits = Visits(propagation)
    with np.errstate(all="ignore"):
        design = design_about_the_mode(visits, _point_count(propagation), rng)
    is_fold = model.held_out is not None
    length = math.ceil(_USUAL_DRAWS_OF_A_FOLD / chains) if is_fold else draws or math.ceil(USUAL_DRAWS / chains)
    drawn = IndependentDraws(propagation, design, rng, chains, length)
    with np.errstate(all="ignore"):
        for point, slots in zip(design.points, _allotted(design.weights, chains * length, rng), strict=True):
            if len(slots):
                drawn.add(visits.return_to(point), slots)
    remark = why_no_evidence(model)
    evidence = UNKNOWN
    under_other_priors: tuple[Estimate, ...] = ()
    if not (remark or is_fold):
        with np.errstate(all="ignore"):
            evidence, under_other_priors = quick_evidence(propagation, design, rng)
    assessment = Assessment(
        log_evidence=evidence,
        is_approximate=True,
        remark=remark,
        under_other_priors=under_other_priors,
        draws=np.arange(0, length, drawn.assessed_stride),
        log_densities=drawn.log_densities,
        beyond=np.concatenate(drawn.beyond),
        doubtful_rows=drawn.doubtful_rows(),
        settling=_settling(model, design),
    )
    return QuickFit(drawn.chains(time.thread_time() - started), assessment)


def _point_count(propagation: Propagation) -> int:
    model = propagation.model
    updates = _UPDATES_PER_POINT[model.field.mixing is not None and model.operator.continuous]
    affordable = _SECONDS_FOR_POINTS / (updates * propagation.gaussian.update_seconds)
    fewest = _FEWEST_POINTS + _POINTS_PER_COORDINATE * len(free_parameters(model))
    return int(max(min(affordable, _MOST_EXACT_POINTS if propagation.is_exact else _MOST_POINTS), fewest))


def _allotted(weights: Floats, count: int, rng: np.random.Generator) -> list[Ints]:
    """Return the places of each point's draws among all, by systematic resampling and a shuffle."""
    ends = np.minimum(np.floor(np.cumsum(weights) * count + rng.random()), count).astype(int)
    ends[np.flatnonzero(weights)[-1] :] = count
    return np.split(rng.permutation(count), ends[:-1])


def _settling(model: Model, design: Design) -> Settling:
    mismatch, unmatched = design.mismatches
    allowance = _MISMATCH_PER_SITE * len(model.operator.weights)  # for the updates that a large model is spared
    has_settled = max(mismatch - allowance, 0) + unmatched < _LARGEST_MISMATCH
    return Settling(
        float(mismatch + unmatched), bool(has_settled), len(design.points), design.effective_points, design.covers_theta
    )
