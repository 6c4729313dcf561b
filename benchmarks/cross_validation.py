"""What ten folds cost, beside the fit to all rows in the same run.

.venv/bin/python benchmarks/cross_validation.py ANALYSIS.toml [...]
"""

import sys
from pathlib import Path

from lma_engine import Analysis
from lma_engine.preparation.problem import prepare
from lma_engine.results.folds import make_folds
from lma_engine.runs.execution.pool import WorkerPool, default_workers
from lma_engine.runs.folds_job import FoldsJob
from lma_engine.runs.job import Job


def main() -> None:
    print("| analysis | GRF: ten folds ÷ one fit | LMA | both |\n| --- | --- | --- | --- |")
    with WorkerPool(default_workers(16)) as pool:
        for path in map(Path, sys.argv[1:]):
            problem = prepare(Analysis.from_toml(path).replace(folds=10, fields=["grf", "lma"]))
            job = FoldsJob(Job(problem, pool), make_folds(problem), pool)
            job.wait()
            if job.error:
                raise job.error
            folds = [job.comparison.totals(field)["cpu_seconds"] for field in problem.models]
            fits = [job.fit.posterior(field).cpu_seconds for field in problem.models]
            ratios = [folds[0] / fits[0], folds[1] / fits[1], sum(folds) / sum(fits)]
            name = path.parent.name if path.stem == "analysis" else path.stem
            print(f"| {name} | {' | '.join(f'{ratio:.1f}' for ratio in ratios)} |", flush=True)


if __name__ == "__main__":
    main()
