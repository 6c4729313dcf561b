"""The docs' code and commands are run as they are written."""

import json
import math
import re
import shlex
import subprocess

import matplotlib.pyplot as plt
import pytest

from tests.support import ROOT, SAMPLES, command, printed_by

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Servers, clusters, installs and benchmarks do not end soon, or at all. The first three have tests of their own.
ENDS_SOON = re.compile(r"(?m)^\./run (check|fit|cv|compare|predict|report|export) ")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.S)


def run(*line, folder):
    done = subprocess.run(line, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def script_of(page):
    return "".join(filter(ENDS_SOON.search, blocks(page, "sh")))


def follow(page, folder):
    """Run a page's commands: those of `./run` in this process, and whatever lies between them in a shell."""
    printed = ""
    for part in re.split(r"(?m)^(\./run .*)\n", script_of(page)):
        if part.startswith("./run "):
            done = command(*shlex.split(part, comments=True)[1:], cwd=folder)
            assert done.returncode == 0, done.stderr
            printed += done.stdout
        else:
            printed += run("bash", "-ec", part, folder=folder)
    return printed


@pytest.fixture
def checkout(tmp_path):
    """A stand-in for a checkout."""
    (tmp_path / "sample_data").symlink_to(SAMPLES)
    return tmp_path


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_the_python_runs(page):
    assert printed_by("".join(blocks(page, "python")), ROOT)


def test_the_notebook_runs():
    plt.switch_backend("agg")
    cells = json.loads((ROOT / "examples/sids.ipynb").read_text(encoding="utf-8"))["cells"]
    script = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    printed = printed_by(script, ROOT / "examples")
    assert "Are the tails heavy?" in printed
    assert "standard error" in printed
    plt.close("all")


@pytest.mark.parametrize(
    "place", ["here", pytest.param("a clean clone", marks=[pytest.mark.slow, pytest.mark.timeout(1800)])]
)
def test_the_tutorial_gives_what_it_says(place, checkout):
    page = ROOT / "docs/tutorial.md"
    if place == "here":
        printed = follow(page, checkout)
    else:
        run("git", "clone", ROOT, "clone", folder=checkout)
        checkout /= "clone"
        printed = run("bash", "-ec", script_of(page), folder=checkout)
    assert "506 areas" in printed
    assert printed.count("Converged") == 4  # two models, each fitted and then resumed
    for finding in ("heavy? Yes.", "matter? Yes", "\nThe LMA predicts better than the GRF", "It looks like the field"):
        assert finding in printed
    summary = json.loads((checkout / "study/run/summary.json").read_text())
    assert summary["evidence"]["lma_over_grf"]["log_bayes_factor"] > math.log(1e20)
    assert len(summary["fields"]["lma"]["likely_spikes"]) == pytest.approx(8, abs=2)
    rooms = [field["parameters"]["RM"]["mean"] for field in summary["fields"].values()]
    assert rooms == pytest.approx([0.25, 0.30], abs=0.01)
    for field in summary["fields"].values():
        assert field["parameters"]["CRIM"]["q975"] < 0 < field["parameters"]["RM"]["q025"]
    assert (checkout / "study/run/report.html").exists()
    assert (checkout / "study/layers/layers.gpkg").exists()


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page.stem != "tutorial" and script_of(page)],
    ids=lambda page: page.name,
)
def test_the_commands_run(page, checkout):
    assert follow(page, checkout)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_scripts_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors_of(path), anchor
    for folder, name in re.findall(r"\b(benchmarks|apps|scripts)[./](?!md)(\w+)", text):
        assert list((ROOT / folder).glob(f"{name}*")), name


def anchors_of(path):
    headings = re.findall(r"(?m)^#+ (.*)$", path.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}
