"""Six narrow peaks among 3,000 sites: whether a fit with every default lists them first, and how soon.

    .venv/bin/python -m benchmarks.peaks [--seeds N] [--workers N]

The data are simulated: a smooth surface, peaks that stand 16 error sds above it, and errors.
"""

import argparse
import time

import numpy as np
import pandas as pd

import lma_engine as lma
from lma_engine.arrays import Floats

SITES = 3000
PEAKS = 6
ERROR_SD = 0.25
HEIGHT = 16 * ERROR_SD
WIDTH = 1.0  # the sd of a peak's bell. The square's side is 100, so a site's nearest neighbour is about 0.9 away.
_WAVES = 200
_LENGTH_SCALE = 15.0


def surface_with_peaks(seed: int) -> tuple[pd.DataFrame, Floats]:
    """Return the rows, and the peaks' places. Each peak is centred on a site."""
    rng = np.random.default_rng(seed)
    places = rng.uniform(0, 100, (SITES, 2))
    phases = places @ rng.normal(0, 1 / _LENGTH_SCALE, (2, _WAVES)) + rng.uniform(0, 2 * np.pi, _WAVES)
    smooth = np.cos(phases).sum(axis=1) * np.sqrt(2 / _WAVES)
    peaks = places[:PEAKS]
    squares = ((places[:, None] - peaks) ** 2).sum(axis=2)
    value = smooth + HEIGHT * np.exp(-squares / (2 * WIDTH**2)).sum(axis=1) + rng.normal(0, ERROR_SD, SITES)
    return pd.DataFrame({"x": places[:, 0], "y": places[:, 1], "value": value}), peaks


def peaks_at_the_top(spikes: pd.DataFrame, peaks: Floats) -> int:
    """Return how many of the peaks are near one of the list's first lines, of which there are as many as peaks."""
    top = spikes[["x", "y"]].to_numpy()[:PEAKS]
    return int((np.linalg.norm(top[:, None] - peaks, axis=2) < 2 * WIDTH).any(axis=0).sum())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    print("| seed | method | wall s | peaks at the top | likely spikes | converged |\n" + "| --- " * 6 + "|")
    for seed in range(1, arguments.seeds + 1):
        rows, peaks = surface_with_peaks(seed)
        for method in ("quick", "collapsed"):
            started = time.monotonic()
            analysis = lma.Analysis(data=rows, formula="value ~ 1", x="x", y="y", method=method)
            fit = lma.fit(analysis, workers=arguments.workers)["lma"]
            seconds = time.monotonic() - started
            spikes = fit.likely_spikes()
            cells = [seed, method, round(seconds)]
            cells += [peaks_at_the_top(spikes, peaks), len(spikes), fit.converged]
            print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main()
