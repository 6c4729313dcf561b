"""The package, installed into a clean environment outside the checkout, runs a fit and the app."""

import json
import os
import subprocess
import sys

import pytest

from tests.browser.serving import serving
from tests.support import ROOT


def run(*line, folder):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(list(map(str, line)), cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.timeout(1500)
@pytest.mark.parametrize("source", ["wheel", pytest.param("git", marks=pytest.mark.slow)])
def test_a_clean_install_fits_and_serves(source, app, tmp_path):
    run(sys.executable, "-m", "venv", "clean", folder=tmp_path)
    python = tmp_path / "clean" / ("Scripts" if os.name == "nt" else "bin") / "python"
    # The wheel gets the pinned versions. The other gets what a user's pip would choose today.
    wanted = [f"git+{ROOT.as_uri()}"]
    if source == "wheel":
        run(python, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", "wheels", ROOT, folder=tmp_path)
        wanted = [*tmp_path.glob("wheels/*.whl"), "--constraint", ROOT / "constraints.txt"]
    run(python, "-m", "pip", "install", "--no-compile", *wanted, folder=tmp_path)

    analysis = run(
        python, "-c", "from lma_explorer.examples import *; print(EXAMPLES['columbus'].analysis_file)", folder=tmp_path
    )
    assert analysis.startswith(str(tmp_path.resolve()))
    run(
        python.with_name("lma-explorer"),
        "fit",
        analysis,
        "--out",
        "run",
        "--draws",
        50,
        "--workers",
        1,
        folder=tmp_path,
    )
    assert json.loads((tmp_path / "run/summary.json").read_text())["fields"]["lma"]["draws"] == 50
    with serving(tmp_path / "data", python=python, cwd=tmp_path, LMA_EXPLORER_WORKERS="1") as served:
        app.open(served.address)
        app.button("Fit both models").click()
        app.until(lambda: app.is_painted("lma"))
        app.page.goto("about:blank")
