"""The forecast of a fit's time, beside the time that it takes, with every default.

    python -m benchmarks.forecast [ANALYSIS.toml ...] [--published FOLDER] [--only NAME ...] [--quick]

With no files it fits the sample data, and with `--published` five published surveys too. It ends with the table of
efforts that these fits suggest, for `lma_engine/runs/cost.py`. A forecast in the course of a run is of its whole
length: the time so far, and the time that it says is left.
"""

import argparse
import time
from collections import defaultdict
from pathlib import Path
from statistics import geometric_mean

import numpy as np

from benchmarks.published import ON_MESHES, published_examples
from lma_engine import Analysis
from lma_engine.runs import cost
from lma_engine.runs.execution.pool import WorkerPool, default_workers
from lma_engine.runs.run import Run
from lma_engine.runs.starting import start_run
from lma_explorer.state.examples import EXAMPLES

SHARES = (0.1, 0.25, 0.5)  # of a run's length, at which its forecast is read

type Suggestions = dict[tuple[str, bool], dict[str, list[float]]]


def followed(analysis: Analysis, pool: WorkerPool) -> tuple[Run, list[float]]:
    """Return the run, and its forecasts at each of the shares over its true length."""
    run = start_run(analysis, pool, None, cross_validate=False)
    start = time.monotonic()
    times, forecasts = [0.0], [run.seconds_left]
    while not run.wait(0.05):
        times.append(time.monotonic() - start)
        forecasts.append(times[-1] + run.seconds_left)
    if run.error:
        raise run.error
    length = time.monotonic() - start
    return run, [float(np.interp(share * length, times, forecasts)) / length for share in SHARES]


def suggest(run: Run, suggestions: Suggestions) -> None:
    analysis = run.problem.analysis
    for posterior in run.fit.drawn().values():
        model = posterior.model
        kind = cost.kind_of(model)
        effort = cost.EFFORTS[kind]
        if analysis.is_quick:
            excess = posterior.cpu_seconds / cost.quick_seconds(model, cost.quick_draws(analysis))
            suggestions[kind]["quick_fit"].append(effort.quick_fit * excess)
            continue
        iterations = sum(chain.state.done for chain in posterior.chains)
        excess = posterior.cpu_seconds / iterations / cost.iteration_seconds(model)
        suggestions[kind]["iteration"].append(effort.iteration * excess)
        suggestions[kind]["draws"].append(analysis.chains * posterior.draws_per_chain)


def print_efforts(suggestions: Suggestions) -> None:
    print("\nEFFORTS = {")
    for kind, effort in cost.EFFORTS.items():
        found = suggestions[kind]
        values = effort._asdict() | {name: geometric_mean(each) for name, each in found.items()}
        spread = "; ".join(f"{name} {min(each):.4g} to {max(each):.4g}" for name, each in found.items())
        print(
            f"    {kind}: Effort({', '.join(f'{float(f"{value:.2g}"):g}' for value in values.values())}),  # {spread}"
        )
    print("}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("analyses", nargs="*", type=Path, default=[each.analysis_file for each in EXAMPLES.values()])
    parser.add_argument("--published", type=Path, metavar="FOLDER")
    parser.add_argument("--only", nargs="+", metavar="NAME")
    parser.add_argument("--quick", action="store_true", help="Time quick fits, and not chains.")
    parser.add_argument("--workers", type=int, default=default_workers(8))
    arguments = parser.parse_args()
    analyses = {
        path.parent.name if path.stem == "analysis" else path.stem: Analysis.from_toml(path)
        for path in arguments.analyses
    }
    if arguments.published:
        analyses |= {name: published_examples(arguments.published)[name] for name in ON_MESHES}
        analyses["argo_t"] = analyses["argo"].replace(family="student_t", fields=["grf"])
    later = [] if arguments.quick else [f"at {share:.0%} of the run" for share in SHARES]
    headings = ["analysis", "nodes", "draws a chain", "CPU seconds", "forecast ÷ truth, before the run", *later]
    print(f"| {' | '.join(headings)} |\n{'| --- ' * len(headings)}|")
    suggestions: Suggestions = defaultdict(lambda: defaultdict(list))
    with WorkerPool(arguments.workers) as pool:
        # The workers load their compiled code during this fit, which is not timed.
        followed(Analysis.from_toml(EXAMPLES["columbus"].analysis_file), pool)
        for name in arguments.only or analyses:
            run, ratios = followed(analyses[name].replace(method="quick") if arguments.quick else analyses[name], pool)
            posteriors = run.fit.drawn().values()
            spent = sum(posterior.cpu_seconds for posterior in posteriors)
            draws = " and ".join(f"{posterior.draws_per_chain:,}" for posterior in posteriors)
            ratios = [cost.expected_cpu_seconds(run.problem) / spent, *ratios[: len(later)]]
            figures = " | ".join(f"{ratio:.2f}" for ratio in ratios)
            print(f"| {name} | {run.problem.geography.nodes:,} | {draws} | {spent:.1f} | {figures} |", flush=True)
            suggest(run, suggestions)
    print_efforts(suggestions)


if __name__ == "__main__":
    main()
