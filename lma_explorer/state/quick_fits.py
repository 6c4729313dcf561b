"""When the app makes a quick fit of its own accord: as a preview of the chains, or live."""

from lma_engine.analysis.description import Analysis
from lma_engine.preparation.problem import Problem
from lma_engine.runs.cost import expected_cpu_seconds
from lma_engine.runs.execution.fair_queue import TURN_SECONDS
from lma_engine.runs.settings import OPEN_ENDED, Change, changes_between, with_settings

# Chains with fewer iterations than this, in all, have ended by the time that a preview would show.
_FEWEST_ITERATIONS_TO_PREVIEW = 1500
_OF_THE_SAMPLER = ("method", "chains", "warmup", *OPEN_ENDED)


def as_quick(problem: Problem) -> Problem:
    return with_settings(problem, method="quick", chains=Analysis.chains, draws=None)


def is_quick(problem: Problem) -> bool:
    return problem.analysis.method == "quick"


def fits_in_a_turn(problem: Problem) -> bool:
    """A quick fit cannot be interrupted, so a long one would keep a worker from everyone else."""
    return expected_cpu_seconds(as_quick(problem)) < TURN_SECONDS


def deserves_a_preview(problem: Problem) -> bool:
    analysis = problem.analysis
    iterations = analysis.chains * (analysis.warmup + (analysis.draws or analysis.max_draws))
    return not is_quick(problem) and iterations >= _FEWEST_ITERATIONS_TO_PREVIEW and fits_in_a_turn(problem)


def alters_a_quick_fit(change: Change) -> bool:
    return change.key not in _OF_THE_SAMPLER


def changes_of_model(old: Problem, new: Problem) -> list[Change]:
    return list(filter(alters_a_quick_fit, changes_between(old, new)))
