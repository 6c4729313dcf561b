"""How many draws a chain makes before each test of convergence."""

import math

from lma_engine.preparation.problem import Problem
from lma_engine.results.diagnostics import Diagnostics

# The first test comes when the chains have this many draws between them.
_FIRST_TEST = 2000
_FIRST_TEST_OF_A_FOLD = 1000


def first_goal(problem: Problem) -> int:
    analysis, total = problem.analysis, _FIRST_TEST_OF_A_FOLD if problem.fold else _FIRST_TEST
    return analysis.draws or min(math.ceil(total / analysis.chains), analysis.max_draws)


def _shortfalls(found: Diagnostics) -> tuple[float, float]:
    """Return how many times its draws a fit needs, by each test: effective draws grow as n, and R-hat − 1 as 1/n."""
    return found.standard.ess / found.least_ess.min(), (found.r_hat.max() - 1) / (found.standard.r_hat - 1)


def shortfall(found: Diagnostics) -> float:
    """Return how many times its draws a fit seems to need."""
    ratio = max(_shortfalls(found))
    return float(ratio) if math.isfinite(ratio) else 2.0


def next_goal(draws: int, found: Diagnostics) -> int:
    """Aim a little past where the diagnostics should pass."""
    of_draws, of_r_hat = _shortfalls(found)
    # The largest of many R-hats is noisy, so it alone never asks for much more.
    needed = max(of_draws, min(of_r_hat, 1.3))
    growth = min(max(1.1 * needed, 1.2), 1.5) if math.isfinite(of_draws + of_r_hat) else 1.5
    return 100 * math.ceil(draws * growth / 100)
