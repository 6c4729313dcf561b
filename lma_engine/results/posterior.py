"""The posterior of one model, as arrays."""

from functools import cached_property

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.errors import SamplingError, counted, rows_named
from lma_engine.evidence.assessment import Assessment
from lma_engine.evidence.from_chains import ChainSample, assess_chains
from lma_engine.model.priors import KEYS
from lma_engine.preparation.problem import Problem
from lma_engine.results.diagnostics import FOR_A_FIT, FOR_A_FOLD, Diagnostics, diagnose, diagnose_quick_fit
from lma_engine.results.draws import ChainDraws, pooled_moments
from lma_engine.results.moments import field_moments, predictor_moments, predictor_sd_of_draws, rows_lacking_pairs
from lma_engine.sampling.tally import Moments, trace_width

_DISPUTED_R_HAT, _DISPUTED_GAP = 1.1, 5  # the gap is between chains' medians, in units of σ


class Posterior:
    """What one model's chains say so far, as arrays. It can be taken while they run."""

    def __init__(self, problem: Problem, field: str, chains: tuple[ChainDraws, ...]) -> None:
        self.problem = problem
        self.model = problem.models[field]
        self.chains = chains
        self.hyperparameters = list(self.model.parameters)
        # A covariate may well be called "range" or "sd".
        self.coefficients = [
            f"beta[{name}]" if name in KEYS or name in self.hyperparameters else name
            for name in problem.dataset.coefficient_names
        ]
        self.draws_per_chain = min(chain.state.draws for chain in chains)
        self.warmup = chains[0].state.warmup
        self.is_approximate = problem.analysis.is_quick
        self.assessment: Assessment | None = None  # its job sets this, once the draws have ended

    def assessed(self) -> Assessment:
        """Return the assessment. Chains that were stopped, or saved without one, get it now, in this process."""
        if self.assessment is None:
            self.assessment = assess_chains(self.model, self.sample, self.problem.analysis.seed)
        return self.assessment

    @property
    def sample(self) -> ChainSample:
        numbers, latent = self.kept
        return ChainSample(self.draws, np.array(numbers, np.int64), latent)

    @cached_property
    def traces(self) -> list[Floats]:
        """Each chain's iterations, warm-up included: hyperparameters, coefficients, watched predictors."""
        return [chain.trace(trace_width(self.model)) for chain in self.chains]

    @cached_property
    def draws(self) -> Floats:
        """The draws that every chain has reached, as (chain, draw, quantity)."""
        warmup = self.warmup
        return np.stack([trace[warmup : warmup + self.draws_per_chain] for trace in self.traces])

    @cached_property
    def statistics(self) -> dict[str, Floats]:
        """Each move's acceptance rate, and the divergences, as (chain, draw). NaN where a chain has no record."""
        warmup = self.warmup
        by_chain = [chain.statistics() for chain in self.chains]
        unknown = np.full(warmup + self.draws_per_chain, np.nan)
        return {
            name: np.stack([each.get(name, unknown)[warmup : len(unknown)] for each in by_chain])
            for name in dict.fromkeys(name for each in by_chain for name in each)
        }

    @property
    def coefficient_draws(self) -> Floats:
        """As (draw, coefficient), over all chains."""
        first = len(self.hyperparameters)
        return np.concatenate(self.draws[..., first : first + len(self.coefficients)])

    def medians(self) -> dict[str, float]:
        """Return each hyperparameter's posterior median, or its last value in a warm-up. σ is always among them."""
        lines = np.concatenate(self.draws if self.draws_per_chain else [trace[-1:] for trace in self.traces])
        return {"sigma": 0.0} | dict(zip(self.hyperparameters, map(float, np.median(lines, axis=0)), strict=False))

    @cached_property
    def names(self) -> list[str]:
        """The name of each quantity in a trace."""
        data = self.problem.dataset
        watched = data.kept[data.fitted][self.model.watched_rows]
        return [*self.hyperparameters, *self.coefficients, *(f"the predictor at row {row + 1}" for row in watched)]

    @cached_property
    def varying(self) -> list[int]:
        """The positions of the quantities that no `fixed` prior has made constant."""
        sampled = {prior.quantity: not prior.fixed for prior in self.model.priors.values()}

        def varies(position: int, name: str) -> bool:
            # A derived quantity can be fixed in roundabout ways: at α = 2, λ follows from sd and spikiness alone.
            values = np.concatenate([trace[:, position] for trace in self.traces])
            return sampled.get(name, len(values) < 2 or bool(np.ptp(values) > 1e-11 * np.abs(values).max()))

        constant = [position for position, name in enumerate(self.hyperparameters) if not varies(position, name)]
        return [position for position in range(len(self.names)) if position not in constant]

    @cached_property
    def diagnostics(self) -> Diagnostics:
        if self.assessment and self.assessment.settling:
            return diagnose_quick_fit([self.names[position] for position in self.varying], self.assessment.settling)
        return diagnose(
            self.draws[..., self.varying],
            [self.names[position] for position in self.varying],
            FOR_A_FOLD if self.problem.fold else FOR_A_FIT,
        )

    @cached_property
    def kept(self) -> tuple[list[int], Floats]:
        """The numbers of the thinned draws that every chain has, and those draws as (chain, draw, value)."""
        shared = sorted(set.intersection(*(set(chain.kept_draws) for chain in self.chains)))
        return shared, np.array([[chain.kept_draws[draw] for draw in shared] for chain in self.chains])

    @cached_property
    def sums(self) -> Moments:
        if (sums := pooled_moments(self.chains)) is None:
            raise SamplingError(f"The {self.model.field.label} has no draws yet.")
        return sums

    @property
    def started(self) -> bool:
        return any(chain.state.done for chain in self.chains)

    @cached_property
    def field(self) -> tuple[Floats, Floats]:
        mean, sd = field_moments(self.sums, self.model.latent_pairs)
        return mean[: self.model.nodes], sd[: self.model.nodes]

    @cached_property
    def predictor(self) -> tuple[Floats, Floats]:
        projection, design = self.problem.loadings, self.problem.dataset.design
        mean, sd = predictor_moments(self.sums, self.model.latent_pairs, projection, design)
        if self.problem.as_version_1 and self.model.field.spatial and self.draws_per_chain:
            # Its sums can lack a covariance that a row needs. The thinned draws have them all.
            lacking = rows_lacking_pairs(self.model.latent_pairs, projection)
            numbers, fields = self.kept
            first = len(self.hyperparameters)
            coefficients = self.draws[:, numbers, first : first + design.shape[1]]
            sd[lacking] = predictor_sd_of_draws(
                np.concatenate(fields), np.concatenate(coefficients), projection[lacking], design[lacking]
            )
        return mean, sd

    @cached_property
    def spikes(self) -> tuple[Floats, Floats]:
        """The mean of each z_i, and P(|z_i| > 3)."""
        return self.sums.spike / self.sums.count, self.sums.spike_beyond / self.sums.count

    @property
    def spike_positions(self) -> Floats:
        return self.problem.geography.positions[self.model.operator.spike_nodes].mean(axis=1)

    @property
    def cpu_seconds(self) -> float:
        return sum(chain.cpu_seconds for chain in self.chains)

    @property
    def failures(self) -> int:
        return sum(chain.state.failures for chain in self.chains)

    @property
    def cautions(self) -> list[str]:
        """What a reader must know before trusting the results."""
        cautions = [] if self.diagnostics.converged else [self.diagnostics.verdict()]
        if disputed := self._disputed_rows():
            cautions.append(
                f"The chains disagree about whether the response in {rows_named(disputed)} is an error or part of the "
                "field. If it is a mistake, correct it or leave it blank."
            )
        if self.failures > 0.01 * sum(chain.state.done for chain in self.chains):
            cautions.append(
                f"{counted(self.failures, 'proposal')} could not be evaluated in floating point, and part of the "
                "posterior may be cut off. Use a coarser mesh, a lower alpha or order, or a prior against long ranges."
            )
        return cautions

    def _disputed_rows(self) -> list[int]:
        """Return the watched rows that some chains fit and others, under Student t errors, pass over."""
        if self.model.family.name != "student_t" or self.is_approximate:
            return []
        if self.diagnostics.converged or not self.draws_per_chain:
            return []
        watched, data = self.model.watched_rows, self.problem.dataset
        medians = np.median(self.draws[..., -len(watched) :], axis=1)
        sigma = np.median(self.draws[..., self.names.index("sigma")])
        r_hat = self.diagnostics.r_hat[-len(watched) :]
        disputed = (r_hat > _DISPUTED_R_HAT) & (np.ptp(medians, axis=0) > _DISPUTED_GAP * sigma)
        return data.kept[data.fitted][watched[disputed]].tolist()
