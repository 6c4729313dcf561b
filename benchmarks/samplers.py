"""The collapsed sampler beside the paper's, in effective draws per CPU second.

    .venv/bin/python benchmarks/samplers.py ANALYSIS.toml [...] [--seconds N]

Each sampler gets two chains and the same CPU time, on one core, with its warm-up counted. Its figure is the
least bulk effective sample size over the hyperparameters, the coefficients and the watched predictors.
"""

import argparse
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from lma_engine import Analysis, InputError
from lma_engine.problem import prepare
from lma_engine.results.draws import ChainDraws
from lma_engine.results.posterior import Posterior
from lma_engine.sampling.chain import ChainRunner, first_state
from lma_engine.sampling.kernels import load_kernels

WARMUPS = {"collapsed": 500, "gibbs": 2000}


def efficiency(analysis: Analysis, field: str, method: str, seconds: float) -> tuple[float, bool]:
    """Return effective draws per CPU second, and whether the chains had mixed well enough to measure it."""
    problem = prepare(analysis.replace(fields=[field], method=method, warmup=WARMUPS[method]))
    runner, chains = ChainRunner(problem.models[field], method), []
    for chain in range(2):
        state = first_state(analysis.seed, field, chain, WARMUPS[method])
        warm = runner.advance(state, state.warmup, np.inf)
        chains.append(ChainDraws(state).extended(warm).extended(runner.advance(warm.state, 10**9, seconds / 2)))
    posterior = Posterior(problem, field, tuple(chains))
    found = posterior.diagnostics
    return float(found.ess_bulk.min() / posterior.cpu_seconds), bool(found.r_hat.max() < 1.1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("analyses", nargs="+", type=Path)
    parser.add_argument("--seconds", type=float, default=10, help="of sampling, for each sampler and field")
    arguments = parser.parse_args()
    load_kernels()
    print("| analysis | GRF: collapsed ÷ Gibbs | LMA: collapsed ÷ Gibbs | collapsed: GRF ÷ LMA |")
    print("| --- | --- | --- | --- |")
    for path in arguments.analyses:
        analysis, ours, cells = Analysis.from_toml(path), [], []
        for field in ("grf", "lma"):
            ours.append(efficiency(analysis, field, "collapsed", arguments.seconds)[0])
            try:
                papers, mixed = efficiency(analysis, field, "gibbs", arguments.seconds)
                cells.append(f"{ours[-1] / papers:,.0f}{'' if mixed else ' (Gibbs had not mixed)'}")
            except InputError:
                cells.append("not in the paper")
        name = path.parent.name if path.stem == "analysis" else path.stem
        print(f"| {name} | {' | '.join(cells)} | {ours[0] / ours[1]:.1f} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
