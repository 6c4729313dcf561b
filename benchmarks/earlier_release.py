"""This checkout's chains beside those of an earlier release: their log M, and their effective draws a second.

    git archive RELEASE | tar x -C FOLDER
    .venv/bin/python -m benchmarks.earlier_release FOLDER ANALYSIS...

A process for each checkout runs the same chains, and the two take turns. Each time is the least of the repeats. Where
rounding has parted two chains, the ratio of their effective draws is mostly chance.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
from pathlib import Path
from typing import Any

REPEATS = 5
# It runs in either checkout, so it uses only names that both have.
_WORKER = """
import json, math, sys, time
import numpy as np
from lma_engine import Analysis
from lma_engine.results.effective_draws import bulk_ess
from lma_engine.sampling.chain import ChainRunner, first_state
try:
    from lma_engine.preparation.problem import prepare
except ImportError:
    from lma_engine.problem import prepare
runners = {}
for line in sys.stdin:
    path, field, draws = json.loads(line)
    if (path, field) not in runners:
        runners[path, field] = ChainRunner(prepare(Analysis.from_toml(path)).models[field], "collapsed")
    runner = runners[path, field]
    runner.advance(first_state(1, field, 0, 200), 20, math.inf)
    target = runner.sampler.target
    log_m = getattr(target, "log_marginal", math.nan)
    start = time.process_time()
    traces = [runner.advance(first_state(1, field, k, 200), 200 + draws, math.inf).trace[200:] for k in range(2)]
    seconds = time.process_time() - start
    print(json.dumps([log_m, float(np.nanmin(bulk_ess(np.array(traces).transpose(2, 0, 1)))), seconds]), flush=True)
"""


def worker_in(checkout: Path) -> subprocess.Popen[str]:
    environment = os.environ | {"PYTHONPATH": str(checkout), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-P", "-c", _WORKER]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment)


def ask(worker: subprocess.Popen[str], *request: Any) -> list[float]:
    assert worker.stdin and worker.stdout
    print(json.dumps(request), file=worker.stdin, flush=True)
    return list(json.loads(worker.stdout.readline()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("release", type=Path)
    parser.add_argument("analyses", type=Path, nargs="+")
    parser.add_argument("--draws", type=int, default=300)
    arguments = parser.parse_args()
    print("| analysis | field | gap in log M | effective draws ÷ the release's | speed ÷ the release's |")
    print("| --- " * 5 + "|")
    ratios = []
    with worker_in(arguments.release.absolute()) as earlier, worker_in(Path(__file__).parents[1]) as ours:
        for path in arguments.analyses:
            for field in ("grf", "lma"):
                request = (str(path.absolute()), field, arguments.draws)
                repeats = [(ask(earlier, *request), ask(ours, *request)) for _ in range(REPEATS)]
                old, new = (min(each, key=lambda reply: reply[2]) for each in zip(*repeats, strict=True))
                ratios.append(old[2] / new[2])
                name = path.parent.name if path.stem == "analysis" else path.stem
                cells = [name, field.upper(), f"{abs(new[0] - old[0]):.0e}", f"{new[1] / old[1]:.2f}"]
                print(f"| {' | '.join(cells)} | {old[2] / new[2]:.2f} |", flush=True)
    print(f"\nSpeed ÷ the release's: geometric mean {statistics.geometric_mean(ratios):.2f}.")


if __name__ == "__main__":
    main()
