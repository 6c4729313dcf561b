"""Geweke's (2004) joint-distribution test.

Alternating "draw data given the unknowns" with one iteration of a correct sampler leaves the joint law of
data and unknowns unchanged. Here each of many short chains starts from an exact draw of that law, so the
chains are independent and need no burn-in, and the standard errors need no estimate of autocorrelation.
They advance side by side, so that all but the sampler's own step is done for all of them at once.
"""

from typing import NamedTuple

import numpy as np

from lma_engine.model.hyperparameters import free_parameters
from lma_engine.sampling.chain import SAMPLERS
from lma_engine.sampling.target.density import data_changed, realise
from lma_engine.sampling.target.latent import recover_normals
from tests.proof.forward import Forward, Worlds
from tests.small_models import priors_for, small_model

CHAINS, ROUNDS, EXACT_DRAWS, WARMUP = 100, 60, 4000, 200
# With 100 chains, a correct sampler passes this with one z-score in 400,000.
LIMIT = 5.0


class Outcome(NamedTuple):
    z_scores: dict
    stickiness: float  # the largest correlation of a quantity between a chain's two ends
    moved: np.ndarray  # the shares of iterations that changed θ, and U


class Harness:
    """Puts each of many worlds into a sampler, takes one step, and reads the world back."""

    def __init__(self, sampler, forward):
        self.sampler = sampler
        self.forward = forward
        self.model = sampler.model
        self.basis = sampler.coordinates.basis.toarray()
        self.to_coordinates = np.linalg.pinv(self.basis)
        self.quantities = [self.model.priors[name] for name in free_parameters(self.model)]

    def theta(self, worlds):
        by_quantity = [prior.unconstrained(worlds.values[prior.quantity]) for prior in self.quantities]
        return np.reshape(by_quantity, (-1, len(worlds.beta))).T

    def x(self, worlds):
        coordinates = self.sampler.coordinates
        b = np.linalg.solve(coordinates.transform, (worlds.beta - coordinates.origin).T).T
        return np.hstack([np.hstack([worlds.w, worlds.u]) @ self.to_coordinates.T, b])

    def worlds(self, values, x, log_u, nugget):
        coordinates = self.sampler.coordinates
        names = [*self.model.priors, *(prior.quantity for prior in self.quantities)]
        u, b = np.hsplit(x, [self.basis.shape[1]])
        w, of_terms = np.hsplit(u @ self.basis.T, [self.model.nodes])
        named = {name: values[:, self.model.positions[name]] for name in names}
        return Worlds(named, coordinates.origin + b @ coordinates.transform.T, w, log_u, nugget, of_terms)


def stacked(results):
    return map(np.array, zip(*results, strict=True))


class CollapsedHarness(Harness):
    def step(self, worlds, response, weights):
        # Any surrogate is valid if it depends on the data alone. This one is rough on purpose, so that r matters.
        data = self.sampler.target.system.data
        if not data.conjugate:
            weights = response + 0.5 if self.model.family.link == "log" else 0.3 * self.model.rows.size * weights
        means = response[:, : len(data.means)] + 0.5
        weights[:, : len(data.means)] /= means
        unknowns = self.theta(worlds), worlds.log_u, self.x(worlds), self.forward.eta(worlds)
        values, x, log_u, eta = stacked(map(self._step, response, weights, means, *unknowns))
        after = self.worlds(values, x, log_u, np.zeros(response.shape))
        if data.nugget:
            after.nugget = eta - self.forward.eta(after)
        return after

    def _step(self, response, weights, means, theta, log_u, x, eta):
        target = self.sampler.target
        data = target.system.data
        point = target.current
        data.target[:] = self.model.family.empirical(response, self.model.rows.size) - data.base
        data.weight[:] = weights
        data.means[:] = means
        target.response[:] = response
        point.theta[:] = theta
        if self.forward.mixed:
            point.log_u[:] = log_u
        data_changed(target)
        assert target.refresh()
        recover_normals(target.system, point, x, eta, target.normals)
        target.residual = realise(target, point)

        self.sampler.step(WARMUP, WARMUP)
        draw = self.sampler.draw()
        return draw.values.copy(), draw.x.copy(), target.current.log_u.copy(), target.current.eta.copy()


class GibbsHarness(Harness):
    def step(self, worlds, response, weights):
        log_mixing = worlds.log_u + 2 * np.log(self.forward.scale(worlds.values))
        unknowns = self.theta(worlds), worlds.w @ self.to_coordinates.T, worlds.beta, log_mixing, worlds.nugget
        return self.worlds(*stacked(map(self._step, response, *unknowns)))

    def _step(self, response, theta, w, beta, log_mixing, nugget):
        state = self.sampler.state
        state.response[:] = response
        state.theta[:] = theta
        state.w[:] = w
        state.beta[:] = beta
        state.nugget[:] = nugget
        if self.forward.mixed:
            state.log_mixing[:] = log_mixing
        self.sampler.step(WARMUP, WARMUP)
        draw = self.sampler.draw()
        return draw.values, draw.x, state.log_mixing - 2 * np.log(state.scale(draw.values)), state.nugget.copy()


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

    worlds = forward.worlds(EXACT_DRAWS)
    found = forward.statistics(worlds, forward.observe(worlds)[0])
    exact = np.sort(np.column_stack(list(found.values())), axis=0)
    chains = np.empty((CHAINS, rounds, exact.shape[1]))
    moved = np.zeros(2)
    worlds = forward.worlds(CHAINS)
    for done in range(rounds):
        response, weights = forward.observe(worlds)
        before = worlds
        worlds = harness.step(before, response, weights)
        sums = [[harness.theta(each).sum(axis=1), each.log_u.sum(axis=1)] for each in (before, worlds)]
        moved += np.sum(np.ptp(sums, axis=0) > 1e-9, axis=1)
        chains[:, done] = np.column_stack(list(forward.statistics(worlds, response).values()))

    z_scores, stickiness = {}, 0.0
    for column, name in enumerate(found):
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
