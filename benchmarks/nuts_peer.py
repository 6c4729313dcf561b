"""NUTS as a peer: an outside program, run in each of its forms under a cap on CPU time."""

import os
import re
import resource
import signal
import subprocess
from pathlib import Path
from typing import NamedTuple

FORMS = {
    "centred": ["--centred"],
    "non-centred": [],
    "centred, low-rank": ["--centred", "--low-rank"],
    "non-centred, low-rank": ["--low-rank"],
}
_REPORT = re.compile(r"'min_ess': (\d+), 'max_r_hat': ([\d.]+|nan|inf).*cpu ([\d.]+) s, .* second ([\d.]+)")


class Rate(NamedTuple):
    """One sampler's result on one model."""

    per_second: float  # least bulk effective sample size per CPU second; zero if the run did not finish
    r_hat: float


def run_nuts(python: Path, script: Path, case: Path, field: str, form: str, cap: int) -> Rate:
    """The cap covers the program's compilation too. The rate that it reports does not."""
    finished = subprocess.run(
        [python, script, case, field, *FORMS[form]],
        capture_output=True,
        text=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "RAYON_NUM_THREADS": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_CPU, (cap, cap)),
    )
    if finished.returncode in (-signal.SIGKILL, -signal.SIGXCPU):
        return Rate(0.0, float("inf"))
    found = _REPORT.search(finished.stdout)
    if not found:
        raise RuntimeError(f"NUTS failed on {case.name}:\n{finished.stderr[-2000:]}")
    return Rate(float(found[4]), float(found[2]))
