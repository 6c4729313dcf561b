"""What an effective draw costs as terms add hyperparameters, beside the same data's model with the field alone.

.venv/bin/python -m benchmarks.terms [--fields grf,lma] [--seeds 3] [DESIGN ...]

The data are simulated, and hold every effect. The cost is CPU time, warm-up included, over the smallest bulk effective
sample size of any hyperparameter.
"""

import argparse
import math
import statistics

import geopandas
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from lma_engine import Analysis
from lma_engine.preparation.problem import prepare
from lma_engine.results.draws import ChainDraws
from lma_engine.results.posterior import Posterior
from lma_engine.sampling.chain import ChainRunner, first_state
from lma_engine.sampling.kernels import load_kernels
from lma_explorer.state.examples import EXAMPLES

CHAINS, WARMUP, DRAWS, ROWS = 4, 500, 1000, 1500
FIVE_MORE = "s(depth) + (1 | gear) + (1 | observer) + ar1(year)"
NINE_MORE = "s(depth) + s(wind) + (1 | gear) + (1 + wind | observer) + ar1(year) + rw1(month)"
FORMULAS = ("depth", FIVE_MORE, NINE_MORE)
DESIGNS = ("gaussian-mesh", "gaussian-graph", "poisson-mesh", "poisson-graph", "binary-groups")


def survey(design: str) -> tuple[pd.DataFrame, dict[str, object]]:
    """Return rows at 300 sites or in North Carolina's counties, and the analysis's other arguments."""
    rng = np.random.default_rng(0)
    arguments: dict[str, object] = {"crs": "none"}
    places = rng.uniform(0, 10, (300, 2))
    frame = pd.DataFrame(places[np.arange(ROWS) % 300], columns=["x", "y"])
    if design.endswith("graph"):
        counties = geopandas.read_file(Analysis.from_toml(EXAMPLES["nc_sids"].analysis_file).data)
        chosen = counties.iloc[np.arange(ROWS) % len(counties)]
        frame = pd.DataFrame(
            3 * chosen.geometry.representative_point().get_coordinates().to_numpy(), columns=["x", "y"]
        )
        frame["NAME"] = chosen["NAME"].to_numpy()
        arguments = {"shapes": counties, "id": "NAME"}
    waves = rng.normal(0, 0.7, (2, 20))
    level = np.cos(frame[["x", "y"]].to_numpy() @ waves + np.arange(20)).sum(axis=1) / 5
    frame["depth"], frame["wind"] = rng.normal(size=(2, ROWS))
    level += 0.5 * np.sin(1.5 * frame["depth"]) + 0.2 * frame["wind"] ** 2
    for name, count in (("gear", 8), ("observer", 40), ("year", 15), ("month", 12)):
        frame[name] = rng.integers(count, size=ROWS)
        level += rng.normal(0, 0.3, count)[frame[name]]
    level += rng.normal(0, 0.15, 40)[frame["observer"]] * frame["wind"]
    if design == "binary-groups":
        frame["household"] = np.arange(ROWS) // 3
        frame["value"] = (rng.logistic(size=ROWS) < level + rng.normal(0, 1.2, ROWS)[frame["household"]]).astype(int)
        return frame, arguments
    if design.startswith("poisson"):
        frame["value"] = rng.poisson(np.exp(1 + level + rng.normal(0, 0.3, ROWS)))
        return frame, arguments | {"family": "poisson", "nugget": True}
    return frame.assign(value=level + rng.normal(0, 0.5, ROWS)), arguments


def cost(analysis: Analysis, field: str, seed: int) -> tuple[int, float, str]:
    """Return the number of hyperparameters, the CPU milliseconds of an effective draw, and the slowest's name."""
    problem = prepare(analysis.replace(fields=[field], warmup=WARMUP))
    runner = ChainRunner(problem.models[field], "collapsed")
    starts = [first_state(seed, field, chain, WARMUP) for chain in range(CHAINS)]
    chains = tuple(ChainDraws(start).extended(runner.advance(start, WARMUP + DRAWS, math.inf)) for start in starts)
    posterior = Posterior(problem, field, chains)
    found = posterior.diagnostics
    least, slowest = min(
        (ess, name) for ess, name in zip(found.ess_bulk, found.names, strict=True) if name in problem.parameters
    )
    return len(posterior.model.priors), 1000 * posterior.cpu_seconds / least, slowest


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=DESIGNS)
    parser.add_argument("--fields", default="grf")
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    load_kernels()
    print("| data | field | hyperparameters | ms an effective draw | ratio | slowest |\n" + "| --- " * 6 + "|")
    for design in arguments.designs:
        frame, others = survey(design)
        formulas = FORMULAS
        if design == "binary-groups":
            formulas = ("depth", "depth + (1 | household)", f"(1 | household) + {FIVE_MORE}")
        for field in arguments.fields.split(","):
            first = None
            for formula in formulas:
                analysis = Analysis(data=frame, formula=f"value ~ {formula}", **others)  # type: ignore[arg-type]
                counts, costs, slowest = zip(
                    *(cost(analysis, field, seed + 1) for seed in range(arguments.seeds)), strict=True
                )
                milliseconds = statistics.geometric_mean(costs)
                first = first or milliseconds
                cells = [design, field.upper(), counts[0], f"{milliseconds:.2f}", f"{milliseconds / first:.1f}"]
                print("| " + " | ".join(map(str, [*cells, statistics.mode(slowest)])) + " |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
