"""A small fit, from the command to its exit, beside a bare import of the libraries that it needs.

    python -m benchmarks.start_up [ANALYSIS.toml] [--repeats N]

The libraries are found by running the fit once. The programs then take turns, and each figure is a best time.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from importlib.metadata import packages_distributions
from pathlib import Path

import numpy as np

from benchmarks.whole_fits import SAMPLES, timed
from lma_engine.sampling.kernels import load_kernels

_LISTS_ITS_MODULES = """
import atexit, sys
from lma_explorer.cli import main
atexit.register(lambda: print(*sys.modules))
main()
"""


def libraries_of(command: list[str]) -> list[str]:
    """Return the libraries that the command imports, with those parts of SciPy that it uses."""
    done = subprocess.run([sys.executable, "-c", _LISTS_ITS_MODULES, *command], check=True, capture_output=True)
    modules = [name.split(".") for name in done.stdout.decode().splitlines()[-1].split()]
    installed = packages_distributions().keys() - {"lma_engine", "lma_explorer"}
    wanted = [parts for parts in modules if parts[0] in installed and len(parts) <= 1 + (parts[0] == "scipy")]
    return sorted(".".join(parts) for parts in wanted if not parts[-1].startswith("_"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("analysis", nargs="?", type=Path, default=SAMPLES / "columbus/analysis.toml")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    load_kernels()
    with tempfile.TemporaryDirectory() as folder:
        command = ["fit", str(arguments.analysis), "--out", folder, "--overwrite"]
        libraries = libraries_of(command)
        programs = {
            "importing the libraries": ["-c", f"import {', '.join(libraries)}"],
            "`lma-explorer fit`": ["-m", "lma_explorer", *command],
            "`lma.fit`": ["-c", f"import lma_engine as lma; lma.fit({str(arguments.analysis)!r})"],
        }
        rounds = [[timed(*program) for program in programs.values()] for _ in range(arguments.repeats)]
    best = np.min(rounds, axis=0)
    print("| program | wall s | CPU s | wall ÷ the imports' |\n| --- | --- | --- | --- |")
    for name, (wall, cpu) in zip(programs, best, strict=True):
        print(f"| {name} | {wall:.2f} | {cpu:.2f} | {wall / best[0, 0]:.2f} |")
    print(f"\nThe load was {os.getloadavg()[0]:.1f}. The libraries: {', '.join(libraries)}")


if __name__ == "__main__":
    main()
