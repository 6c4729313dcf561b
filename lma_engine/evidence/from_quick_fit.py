"""A quick fit's evidence.

EP's own is accurate while its sites match their tilted laws. On a mesh they cannot where several nodes might each hold
a spike, and it then counts every one of them, so that it favours heavy tails even on Gaussian data. Importance sampling
from `Proposal` has no such bias: it is unbiased for the evidence itself, and errs on the low side for its logarithm.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from lma_engine.approximation.design import Design
from lma_engine.approximation.propagation import Propagation
from lma_engine.evidence.assessment import Estimate
from lma_engine.evidence.other_priors import under_other_priors
from lma_engine.evidence.proposal import Proposal

_HARMLESS_MISMATCH = 0.05
_DRAWS = 250
_WIDTH = 1.1  # of the map's normals
_LONGEST_UPDATE_SECONDS = 0.03  # in a larger model one draw would carry the whole average
_MOST_BIAS_PER_MISMATCH = 3.0  # EP's, as measured against chains


def quick_evidence(
    propagation: Propagation, design: Design, rng: np.random.Generator
) -> tuple[Estimate, tuple[Estimate, ...]]:
    """Return the log evidence, and the same under the other priors."""
    model = propagation.model
    mismatch = sum(design.mismatches)
    evidence = Estimate(design.log_evidence, design.log_evidence_error)
    weighted = (design.thetas, design.weights, design.effective_points)
    is_in_doubt = model.field.mixing and model.operator.continuous and mismatch > _HARMLESS_MISMATCH
    if is_in_doubt and propagation.gaussian.update_seconds < _LONGEST_UPDATE_SECONDS:
        proposal = Proposal(propagation, design, replace(design.density, width=_WIDTH), rng)
        thetas, log_ratios = proposal.draw_log_ratios(_DRAWS)
        if math.isfinite(log_ratios.max()):
            weights = special.softmax(log_ratios)
            effective = float(1 / np.sum(weights**2))
            lowest = evidence.value - _MOST_BIAS_PER_MISMATCH * mismatch
            value = max(float(special.logsumexp(log_ratios)) - math.log(_DRAWS), lowest)
            evidence = Estimate(value, math.sqrt(1 / effective - 1 / _DRAWS))
            weighted = (thetas, weights, effective)
    return evidence, under_other_priors(model, evidence, *weighted)
