"""Geweke's (2004) joint-distribution test.

Alternating "draw data given the unknowns" with one iteration of a correct sampler leaves the joint law of
data and unknowns unchanged. Here each of many short chains starts from an exact draw of that law, so the
chains are independent and need no burn-in, and the standard errors need no estimate of autocorrelation.
"""

from typing import NamedTuple

import numpy as np

from lma_engine.model.hyperparameters import free_parameters
from lma_engine.sampling.chain import SAMPLERS
from lma_engine.sampling.target.density import data_changed, realise
from lma_engine.sampling.target.latent import recover_normals
from tests.proof.forward import Forward, World
from tests.small_models import priors_for, small_model

CHAINS, ROUNDS, EXACT_DRAWS, WARMUP = 100, 60, 4000, 200
# With 100 chains, a correct sampler passes this with one z-score in 400,000.
LIMIT = 5.0


class Outcome(NamedTuple):
    z_scores: dict
    stickiness: float  # the largest correlation of a quantity between a chain's two ends
    moved: np.ndarray  # the shares of iterations that changed θ, and U


class Harness:
    """Puts a world into a sampler, takes one step, and reads the world back."""

    def __init__(self, sampler, forward):
        self.sampler, self.forward, self.model = sampler, forward, sampler.model
        self.basis = sampler.coordinates.basis.toarray()
        self.to_coordinates = np.linalg.pinv(self.basis)
        self.quantities = [self.model.priors[name] for name in free_parameters(self.model)]

    def theta(self, world):
        return [float(prior.unconstrained(world.values[prior.quantity])) for prior in self.quantities]

    def world(self, log_u, nugget):
        draw, coordinates = self.sampler.draw(), self.sampler.coordinates
        names = [*self.model.priors, *(prior.quantity for prior in self.quantities)]
        u, b = np.split(draw.x, [self.basis.shape[1]])
        values = {name: draw.values[self.model.positions[name]] for name in names}
        w, of_terms = np.split(self.basis @ u, [self.model.nodes])
        return World(values, coordinates.origin + coordinates.transform @ b, w, log_u.copy(), nugget.copy(), of_terms)


class CollapsedHarness(Harness):
    def step(self, world, response, weights):
        target, coordinates = self.sampler.target, self.sampler.coordinates
        data, point = target.system.data, target.current
        # Any surrogate is valid if it depends on the data alone. This one is rough on purpose, so that r matters.
        data.target[:] = self.model.family.empirical(response, self.model.rows.size) - data.base
        data.weight[:] = (
            weights
            if data.conjugate
            else response + 0.5
            if self.model.family.link == "log"
            else 0.3 * self.model.rows.size
        )
        data.means[:] = (response + 0.5)[: len(data.means)]
        data.weight[: len(data.means)] /= data.means
        target.response[:], point.theta[:] = response, self.theta(world)
        if self.forward.mixed:
            point.log_u[:] = world.log_u
        data_changed(target)
        assert target.refresh()
        x = np.r_[
            self.to_coordinates @ np.r_[world.w, world.u],
            np.linalg.solve(coordinates.transform, world.beta - coordinates.origin),
        ]
        recover_normals(target.system, point, x, self.forward.eta(world), target.normals)
        target.residual = realise(target, point)

        self.sampler.step(WARMUP, WARMUP)
        after = self.world(target.current.log_u, np.zeros(len(response)))
        if data.nugget:
            after.nugget = target.current.eta - self.forward.eta(after)
        return after


class GibbsHarness(Harness):
    def step(self, world, response, weights):
        state = self.sampler.state
        state.response[:], state.theta[:], state.beta[:], state.nugget[:] = (
            response,
            self.theta(world),
            world.beta,
            world.nugget,
        )
        state.w[:] = self.to_coordinates @ world.w
        if self.forward.mixed:
            state.log_mixing[:] = world.log_u + 2 * np.log(self.forward.scale(world.values))
        self.sampler.step(WARMUP, WARMUP)
        return self.world(state.log_mixing - 2 * np.log(state.scale(state.values)), state.nugget)


def joint_test(kind, style=None, alter=None, rounds=ROUNDS):
    """`alter` is given the tuned sampler, to break it or to leave out some of its moves."""
    priors = priors_for(kind, style)
    model, twin = small_model(kind, priors)
    forward = Forward(model, twin, priors, np.random.default_rng(kind.seed), kind.terms)
    sampler = SAMPLERS[kind.method](model)
    sampler.rng.bit_generator.state = np.random.PCG64(kind.seed + 1).state
    sampler.start(WARMUP)
    for done in range(WARMUP):
        sampler.step(done, WARMUP)
    if alter:
        alter(sampler)
    harness = (CollapsedHarness if kind.method == "collapsed" else GibbsHarness)(sampler, forward)

    found = [forward.statistics(world, forward.observe(world)[0]) for world in forward.worlds(EXACT_DRAWS)]
    exact = np.sort([list(each.values()) for each in found], axis=0)
    chains = np.empty((CHAINS, rounds, exact.shape[1]))
    moved = np.zeros(2)
    for chain, world in zip(chains, forward.worlds(CHAINS), strict=True):
        for line in chain:
            response, weights = forward.observe(world)
            before, world = world, harness.step(world, response, weights)
            changes = [[sum(harness.theta(each)), each.log_u.sum()] for each in (before, world)]
            moved += np.ptp(changes, axis=0) > 1e-9
            line[:] = list(forward.statistics(world, response).values())

    z_scores, stickiness = {}, 0.0
    for column, name in enumerate(found[0]):
        # Ranks among the exact draws are bounded, whatever the tails, and are uniform if all is well.
        ranks, own = (
            np.searchsorted(exact[:, column], each) / EXACT_DRAWS for each in (chains[..., column], exact[:, column])
        )
        for label, function in (("level", lambda u: u), ("spread", lambda u: np.abs(u - 0.5))):
            means, expected = function(ranks).mean(axis=1), function(own)
            error = np.sqrt(means.var(ddof=1) / CHAINS + expected.var() / EXACT_DRAWS)
            z_scores[f"{label} of {name}"] = float((means.mean() - expected.mean()) / error)
        stickiness = max(stickiness, np.corrcoef(ranks[:, 0], ranks[:, -1])[0, 1])
    return Outcome(z_scores, float(stickiness), moved / CHAINS / rounds)
