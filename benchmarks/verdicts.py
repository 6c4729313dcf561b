"""How often the evidence gives each verdict, on data simulated from a known field.

    .venv/bin/python -m benchmarks.verdicts [--repeats N] [--method quick|collapsed] [areas|points ...]

Each repeat simulates a Gaussian response, and fits both models under the default priors.
"""

import argparse
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

import lma_engine as lma
from lma_engine.preparation.problem import prepare
from lma_engine.results.bayes_factors import bayes_factors
from lma_engine.runs.execution.pool import WorkerPool
from lma_engine.runs.job import Job
from lma_explorer.state.examples import EXAMPLES

TRUTHS: dict[str, dict[str, tuple[str, dict[str, float]]]] = {
    "areas": {
        "Gaussian": ("grf", {"kappa": 0.7}),
        "LMA": ("lma", {"kappa": 0.7}),
        "NIG, skew 2": ("nig", {"kappa": 0.7, "skew": 2.0}),
    },
    "points": {
        "Gaussian": ("grf", {"range": 5.0}),
        "LMA, spikiness 5": ("lma", {"range": 5.0, "spikiness": 5.0}),
    },
}


def design(support: str) -> lma.Analysis:
    """Return North Carolina's 100 counties, or 150 random sites on their default mesh."""
    settings: dict[str, Any] = {"formula": "response ~ 1", "family": "gaussian"}
    if support == "areas":
        return lma.Analysis.from_toml(EXAMPLES["nc_sids"].analysis_file).replace(exposure=None, **settings)
    sites = pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (150, 2)), columns=["x", "y"])
    return lma.Analysis(data=sites, crs="none", **settings)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("supports", nargs="*", default=list(TRUTHS))
    parser.add_argument("--repeats", type=int, default=100)
    parser.add_argument("--method", default="quick", choices=["quick", "collapsed"])
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    print("| design | truth | repeats | LMA | neither | GRF | not settled or converged |\n" + "| --- " * 7 + "|")
    with WorkerPool(arguments.workers) as pool:
        for support in arguments.supports:
            for label, (field, parameters) in TRUTHS[support].items():
                verdicts: Counter[str | None] = Counter()
                unsettled = 0
                for seed in range(arguments.repeats):
                    truth = {"sd": 1.0, "sigma": 0.3, "Intercept": 0.0} | parameters
                    analysis = lma.simulate(design(support), field, truth, seed=seed).analysis
                    # A quick fit's evidence does not rest on its draws.
                    draws = 10 if arguments.method == "quick" else None
                    job = Job(prepare(analysis.replace(seed=seed, method=arguments.method, draws=draws)), pool)
                    job.wait()
                    if job.error:
                        raise job.error
                    verdicts[bayes_factors(job.drawn())[0].better] += 1
                    unsettled += not all(posterior.diagnostics.converged for posterior in job.drawn().values())
                counts = [arguments.repeats, verdicts["lma"], verdicts[None], verdicts["grf"], unsettled]
                print(f"| {support} | {label} | {' | '.join(map(str, counts))} |", flush=True)


if __name__ == "__main__":
    main()
