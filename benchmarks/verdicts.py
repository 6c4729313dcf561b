"""How often cross-validation gives each verdict, on data simulated from a known field.

    .venv/bin/python benchmarks/verdicts.py areas|points gaussian|spiky [--repeats N]

Each repeat simulates a Gaussian response and runs five folds of both models, under the default priors.
"""

import argparse
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

import lma_engine as lma
from lma_engine.preparation.problem import prepare
from lma_engine.results.folds import make_folds
from lma_engine.runs.execution.pool import WorkerPool, default_workers
from lma_engine.runs.folds_job import FoldsJob
from lma_engine.runs.job import Job
from lma_explorer.state.examples import EXAMPLES

TRUTHS = {
    ("areas", "gaussian"): ("grf", {"kappa": 0.7}),
    ("areas", "spiky"): ("nig", {"kappa": 0.7, "skew": 2.0}),
    ("points", "gaussian"): ("grf", {"range": 5.0}),
    ("points", "spiky"): ("lma", {"range": 5.0, "spikiness": 5.0}),
}


def design(support: str) -> lma.Analysis:
    """Return North Carolina's 100 counties, or 150 random sites on a coarse mesh."""
    settings: dict[str, Any] = {"formula": "response ~ 1", "family": "gaussian", "folds": 5, "chains": 2}
    if support == "areas":
        return lma.Analysis.from_toml(EXAMPLES["nc_sids"].analysis_file).replace(exposure=None, **settings)
    sites = pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (150, 2)), columns=["x", "y"])
    return lma.Analysis(data=sites, crs="none", mesh={"max_edge": 2.5, "cutoff": 1.0}, **settings)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("support", choices=["areas", "points"])
    parser.add_argument("truth", choices=["gaussian", "spiky"])
    parser.add_argument("--repeats", type=int, default=100)
    arguments = parser.parse_args()
    field, parameters = TRUTHS[arguments.support, arguments.truth]
    verdicts: Counter[str | None] = Counter()
    unsettled = 0
    with WorkerPool(default_workers(8)) as pool:
        for seed in range(arguments.repeats):
            truth = {"sd": 1.0, "sigma": 0.3, "Intercept": 0.0} | parameters
            problem = prepare(
                lma.simulate(design(arguments.support), field, truth, seed=seed).analysis.replace(seed=seed)
            )
            job = FoldsJob(Job(problem, pool), make_folds(problem), pool)
            job.wait()
            if job.error:
                raise job.error
            verdicts[job.comparison.differences[0].better] += 1
            unsettled += not all(job.comparison.totals(name)["converged"] for name in problem.models)
    print("| design | truth | repeats | LMA better | no clear difference | GRF better | with a fold not converged |")
    counts = [arguments.repeats, verdicts["lma"], verdicts[None], verdicts["grf"], unsettled]
    print(f"| {arguments.support} | {arguments.truth} | {' | '.join(map(str, counts))} |")


if __name__ == "__main__":
    main()
