"""Whole fits from the command line, with every default and two workers, timed from the command to its exit.

    .venv/bin/python -m benchmarks.whole_fits [ANALYSIS.toml ...] [--compile]

With no files it fits the sample data. `--compile` first times the compilation, in an empty cache.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from lma_engine.sampling.kernels import load_kernels

SAMPLES = Path(__file__).parents[1] / "sample_data"


def timed(*arguments: str | Path, **environment: str) -> tuple[float, float]:
    """Return the wall seconds of a run of Python, and the CPU seconds of all its processes."""
    start, before = time.monotonic(), resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=os.environ | environment)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.monotonic() - start, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("analyses", nargs="*", type=Path, default=sorted(SAMPLES.glob("*/analysis.toml")))
    parser.add_argument("--compile", action="store_true")
    arguments = parser.parse_args()
    load_kernels()
    print(
        "| analysis | wall s | CPU s | of which sampling: GRF, LMA | converged | load before |\n" + "| --- " * 6 + "|"
    )
    with tempfile.TemporaryDirectory() as folder:
        if arguments.compile:
            script = "from lma_engine.sampling.kernels import load_kernels; load_kernels()"
            load, (wall, cpu) = os.getloadavg()[0], timed("-c", script, NUMBA_CACHE_DIR=folder)
            print(f"| the first compilation | {wall:.1f} | {cpu:.1f} | | | {load:.1f} |", flush=True)
        for number, path in enumerate(arguments.analyses):
            run, load = Path(folder) / str(number), os.getloadavg()[0]
            wall, cpu = timed("-m", "lma_explorer", "fit", path, "--out", run, "--workers", "2")
            fields = json.loads((run / "summary.json").read_text(encoding="utf-8"))["fields"].values()
            sampling = ", ".join(f"{field['cpu_seconds']:.1f}" for field in fields)
            converged = "yes" if all(field["converged"] for field in fields) else "no"
            name = path.parent.name if path.stem == "analysis" else path.stem
            print(f"| {name} | {wall:.1f} | {cpu:.1f} | {sampling} | {converged} | {load:.1f} |", flush=True)


if __name__ == "__main__":
    main()
