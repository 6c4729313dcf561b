"""The package, installed into a clean environment outside the checkout, fits, saves, opens and serves."""

import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from tests.browser.serving import serving
from tests.support import ROOT

UV = (sys.executable, "-m", "uv")
FINDING_A_SAMPLE = "from lma_explorer.state.examples import *; print(EXAMPLES['columbus'].analysis_file)"
OPENING = "import lma_engine; print(len(lma_engine.open_run('run')['lma'].spikes()) > 0)"


def run(*line, folder):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(list(map(str, line)), cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def files_in(folder):
    return {path.relative_to(folder) for path in folder.rglob("[!.]*.*") if path.suffix != ".pyc"}


def install(versions, python, folder):
    if versions == "newest":  # what a user's pip would choose today
        run(python, "-m", "ensurepip", folder=folder)
        run(python, "-m", "pip", "install", "--no-compile", f"git+{ROOT.as_uri()}", folder=folder)
        return
    run(*UV, "build", "--wheel", "--python", python, "--out-dir", "wheels", ROOT, folder=folder)
    pip = (*UV, "pip", "install", "--python", python, "--only-binary", ":all:", *folder.glob("wheels/*.whl"))
    # uv splits a constraint's path at its spaces.
    if versions == "pinned":
        run(*pip, "--constraint", "constraints.txt", folder=ROOT)
    else:
        run(*pip, "--requirement", "pyproject.toml", "--extra", "dask", "--resolution", "lowest-direct", folder=ROOT)
        assert_at_the_floors(json.loads(run(*UV, "pip", "list", "--python", python, "--format", "json", folder=folder)))


def assert_at_the_floors(packages):
    """A floor that no resolver can reach would never be tested."""
    installed = {canonicalize_name(package["name"]): Version(package["version"]) for package in packages}
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"]
    floors = {
        canonicalize_name(requirement.name): Version(bound.version)
        for requirement in map(Requirement, declared)
        for bound in requirement.specifier
        if bound.operator == ">=" and (requirement.marker is None or requirement.marker.evaluate())
    }
    assert {name: installed[name] for name in floors} == floors


def test_the_wheel_holds_every_file_and_finds_its_samples_outside_the_checkout(tmp_path):
    """It borrows this environment's packages. A clean one must compile the sampler, so those tests are slow."""
    run(*UV, "build", "--wheel", "--python", sys.executable, "--out-dir", "wheels", ROOT, folder=tmp_path)
    (wheel,) = tmp_path.glob("wheels/*.whl")
    run(*UV, "pip", "install", "--python", sys.executable, "--no-deps", "--target", ".", wheel, folder=tmp_path)
    assert files_in(tmp_path / "lma_engine") == files_in(ROOT / "lma_engine")
    samples = {Path("sample_data", path) for path in files_in(ROOT / "sample_data")}
    assert files_in(tmp_path / "lma_explorer") == files_in(ROOT / "lma_explorer") | samples
    assert list(tmp_path.glob("bin/lma-explorer*"))
    analysis = Path(run(sys.executable, "-c", FINDING_A_SAMPLE, folder=tmp_path))
    assert analysis.is_relative_to(tmp_path.resolve())
    assert analysis.is_file()


@pytest.mark.slow
@pytest.mark.timeout(1500)
@pytest.mark.parametrize("versions", ["pinned", "lowest", "newest"])
def test_a_clean_install_fits_and_serves(versions, app, tmp_path):
    run(sys.executable, "-m", "venv", "--without-pip", "clean", folder=tmp_path)
    python = tmp_path / "clean" / ("Scripts" if os.name == "nt" else "bin") / "python"
    command = python.with_name("lma-explorer")
    install(versions, python, tmp_path)

    analysis = run(python, "-c", FINDING_A_SAMPLE, folder=tmp_path)
    assert analysis.startswith(str(tmp_path.resolve()))
    run(command, "fit", analysis, "--out", "run", "--draws", 50, "--workers", 1, folder=tmp_path)
    assert json.loads((tmp_path / "run/summary.json").read_bytes())["fields"]["lma"]["draws"] == 50
    if versions != "pinned":  # the other tests do this with the pinned versions
        assert run(python, "-c", OPENING, folder=tmp_path) == "True"
        assert "--scheduler" in run(command, "cv", "--help", folder=tmp_path)
        run(command, "report", "run", folder=tmp_path)
        run(command, "export", "run", "--out", "layers", folder=tmp_path)
        assert {"layers.gpkg", "layers.tif"} < {path.name for path in (tmp_path / "layers").iterdir()}
    with serving(tmp_path / "data", python=python, cwd=tmp_path, LMA_EXPLORER_WORKERS="1") as served:
        app.open(served.address)
        app.button("Fit both models").click()
        app.until(lambda: app.is_painted("lma"))
        app.page.goto("about:blank")
