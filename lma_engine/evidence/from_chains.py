"""A model's assessment from its chains. The evidence is then exact, but for Monte Carlo error."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from lma_engine.approximation.design import Design, design_about_draws
from lma_engine.approximation.propagation import Propagation
from lma_engine.approximation.theta_densities import Blend, Density, MixtureDensity
from lma_engine.approximation.visits import Visits
from lma_engine.arrays import Floats, Ints
from lma_engine.errors import SamplingError
from lma_engine.evidence.assessment import UNKNOWN, Assessment, Estimate, most_draws_to_leave_out, why_no_evidence
from lma_engine.evidence.bridge import bridge
from lma_engine.evidence.from_quick_fit import quick_evidence
from lma_engine.evidence.left_out import LeftOut
from lma_engine.evidence.other_priors import under_other_priors
from lma_engine.evidence.proposal import Proposal
from lma_engine.model.hyperparameters import free_parameters, thetas_of
from lma_engine.model.model import Model
from lma_engine.results.effective_draws import mean_ess
from lma_engine.sampling.tally import SPIKE_THRESHOLD

_DESIGN_POINTS = 16
_DESIGN_POINTS_PER_COORDINATE = 2
_SHARE_TO_FIT = 1 / 3  # of each chain, which the bridge then leaves out
_SHARE_OF_THE_MAP = 0.35
_MOST_REWEIGHTED = 4000
# The fewest and the most draws that are assessed, over all chains. A GRF's ratios vary little, and its chains are
# quick.
_DRAWS_OF_A_GRF = (120, 400)
_DRAWS_ON_A_GRAPH = (400, 400)
_DRAWS_ON_A_MESH = (400, 1024)
_SECONDS_FOR_A_GRF = 0.15
_SECONDS_FOR_OTHERS = 1.0
_MOST_PAIRS = 400  # for the other rows, importance sampling over U does the same work
_MOST_DRAWS_OF_U = 20
_FIRST_PROPOSALS = 128
_WANTED_ERROR = 0.035
_MOST_PROPOSALS_PER_DRAW = 3
_LARGEST_ERROR = 0.35  # past this, a few draws carry the bridge, and its error cannot be trusted
_TOO_LITTLE_OVERLAP = "The chains overlap too little with the bridge's proposal, so this evidence is approximate."


class ChainSample(NamedTuple):
    """What is needed of the chains."""

    traces: Floats  # (chain, draw, quantity)
    numbers: Ints  # of the draws whose latent vector was kept
    latent: Floats  # (chain, those draws, value)


def assess_chains(model: Model, sample: ChainSample, seed: int) -> Assessment:
    """Where the approximation that this rests on cannot be made, the chains' own results must still stand."""
    try:
        with np.errstate(all="ignore"):  # a point that overflows has no density, and is dealt with as such
            return _assess(model, sample, seed)
    except (SamplingError, np.linalg.LinAlgError):
        remark = f"The {model.field.label} has no evidence, since its matrices cannot be factorised in floating point."
        no_draws = np.zeros(0, np.int64)
        no_densities = np.zeros((len(sample.traces), 0, 0), np.float32)
        return Assessment(UNKNOWN, False, remark, (), no_draws, no_densities, np.zeros((0, 0), np.uint8), no_draws)


def _assess(model: Model, sample: ChainSample, seed: int) -> Assessment:
    rng = np.random.default_rng([seed, *model.field.name.encode()])
    propagation = Propagation(model)
    gaussian = propagation.gaussian
    thetas = thetas_of(model, sample.traces)
    chains, length, size = thetas.shape
    count = _DESIGN_POINTS + _DESIGN_POINTS_PER_COORDINATE * size
    design = design_about_draws(Visits(propagation), thetas.reshape(chains * length, size), count, rng)
    fitted_up_to = int(_SHARE_TO_FIT * length)
    proposal = Proposal(propagation, design, _density(model, design, thetas[:, :fitted_up_to]), rng)

    wanted = _draws_to_assess(model, gaussian.update_seconds)
    room = most_draws_to_leave_out(model)
    per_chain = int(np.clip(min(wanted, room or wanted) // chains, 1, len(sample.numbers)))
    chosen = np.linspace(len(sample.numbers) - 1, 0, per_chain).round().astype(int)[::-1]
    numbers = sample.numbers[chosen]
    log_ratios = np.zeros((chains, per_chain))
    log_densities = np.zeros((chains, per_chain, len(model.rows) if room else 0), np.float32)
    beyond = []
    left_out = LeftOut(propagation, _MOST_PAIRS)
    to_coordinates = _ToCoordinates(propagation)
    for chain, k in np.ndindex(chains, per_chain):
        x = to_coordinates(sample.latent[chain, chosen[k]], sample.traces[chain, numbers[k]])
        log_ratios[chain, k] = _ratio_at_a_draw(proposal, thetas[chain, numbers[k]], x)
        beyond.append(np.packbits(np.abs(gaussian.spikes(gaussian.noises_at(x))) > SPIKE_THRESHOLD))
        if room:
            log_densities[chain, k] = left_out.log_densities(proposal.noise_sites, proposal.row_sites)
    log_ratios -= proposal.log_density(thetas[:, numbers].reshape(chains * per_chain, size)).reshape(chains, per_chain)
    remark = why_no_evidence(model)
    evidence = UNKNOWN if remark else _bridged(proposal, log_ratios[:, numbers >= min(fitted_up_to, numbers[-1])])
    is_approximate = not remark and not evidence.error < _LARGEST_ERROR
    if is_approximate:
        evidence = quick_evidence(propagation, design, rng)[0]
        remark = _TOO_LITTLE_OVERLAP
    others = _under_other_priors(model, evidence, thetas)
    return Assessment(
        evidence, is_approximate, remark, others, numbers, log_densities, np.array(beyond), np.zeros(0, np.int64)
    )


def _ratio_at_a_draw(proposal: Proposal, theta: Floats, x: Floats) -> float:
    """U is drawn afresh, and drawn again if P will not factorise there, since the chains refuse such a U too."""
    for _ in range(_MOST_DRAWS_OF_U):
        if (log_ratio := proposal.log_ratio_given(theta, x)) > -math.inf:
            return log_ratio
    raise SamplingError("P will not factorise at a draw of the chains.")


def _draws_to_assess(model: Model, update_seconds: float) -> float:
    if model.field.mixing is None:
        return float(np.clip(_SECONDS_FOR_A_GRF / update_seconds, *_DRAWS_OF_A_GRF))
    bounds = _DRAWS_ON_A_MESH if model.operator.continuous else _DRAWS_ON_A_GRAPH
    return float(np.clip(_SECONDS_FOR_OTHERS / update_seconds, *bounds))


def _effective_draws(thetas: Floats) -> float:
    """Return the fewest among the coordinates."""
    count = thetas.shape[0] * thetas.shape[1]
    if thetas.shape[1] < 8 or not thetas.shape[2]:
        return count
    with np.errstate(all="ignore"):
        return float(np.clip(np.nan_to_num(mean_ess(thetas.transpose(2, 0, 1)), nan=1).min(), 1, count))


def _density(model: Model, design: Design, early: Floats) -> Density:
    """Return θ's proposal. A density that was fitted to the bridge's own draws would bias it, so these are others."""
    chains, length, size = early.shape
    of_map = replace(design.density, width=1.1)
    if not (size and chains * length > 10 * size):
        return of_map
    mixture = MixtureDensity.fitted(
        model, early.reshape(-1, size), np.ones(chains * length), _effective_draws(early), widening=1.05
    )
    return Blend(((of_map, _SHARE_OF_THE_MAP), (mixture, 1 - _SHARE_OF_THE_MAP))) if mixture else of_map


def _bridged(proposal: Proposal, at_posterior: Floats) -> Estimate:
    """Double the proposal's draws until the error is small, or until more of them would not help."""
    at_proposal: list[float] = []
    while True:
        at_proposal += proposal.draw_log_ratios(len(at_proposal) or _FIRST_PROPOSALS)[1].tolist()
        estimate = bridge(at_posterior, np.array(at_proposal))
        if estimate.error < _WANTED_ERROR or 2 * len(at_proposal) > _MOST_PROPOSALS_PER_DRAW * at_posterior.size:
            return estimate


def _under_other_priors(model: Model, evidence: Estimate, thetas: Floats) -> tuple[Estimate, ...]:
    if "tau" not in free_parameters(model):
        return ()
    effective = _effective_draws(thetas[..., [free_parameters(model).index("tau")]])
    some = thetas[:, :: math.ceil(thetas.shape[0] * thetas.shape[1] / _MOST_REWEIGHTED)].reshape(-1, thetas.shape[2])
    return under_other_priors(model, evidence, some, np.ones(len(some)), effective)


class _ToCoordinates:
    """The way from a kept latent vector, and the coefficients in its line of the trace, to the system's x."""

    def __init__(self, propagation: Propagation) -> None:
        self._coordinates = coordinates = propagation.gaussian.coordinates
        self._first = len(propagation.model.parameters)
        self._transposed = sp.csr_array(coordinates.basis.T)
        gram = sp.csc_array(self._transposed @ coordinates.basis)
        # But for an intrinsic field's, the basis only puts the entries in order.
        self._factor = splu(gram) if gram.nnz > gram.shape[0] or (gram.data != 1).any() else None

    def __call__(self, latent: Floats, line: Floats) -> Floats:
        _, origin, transform, _ = self._coordinates
        v = self._transposed @ latent
        beta = line[self._first : self._first + len(origin)]
        return np.r_[self._factor.solve(v) if self._factor else v, np.linalg.solve(transform, beta - origin)]
