"""Quick fits beside converged chains: their accuracy, their evidence and their cost.

    .venv/bin/python -m benchmarks.quick [--cases FOLDER] [--published FOLDER] [--keep FOLDER] [NAME ...]

It runs the samples, each analysis file in --cases, and the examples of benchmarks/published.py. With --keep, the
chains' runs are saved there, and are not made again. A star marks chains whose evidence is approximate, or that
have not converged.
"""

import argparse
import math
import statistics
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.published import published_examples
from lma_engine import Analysis
from lma_engine.results.bayes_factors import bayes_factors
from lma_engine.results.posterior import Posterior
from lma_engine.runs.execution.pool import WorkerPool
from lma_engine.runs.starting import start_run
from lma_explorer.state.examples import EXAMPLES

FIELDS = ("grf", "lma")
HEADINGS = (
    "data",
    "log Bayes factor: chains",
    "quick",
    "shift: GRF, LMA",
    "LMA's sd ÷ exact",
    "warned",
    "quick, CPU s: GRF, LMA",
    "LMA's chains ÷ quick",
)


def fitted(analysis: Analysis, pool: WorkerPool, out: Path | None) -> dict[str, Posterior]:
    run = start_run(analysis.replace(fields=FIELDS), pool, out, cross_validate=False, resume=out is not None)
    if run.follow() or run.error:
        raise run.error or KeyboardInterrupt
    return run.fit.drawn()


def shift(exact: Posterior, quick: Posterior) -> float:
    """Return the root mean square gap of the predictor's mean, in exact sds."""
    mean, sd = exact.predictor
    return math.sqrt(np.mean(((quick.predictor[0] - mean) / sd) ** 2))


def table_line(name: str, exact: dict[str, Posterior], quick: dict[str, Posterior]) -> str:
    (factor,) = bayes_factors(exact)
    (quick_factor,) = bayes_factors(quick)
    is_rough = factor.is_approximate or not all(each.diagnostics.converged for each in exact.values())
    low, high = np.quantile(quick["lma"].predictor[1] / exact["lma"].predictor[1], [0.05, 0.95])
    cells = [
        name,
        f"{factor.estimate.value:z.2f} ± {factor.estimate.error:.2f}" + ("\\*" if is_rough else ""),
        f"{quick_factor.estimate.value:z.2f}",
        ", ".join(f"{shift(exact[field], quick[field]):.2f}" for field in FIELDS),
        f"{low:.2f} to {high:.2f}",
        ", ".join(field.upper() for field in FIELDS if not quick[field].diagnostics.converged),
        ", ".join(f"{quick[field].cpu_seconds:.1f}" for field in FIELDS),
        f"{exact['lma'].cpu_seconds / quick['lma'].cpu_seconds:.1f}",
    ]
    return f"| {' | '.join(cells)} |".replace(" -", " −")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--cases", type=Path)
    parser.add_argument("--published", type=Path)
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    analyses = {f"sample {name}": Analysis.from_toml(each.analysis_file) for name, each in EXAMPLES.items()}
    if arguments.cases:
        analyses |= {path.stem: Analysis.from_toml(path) for path in sorted(arguments.cases.glob("*.toml"))}
    if arguments.published:
        analyses |= published_examples(arguments.published)
    print(f"| {' | '.join(HEADINGS)} |\n" + "| --- " * len(HEADINGS) + "|")
    on_a_mesh = []
    with WorkerPool(arguments.workers) as pool, tempfile.TemporaryDirectory() as scratch:
        for name, analysis in analyses.items():
            if arguments.names and name.split()[-1] not in arguments.names:
                continue
            exact = fitted(analysis, pool, (arguments.keep or Path(scratch)) / name.replace(" ", "_"))
            quick = fitted(analysis.replace(method="quick"), pool, None)
            print(table_line(name, exact, quick), flush=True)
            if exact["lma"].model.operator.continuous:
                on_a_mesh.append(exact["lma"].cpu_seconds / quick["lma"].cpu_seconds)
    if on_a_mesh:
        mean = statistics.geometric_mean(on_a_mesh)
        print(f"\nChains ÷ quick, on {len(on_a_mesh)} meshes: geometric mean {mean:.0f}, least {min(on_a_mesh):.0f}.")


if __name__ == "__main__":
    main()
