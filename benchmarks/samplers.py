"""The collapsed sampler beside the paper's and beside NUTS, in effective draws per CPU second, on one core.

    .venv/bin/python -m benchmarks.samplers CASES [--nuts-python PYTHON] [--cap SECONDS] [--record FILE]

The figure is the least bulk effective sample size over the hyperparameters, the coefficients and the predictor at 200
rows. Warm-up counts; compilation and laying out the model do not. The collapsed sampler and NUTS each make four chains
of 1,000 draws. The paper's sampler makes two, for a set time. One fit of a small model is over too soon to be measured
well, so the collapsed sampler's two fields take turns under several seeds, and its figure is their geometric mean.
"""

import argparse
import dataclasses
import json
import math
import statistics
import time
import tomllib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.nuts_peer import FORMS, Rate, run_nuts
from lma_engine import Analysis
from lma_engine.preparation.problem import Problem, prepare
from lma_engine.results.draws import ChainDraws
from lma_engine.results.posterior import Posterior
from lma_engine.sampling.chain import ChainRunner, first_state
from lma_engine.sampling.kernels import load_kernels

FIELDS = ("grf", "lma")
PAPERS_STUDIES = ("columbus", "slovenia", "gambia", "lagos")
MIXED = 1.05  # a peer whose R-hat is above this has not converged
MOST_SEEDS, SECONDS_FOR_SEEDS = 12, 40


class Line(NamedTuple):
    case: str
    field: str
    on_mesh: bool
    ours: Rate
    gibbs: Rate | None
    nuts: dict[str, Rate]  # by form

    @property
    def best_form(self) -> str | None:
        """The fastest of those that converged, or else of those that finished."""
        finished = [form for form, rate in self.nuts.items() if rate.per_second]
        return max(finished, key=lambda form: (self.nuts[form].r_hat <= MIXED, self.nuts[form]), default=None)


def watching(analysis: Analysis) -> Problem:
    problem = prepare(analysis.replace(fields=list(FIELDS)))
    for field, model in problem.models.items():
        rows = np.unique(np.linspace(0, len(model.rows.response) - 1, 200).astype(int))
        problem.models[field] = dataclasses.replace(model, watched_rows=rows)
    return problem


def measure(problem: Problem, field: str, seed: int, chains: int, draws: int, seconds: float = math.inf) -> Rate:
    analysis = problem.analysis
    runner, made = ChainRunner(problem.models[field], analysis.method), []
    for chain in range(chains):
        state = first_state(seed, field, chain, analysis.warmup)
        warm = runner.advance(state, state.warmup, math.inf)
        rest = runner.advance(warm.state, state.warmup + draws, seconds / chains)
        made.append(ChainDraws(state).extended(warm).extended(rest))
    posterior = Posterior(problem, field, tuple(made))
    found = posterior.diagnostics
    return Rate(float(found.ess_bulk.min() / posterior.cpu_seconds), float(found.r_hat.max()))


def our_rates(analysis: Analysis) -> dict[str, Rate]:
    problem, repeats, deadline = watching(analysis), list[dict[str, Rate]](), time.process_time() + SECONDS_FOR_SEEDS
    while len(repeats) < MOST_SEEDS and time.process_time() < deadline:
        repeats.append({field: measure(problem, field, len(repeats) + 1, 4, 1000) for field in FIELDS})
    rates = {field: [repeat[field] for repeat in repeats] for field in FIELDS}
    return {
        field: Rate(statistics.geometric_mean(rate.per_second for rate in each), max(rate.r_hat for rate in each))
        for field, each in rates.items()
    }


def nuts_runs(case: Path, field: str, arguments: argparse.Namespace) -> dict[str, Rate]:
    """Run each form that is not on record. NUTS takes hours over all the cases, so a record lets it be run in parts."""
    record = (
        json.loads(arguments.record.read_text(encoding="utf-8"))
        if arguments.record and arguments.record.exists()
        else {}
    )
    keys = {form: f"{case.stem}, {field}, {form}" for form in FORMS}
    for form, key in keys.items():
        if key not in record and arguments.nuts_python:
            script = arguments.nuts or case.parents[1] / "reference" / "nuts.py"
            record[key] = run_nuts(arguments.nuts_python, script, case, field, form, arguments.cap)
            if arguments.record:
                arguments.record.write_text(json.dumps(record, indent=1), encoding="utf-8")
    return {form: Rate(*record[key]) for form, key in keys.items() if key in record}


def compare(case: Path, arguments: argparse.Namespace) -> Iterator[Line]:
    analysis, written = Analysis.from_toml(case), tomllib.loads(case.read_text(encoding="utf-8"))
    for field, ours in our_rates(analysis).items():
        gibbs = None
        if case.stem in PAPERS_STUDIES:
            problem = watching(analysis.replace(method="gibbs", warmup=1000))
            gibbs = measure(problem, field, 1, 2, 10**9, arguments.seconds)
        nuts = nuts_runs(case, field, arguments) if "priors" in written else {}
        yield Line(case.stem, field, "x" in written["data"], ours, gibbs, nuts)


def rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):,g}"


def against(ours: Rate, peer: Rate) -> str:
    return rounded(ours.per_second / peer.per_second) + ("" if peer.r_hat <= MIXED else " (not converged)")


def print_line(line: Line) -> None:
    form = line.best_form
    nuts = against(line.ours, line.nuts[form]) if form else "capped" if line.nuts else ""
    cells = [line.case, line.field.upper(), rounded(line.ours.per_second), f"{line.ours.r_hat:.3f}"]
    cells += [against(line.ours, line.gibbs) if line.gibbs else "", nuts, form or ""]
    cells.append(f"{sum(rate.per_second > 0 for rate in line.nuts.values())} of {len(line.nuts)}" * bool(line.nuts))
    print(f"| {' | '.join(cells)} |", flush=True)


def print_summary(title: str, ratios: Iterable[float], target: str, is_met: Callable[[float, float], bool]) -> None:
    """`is_met` takes the geometric mean and the least."""
    if values := list(ratios):
        mean, least, most = (each(values) for each in (statistics.geometric_mean, min, max))
        cells = [title, str(len(values)), *map(rounded, (mean, least, most)), target]
        print(f"| {' | '.join(cells)} | {'met' if is_met(mean, least) else 'short'} |")


def print_cost(title: str, ratios: Iterable[float], most: float) -> None:
    print_summary(title, ratios, f"at most {most}", lambda mean, _: mean <= most)


def summarise(lines: list[Line]) -> None:
    ours = {(line.case, line.field): line.ours.per_second for line in lines}
    peers = [(line.ours.per_second, line.nuts[line.best_form]) for line in lines if line.best_form]
    print("\n| ratio | count | geometric mean | least | most | target | |\n" + "| --- " * 7 + "|")
    converged = [(rate, peer) for rate, peer in peers if peer.r_hat <= MIXED]
    for which, pairs in (("finished", peers), ("converged", converged)):
        ratios = (rate / peer.per_second for rate, peer in pairs)
        title = f"÷ NUTS, where it {which}"
        print_summary(title, ratios, "100; least 8", lambda mean, least: mean >= 100 and least >= 8)
    ratios = (line.ours.per_second / line.gibbs.per_second for line in lines if line.gibbs)
    print_summary("÷ the paper's", ratios, "least 10", lambda _, least: least >= 10)
    for space, on_mesh, most in (("mesh", True, 6), ("graph", False, 3)):
        cases = dict.fromkeys(line.case for line in lines if line.on_mesh == on_mesh)
        print_cost(f"GRF ÷ LMA, on a {space}", (ours[case, "grf"] / ours[case, "lma"] for case in cases), most)
    for (case, field), rate in ours.items():
        if defaults := ours.get((f"{case}_defaults", field)):
            print_cost(f"explicit ÷ default priors: {case}, {field.upper()}", [rate / defaults], 3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", type=Path, help="a folder of analysis files")
    parser.add_argument("--nuts-python", type=Path, help="a Python with pymc, nutpie, formulaic and matplotlib")
    parser.add_argument("--nuts", type=Path, help="the NUTS program; by default, CASES/../reference/nuts.py")
    parser.add_argument("--cap", type=int, default=200, help="CPU seconds for each run of NUTS")
    parser.add_argument("--record", type=Path, help="a JSON file in which runs of NUTS are kept, and from which reused")
    parser.add_argument("--seconds", type=float, default=6, help="of sampling, for each run of the paper's sampler")
    arguments = parser.parse_args()
    load_kernels()
    print("| case | field | per second | R-hat | ÷ the paper's | ÷ NUTS | its best form | forms that finished |")
    print("| --- " * 8 + "|")
    lines = []
    for case in sorted(arguments.cases.resolve().glob("*.toml")):
        for line in compare(case, arguments):
            lines.append(line)
            print_line(line)
    summarise(lines)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
