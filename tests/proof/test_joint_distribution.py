import itertools
from functools import partial

import numpy as np
import pytest

from lma_engine.model.hyperparameters import free_parameters
from lma_engine.sampling.moves.family_parameters import FamilyParameters
from lma_engine.sampling.moves.latent import LatentGibbs, SplitHMC
from lma_engine.sampling.moves.marginal_hmc import MarginalHMC
from lma_engine.sampling.moves.mixing_gibbs import MixingGibbs
from lma_engine.sampling.moves.mixture_moves import CrankNicolson, Independence
from lma_engine.sampling.moves.patch_gibbs import PatchGibbs
from lma_engine.sampling.moves.transport_independence import TransportIndependence
from tests.proof.geweke import LIMIT, ROUNDS, joint_test
from tests.small_models import FAMILIES, SPACES, Kind, fields_on
from tests.small_terms import TERMS

GRID = [Kind(family, field, space) for family in FAMILIES for space in SPACES for field in fields_on(space)]
GRID += [Kind(family, "none", "order1") for family in FAMILIES]
GRID += [
    Kind(family, field, space, "gibbs")
    for family in ("gaussian", "poisson", "poisson+nugget", "probit", "probit+nugget")
    for space in SPACES
    for field in fields_on(space)[:2]
]


def pairs_of(kind):
    """The paper's sampler runs in Python, ten times as slowly, so it pairs fields with whole kinds of space."""
    space = kind.space if kind.method == "collapsed" else kind.space.rstrip("01234")
    pairs = [(kind.family, kind.field == "grf"), (kind.field, space), (kind.space,)]
    return {(kind.method, *pair) for pair in pairs}


def covering_subset():
    """Return a seeded few: each sampler meets every field with every space, and every family under both tails."""
    remaining = [GRID[i] for i in np.random.default_rng(0).permutation(len(GRID))]
    unseen, chosen = set(itertools.chain(*map(pairs_of, GRID))), []
    while unseen:
        chosen.append(max(remaining, key=lambda kind: len(pairs_of(kind) & unseen)))
        unseen -= pairs_of(chosen[-1])
    return chosen


QUICK = covering_subset()


@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=[] if kind in QUICK else pytest.mark.slow) for kind in GRID], ids=str
)
def test_the_sampler_keeps_the_joint_distribution(kind, record_property):
    # A chain that barely moves would pass trivially, so it is run for longer until it does move.
    for rounds in (ROUNDS, 10 * ROUNDS, 40 * ROUNDS):
        z_scores, stickiness, _ = joint_test(kind, rounds=rounds)
        assert {name: z for name, z in z_scores.items() if not abs(z) < LIMIT} == {}
        if stickiness < 0.95:
            break
    record_property("z_scores", list(z_scores.values()))
    assert stickiness < 0.95


EVERY_TERM = "+".join(name for name in TERMS if name != "g")
WITH_TERMS = [
    Kind("gaussian", "grf", "order1", terms="g"),
    Kind("poisson", "grf", "order0", terms="g+h"),
    Kind("logit", "lma", "order1", terms="g+h"),
    Kind("probit+nugget", "none", "order1", terms="g+h"),
    Kind("gaussian", "lma", "alpha2", terms="correlated+smooth"),
    Kind("student_t", "grf", "alpha3", terms="spatial+rw1"),
    Kind("negative_binomial", "lma", "intrinsic0", terms="slope+rw2"),
    Kind("poisson+nugget", "nig+skew", "order2", terms="spatial"),
    Kind("gaussian", "grf", "alpha2", terms=EVERY_TERM),
]
# Each term, in turn, meets every family; and every field on every space.
WITH_TERMS_BY_PAIRS = [
    Kind(FAMILIES[(i + j) % len(FAMILIES)], field, space, terms=name)
    for j, name in enumerate(TERMS)
    for i, (field, space) in enumerate((field, space) for space in SPACES for field in fields_on(space)[:2])
]


@pytest.mark.parametrize(
    "kind", [*WITH_TERMS, *(pytest.param(kind, marks=pytest.mark.slow) for kind in WITH_TERMS_BY_PAIRS)], ids=str
)
def test_terms_keep_the_joint_distribution(kind, record_property):
    test_the_sampler_keeps_the_joint_distribution(kind, record_property)


def move_of(sampler, kind):
    return next(move for move in sampler.moves if isinstance(move, kind))


def gibbs_for_mixing(sampler):
    return move_of(sampler, PatchGibbs if sampler.target.on_mesh else MixingGibbs)


def keep_alone(kind, sampler):
    """Among the other moves, a fault in one would be diluted. Its tuning is set so that all its branches matter."""
    move = move_of(sampler, kind)
    sampler.target.is_far_from_surrogate[:] = sampler.target.discrete
    if kind is MarginalHMC:  # every coordinate bent, and every score at its own speed and pulled the wrong way
        trajectory = move.trajectory
        trajectory.of_theta.powers[:] = np.resize([0.8, -0.5, 0.6], len(trajectory.of_theta.powers))
        for scores in (trajectory.of_mixing.oscillators, trajectory.of_weights.of_scores.oscillators):
            scores.speed[:] = np.linspace(0.5, 1.3, len(scores.speed))
            scores.centre[:] = np.linspace(0.7, -0.7, len(scores.centre))
        move.independence_rate[:] = 0  # so that it never sits out
    if kind is CrankNicolson:  # so that it never sits out
        move.work.independence_rate[:] = 0
    if kind is PatchGibbs:  # patches that leave some nodes out
        move.patches[:], move.cumulative[:] = 1.5, np.cumsum(np.linspace(1, 0.5, len(move.cumulative)))
    sampler.regression.slopes[:] = np.random.default_rng(0).normal(0, 1.0, sampler.regression.slopes.shape)
    # A move of θ needs U to move as well, or its fault could not add up.
    mixing = [] if kind is PatchGibbs or not sampler.model.field.mixing else [gibbs_for_mixing(sampler)]
    sampler.use([move, move_of(sampler, LatentGibbs | SplitHMC), *mixing] * 4)
    return move


@pytest.mark.parametrize(
    ("move", "kind"),
    [
        (PatchGibbs, Kind("gaussian", "lma+skew", "alpha2")),
        (PatchGibbs, Kind("gaussian", "nig+skew", "alpha2")),
        (PatchGibbs, Kind("poisson+nugget", "lma", "alpha2")),
        (MarginalHMC, Kind("gaussian", "nig+skew", "alpha2")),
        (MarginalHMC, Kind("gaussian", "lma+skew", "alpha4")),
        (MarginalHMC, Kind("poisson+nugget", "lma", "alpha2")),
        (MarginalHMC, Kind("gaussian", "grf", "order2", terms="correlated+rw1")),
        (MarginalHMC, Kind("logit", "lma+skew", "alpha2", terms="correlated+smooth")),
        (MarginalHMC, Kind("student_t", "grf", "order1")),
        (MarginalHMC, Kind("student_t", "lma", "alpha2")),
        (Independence, Kind("poisson+nugget", "lma", "alpha2")),
        (Independence, Kind("gaussian", "nig+skew", "alpha2")),
        (TransportIndependence, Kind("gaussian", "grf", "order2", terms="correlated+rw1")),
        (FamilyParameters, Kind("negative_binomial", "lma", "order1")),
        (CrankNicolson, Kind("gaussian", "lma+skew", "order1")),
        (Independence, Kind("logit+nugget", "nig", "order0")),
    ],
    ids=lambda value: getattr(value, "__name__", str(value)),
)
def test_a_move_alone_keeps_the_joint_distribution(move, kind):
    z_scores, _, moved = joint_test(kind, "squares", partial(keep_alone, move))
    assert {name: z for name, z in z_scores.items() if not abs(z) < LIMIT} == {}
    assert moved[int(move is PatchGibbs)] > 0.2


def drop_jacobian(sampler):
    table = sampler.target.table if hasattr(sampler, "target") else sampler.state.table
    table.log_density[1, 0] -= 1  # of the logarithm of the field's scale alone


def raise_gig_index(sampler):
    move_of(sampler, MixingGibbs).law[0] += 0.5  # GIG(a, …) in place of GIG(a − ½, …)
    sampler.use([move_of(sampler, LatentGibbs | SplitHMC), move_of(sampler, MixingGibbs)])


def misstate_rate_in_direct_draw(sampler):
    move_of(sampler, MixingGibbs).law[2] *= 2


def misstate_prior_in_patches(sampler):
    keep_alone(PatchGibbs, sampler).patch.law[0] += 0.5


def misstate_prior_in_regression(sampler):
    keep_alone(CrankNicolson, sampler).work.regression.law[2] = 0


def drop_jacobian_in_marginal_hmc(sampler):
    keep_alone(MarginalHMC, sampler)
    sampler.target.table.log_density[free_parameters(sampler.model).index("tau"), 0] -= 1


def drop_jacobian_of_df_in_marginal_hmc(sampler):
    keep_alone(MarginalHMC, sampler)
    sampler.target.table.log_density[free_parameters(sampler.model).index("df"), 0] -= 1


def drop_jacobian_of_a_correlation(sampler):
    sampler.target.table.log_density[free_parameters(sampler.model).index("g.rho"), 5] -= 1


def misstate_rank_of_a_term(sampler):
    sampler.target.system.terms.precisions.records[0].constants[0] -= 1


def trust_surrogate(sampler):
    """Draw x from the surrogate's posterior, as if it were the true one."""
    sampler.use([LatentGibbs(sampler.target)])


@pytest.mark.parametrize(
    ("kind", "sabotage"),
    [
        (Kind("gaussian", "grf", "order1"), drop_jacobian),
        (Kind("poisson", "lma", "alpha2"), drop_jacobian),
        (Kind("gaussian", "grf", "order1", "gibbs"), drop_jacobian),
        (Kind("gaussian", "lma", "order1"), misstate_rate_in_direct_draw),
        (Kind("gaussian", "nig", "order1"), raise_gig_index),
        (Kind("logit", "nig", "order1"), raise_gig_index),
        (Kind("gaussian", "lma", "alpha2"), misstate_prior_in_patches),
        (Kind("gaussian", "lma", "order1"), misstate_prior_in_regression),
        (Kind("gaussian", "lma", "alpha2"), drop_jacobian_in_marginal_hmc),
        (Kind("student_t", "grf", "order1"), drop_jacobian_of_df_in_marginal_hmc),
        (Kind("poisson", "grf", "order1"), trust_surrogate),
        (Kind("gaussian", "none", "order1", terms="correlated"), drop_jacobian_of_a_correlation),
        (Kind("logit", "none", "order1", terms="rw1"), misstate_rank_of_a_term),
    ],
    ids=lambda value: getattr(value, "__name__", str(value)),
)
def test_a_broken_sampler_is_caught(kind, sabotage, record_property):
    worst = max(map(abs, joint_test(kind, "squares", sabotage).z_scores.values()))
    record_property("figure", f"broken on purpose: {sabotage.__name__}, {kind}: largest |z| {worst:.1f}")
    assert worst > LIMIT
