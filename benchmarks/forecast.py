"""The app's forecast of a fit's time, beside the time that it takes.

python -m benchmarks.forecast [ANALYSIS.toml ...]
"""

import argparse
from pathlib import Path

from lma_engine import Analysis
from lma_engine.preparation.problem import prepare
from lma_engine.runs.cost import expected_cpu_seconds
from lma_engine.runs.execution.pool import WorkerPool, default_workers
from lma_engine.runs.job import Job
from lma_explorer.state.examples import EXAMPLES


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("analyses", nargs="*", type=Path, default=[each.analysis_file for each in EXAMPLES.values()])
    print("| analysis | draws a chain | CPU seconds | forecast ÷ those |\n| --- | --- | --- | --- |")
    with WorkerPool(default_workers(8)) as pool:
        for path in parser.parse_args().analyses:
            job = Job(problem := prepare(Analysis.from_toml(path)), pool)
            job.wait()
            spent = sum(posterior.cpu_seconds for posterior in job.drawn().values())
            draws = " and ".join(f"{posterior.draws_per_chain:,}" for posterior in job.drawn().values())
            name = path.parent.name if path.stem == "analysis" else path.stem
            print(f"| {name} | {draws} | {spent:.1f} | {expected_cpu_seconds(problem) / spent:.1f} |", flush=True)


if __name__ == "__main__":
    main()
