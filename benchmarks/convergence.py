"""The CPU time in which chains converge, with every default, on one core: a mesh LMA beside its GRF.

    .venv/bin/python -m benchmarks.convergence PUBLISHED [--seeds N] [--only NAME ...] [--also ANALYSIS.toml ...]

Warm-up counts. Compilation, laying out the model and the evidence do not. The two models take turns under each seed.
"""

import argparse
import math
import statistics
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from benchmarks.published import ON_MESHES, published_examples
from lma_engine import Analysis
from lma_engine.preparation.problem import Problem, prepare
from lma_engine.results.draws import ChainDraws
from lma_engine.results.posterior import Posterior
from lma_engine.runs.stopping import first_goal, next_goal
from lma_engine.sampling.chain import ChainRunner, first_state
from lma_engine.sampling.kernels import load_kernels


class Outcome(NamedTuple):
    seconds: float
    draws: float  # a chain


def converged(problem: Problem, field: str, seed: int) -> Posterior:
    """Run the chains in this process, by the rule that a fit follows."""
    analysis = problem.analysis
    runner = ChainRunner(problem.models[field], analysis.method)
    chains = tuple(ChainDraws(first_state(seed, field, chain, analysis.warmup)) for chain in range(analysis.chains))
    goal = first_goal(problem)
    while True:
        chains = tuple(each.extended(runner.advance(each.state, analysis.warmup + goal, math.inf)) for each in chains)
        posterior = Posterior(problem, field, chains)
        if posterior.diagnostics.converged or goal >= analysis.max_draws:
            return posterior
        goal = min(next_goal(goal, posterior.diagnostics), analysis.max_draws)


def in_turns(fits: list[tuple[Problem, str]], seeds: int) -> list[Outcome]:
    """Return each fit's geometric mean over the seeds."""
    runs = [[converged(problem, field, seed) for problem, field in fits] for seed in range(1, seeds + 1)]
    return [
        Outcome(
            statistics.geometric_mean(posterior.cpu_seconds for posterior in posteriors),
            statistics.geometric_mean(posterior.draws_per_chain for posterior in posteriors),
        )
        for posteriors in zip(*runs, strict=True)
    ]


def print_pair(name: str, fits: list[tuple[Problem, str]], seeds: int) -> float:
    first, second = in_turns(fits, seeds)
    ratio = second.seconds / first.seconds
    cells = [f"{outcome.seconds:.1f} | {outcome.draws:,.0f}" for outcome in (first, second)]
    print(f"| {name} | {fits[0][0].models['grf'].nodes:,} | {' | '.join(cells)} | {ratio:.1f} |", flush=True)
    return ratio


def print_fields(analyses: dict[str, Analysis], seeds: int) -> None:
    print("| data | nodes | GRF, s | draws | LMA, s | draws | LMA ÷ GRF |\n" + "| --- " * 7 + "|")
    ratios = []
    for name, analysis in analyses.items():
        problem = prepare(analysis)
        ratios.append(print_pair(name, [(problem, "grf"), (problem, "lma")], seeds))
    print(f"\nThe geometric mean is {statistics.geometric_mean(ratios):.1f}, and the most {max(ratios):.1f}.\n")


def print_errors(analysis: Analysis, seeds: int) -> None:
    print("| a GRF | nodes | Gaussian errors, s | draws | Student t, s | draws | ratio |\n" + "| --- " * 7 + "|")
    print_pair(
        "argo", [(prepare(analysis.replace(family=family)), "grf") for family in ("gaussian", "student_t")], seeds
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("published", type=Path, help="the folder of worked examples")
    parser.add_argument("--only", nargs="*", default=ON_MESHES, help="of those examples")
    parser.add_argument("--also", nargs="*", default=[], type=Path, help="analysis files, for a table of their own")
    parser.add_argument("--seeds", type=int, default=2)
    arguments = parser.parse_args()
    examples = published_examples(arguments.published)
    load_kernels()
    # Whatever is made once in a process is made here, and so counts against no fit.
    converged(prepare(examples["argo"].replace(warmup=20, max_draws=10)), "lma", 0)
    if arguments.only:
        print_fields({name: examples[name] for name in arguments.only}, arguments.seeds)
    if arguments.also:
        print_fields({str(path): Analysis.from_toml(path) for path in arguments.also}, arguments.seeds)
    if "argo" in arguments.only:
        print_errors(examples["argo"], arguments.seeds)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
