import json
import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from lma_explorer.state.examples import EXAMPLES
from tests.support import SAMPLES, command, command_in_a_subprocess

COLUMBUS = SAMPLES / "columbus/analysis.toml"


def test_check_prints_what_was_understood():
    facts = json.loads(command("check", COLUMBUS, "--json").stdout)
    assert facts.pop("means") == pytest.approx(
        {"CRIME": 35.129, "Intercept": 1, "INC": 14.375, "HOVAL": 38.436}, abs=1e-3
    )
    assert facts == {
        "rows": 49,
        "rows_used": 49,
        "support": "areas",
        "projection": "planar as given, with no CRS",
        "family": "gaussian",
        "nodes": 49,
        "edges": 115,
        "components": 1,
        "notes": [],
    }


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_example_checks_and_has_its_credit(name):
    checked = command("check", EXAMPLES[name].analysis_file)
    assert checked.returncode == 0
    assert "LMA priors" in checked.stdout
    assert EXAMPLES[name].credit.startswith("Source.")
    assert "Licence." in EXAMPLES[name].credit


def test_a_run_folder_stands_alone_and_says_everywhere_that_it_has_not_converged(tmp_path):
    shutil.copytree(SAMPLES / "hot_spots", tmp_path / "inputs")
    options = ("--chains", 2, "--warmup", 40, "--draws", 30, "--seed", 5, "--fields", "lma")
    done = command("fit", tmp_path / "inputs/analysis.toml", "--out", tmp_path / "run", *options)
    assert done.returncode == 0
    assert "Not converged" in done.stdout
    assert "Note: Expect roughly" in done.stderr
    shutil.rmtree(tmp_path / "inputs")
    run = (tmp_path / "run").rename(tmp_path / "moved")
    assert sorted(path.name for path in run.glob("[!.]*")) == [
        "analysis.toml", "checkpoint", "inputs", "lma.nc", "lma.rows.csv", "lma.spikes.csv", "mesh.json", "run.json",
        "summary.json",
    ]  # fmt: skip
    saved, summary = tomllib.loads((run / "analysis.toml").read_text()), json.loads((run / "summary.json").read_text())
    assert saved["priors"] == dict.fromkeys(["beta", "range", "sd", "spikiness"], "default")
    assert set(saved["mesh"]) == {"max_edge", "outer_edge", "extension", "cutoff", "min_angle"}
    assert (summary["version"], summary["fields"]["lma"]["converged"]) == (1, False)
    assert summary["fields"]["lma"]["cpu_seconds"] > 0
    tree = xr.load_datatree(run / "lma.nc", engine="h5netcdf")
    assert tree.posterior.beta.dims == ("chain", "draw", "term")
    assert (tree.posterior.term.values.tolist(), tree.posterior.attrs["converged"]) == (["Intercept", "canopy"], 0)
    assert tree.field_draws.w.shape == (2, 30, len(json.loads((run / "mesh.json").read_text())["vertices"]))
    assert summary["fields"]["lma"]["parameters"]["tau"]["mean"] == pytest.approx(float(tree.posterior.tau.mean()))

    assert command("fit", run / "analysis.toml", "--out", tmp_path / "again", "--workers", 1).returncode == 0
    np.testing.assert_array_equal(
        xr.load_datatree(tmp_path / "again/lma.nc", engine="h5netcdf").posterior.tau, tree.posterior.tau
    )


def test_a_run_is_replaced_only_when_asked_and_other_files_are_left(tmp_path):
    quick = ("--out", tmp_path, "--warmup", 10, "--draws", 10)
    assert command("fit", COLUMBUS, *quick).returncode == 0
    (tmp_path / "thoughts.txt").write_text("mine")
    refused = command("fit", COLUMBUS, *quick)
    assert (refused.returncode, "--overwrite" in refused.stderr) == (2, True)
    assert command("fit", tmp_path / "analysis.toml", *quick, "--overwrite", "--fields", "grf").returncode == 0
    assert sorted(path.name for path in tmp_path.rglob("[!.]*.*") if "grf." not in path.name) == [
        "analysis.toml", "columbus.gal", "columbus.geojson", "run.json", "space.npz", "summary.json", "thoughts.txt",
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("check", "absent.toml"), "absent.toml"),
        (("check", "bad.toml"), "no column 'nothing'"),
        (("fit", "bad.toml", "--out", "run"), "no column 'nothing'"),
        (("fit", COLUMBUS, "--out", "run", "--fields", "grf,lam"), "Did you mean 'lma'"),
        (("fit", COLUMBUS, "--out", "run", "--draws", 0), "sampler.draws"),
        (("fit", COLUMBUS, "--out", ".", "--overwrite"), "is not a run"),
        (("fit", COLUMBUS, "--out", "bad.toml/run"), "Cannot write"),
        (("fti",), "No such command"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(tmp_path, arguments, message):
    (tmp_path / "bad.toml").write_text(
        f'[data]\npath = "{SAMPLES.as_posix()}/sic2004/stations.csv"\n[model]\nformula = "nothing ~ 1"'
    )
    done = command(*arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert not (tmp_path / "run").exists()


def test_a_server_that_is_given_a_missing_file_exits_with_2_and_no_traceback(tmp_path):
    done = command_in_a_subprocess("absent.toml", "--no-browser", cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert "absent.toml" in done.stderr
    assert "Traceback" not in done.stderr


def test_cv_writes_scores_and_a_verdict_that_do_not_depend_on_the_workers(tmp_path):
    runs = [
        command("cv", COLUMBUS, "--out", tmp_path / str(n), "--draws", 60, "--workers", n, "--fields", "grf,lma,none")
        for n in (1, 2)
    ]
    first, second = (json.loads((tmp_path / f"{n}/cv.json").read_text()) for n in (1, 2))
    assert first["verdict"] == second["verdict"]
    assert first["verdict"] in runs[0].stdout
    assert "has not converged in fold" in first["verdict"]
    assert first["fields"]["lma"]["log_score"] == second["fields"]["lma"]["log_score"]
    assert {"bcvs", "log_score", "crps", "rmse", "mae", "coverage"} <= set(first["fields"]["none"])
    assert list(first["differences"]) == ["lma_minus_grf", "none_minus_grf", "none_minus_lma"]
    rows = pd.read_csv(tmp_path / "1/cv.rows.csv")
    assert (rows.lma_log_score - rows.grf_log_score).sum() == pytest.approx(
        first["differences"]["lma_minus_grf"]["log_score"]
    )
    assert tomllib.loads((tmp_path / "1/analysis.toml").read_text())["cv"] == {"folds": 10, "by": "row"}
    assert (tmp_path / "1/lma.nc").exists()
