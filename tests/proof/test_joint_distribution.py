import itertools

import numpy as np
import pytest

from lma_engine.sampling.moves.mixing import MixingGivenField
from lma_engine.sampling.moves.noise import FreshNoise, Hamiltonian
from lma_engine.sampling.moves.sweep import Sweep
from tests.proof.geweke import LIMIT, ROUNDS, joint_test
from tests.small_models import FAMILIES, SPACES, Kind, fields_on

GRID = [Kind(family, field, space) for family in FAMILIES for space in SPACES for field in fields_on(space)]
GRID += [Kind(family, "none", "order1") for family in FAMILIES]
GRID += [
    Kind(family, field, space, "gibbs")
    for family in ("gaussian", "poisson", "poisson+nugget", "probit", "probit+nugget")
    for space in SPACES
    for field in fields_on(space)[:2]
]


def pairs_of(kind):
    return {(kind.method, "family", kind.family, kind.field == "grf"), (kind.method, kind.field, kind.space)}


def covering_subset():
    """Return a seeded few: each sampler meets every field on every space, and every family under both tails."""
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
        z_scores, stickiness = joint_test(kind, rounds=rounds)
        assert {name: z for name, z in z_scores.items() if not abs(z) < LIMIT} == {}
        if stickiness < 0.95:
            break
    record_property("z_scores", list(z_scores.values()))
    assert stickiness < 0.95


def keep_sweep_alone(sampler):
    """Among the other moves, a fault in a few visits to nodes would be diluted."""
    sampler.moves = [move for move in sampler.moves if isinstance(move, Sweep | FreshNoise | Hamiltonian)]


@pytest.mark.parametrize(
    "kind",
    [
        Kind("gaussian", "lma+skew", "alpha2"),
        Kind("gaussian", "nig+skew", "alpha4"),
        Kind("poisson+nugget", "lma", "alpha2"),
    ],
    ids=str,
)
def test_the_sweep_alone_keeps_the_joint_distribution(kind):
    assert max(map(abs, joint_test(kind, "squares", keep_sweep_alone).z_scores.values())) < LIMIT


def drop_jacobian(sampler):
    table = sampler.target.table if hasattr(sampler, "target") else sampler.state.table
    table.log_density[1, 0] -= 1  # of the logarithm of the field's scale alone


def move_of(sampler, kind):
    return next(move for move in sampler.moves if isinstance(move, kind))


def raise_gig_index(sampler):
    move = move_of(sampler, MixingGivenField)
    move.law = move.law + np.array([0.5, 0, 0, 0])  # GIG(a, …) in place of GIG(a − ½, …)


def misstate_prior_in_sweep(sampler):
    keep_sweep_alone(sampler)
    move_of(sampler, Sweep).work.law[0] += 0.5


def trust_surrogate(sampler):
    target = sampler.target
    realise = target.realise
    target.realise = lambda point: 0 * realise(point)


@pytest.mark.parametrize(
    ("kind", "sabotage"),
    [
        (Kind("gaussian", "grf", "order1"), drop_jacobian),
        (Kind("poisson", "lma", "alpha2"), drop_jacobian),
        (Kind("gaussian", "grf", "order1", "gibbs"), drop_jacobian),
        (Kind("gaussian", "lma", "order1"), raise_gig_index),
        (Kind("gaussian", "lma", "alpha2"), raise_gig_index),
        (Kind("logit", "nig", "order1"), raise_gig_index),
        (Kind("gaussian", "lma", "alpha2"), misstate_prior_in_sweep),
        (Kind("poisson", "grf", "order1"), trust_surrogate),
    ],
    ids=lambda value: getattr(value, "__name__", str(value)),
)
def test_a_broken_sampler_is_caught(kind, sabotage, record_property):
    worst = max(map(abs, joint_test(kind, "squares", sabotage).z_scores.values()))
    record_property("figure", f"broken on purpose: {sabotage.__name__}, {kind}: largest |z| {worst:.1f}")
    assert worst > LIMIT
