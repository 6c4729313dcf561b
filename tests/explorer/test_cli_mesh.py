import json

import numpy as np
import pytest

from tests.support import SAMPLES, command, survey, survey_analysis


@pytest.fixture
def coarse(tmp_path):
    """Return the file of an analysis whose field has a range of two of its edges."""
    frame = survey(150)
    frame.assign(value=np.sin(2 * frame.x) * np.cos(2 * frame.y) + frame.value / 10).to_csv(tmp_path / "rows.csv")
    settings = {"formula": "value ~ 1", "fields": ["grf"], "method": "quick", "priors": {"range": "fixed(2)"}}
    path = tmp_path / "coarse.toml"
    path.write_text(survey_analysis(tmp_path / "rows.csv", **settings).to_toml(), encoding="utf-8")
    return path


def mesh_check(run):
    checks = json.loads((run / "summary.json").read_text(encoding="utf-8"))["fields"]["grf"]["checks"]
    return next(check for check in checks if check["name"] == "Mesh against range")


def test_a_failed_check_ends_with_the_command_that_passes_it(coarse, tmp_path):
    first = command("fit", coarse, "--out", tmp_path / "run")
    assert "(max_edge) to 0.5 " in mesh_check(tmp_path / "run")["text"]
    offered = next(line for line in first.stdout.splitlines() if "--refine-mesh" in line).split()[1:]
    second = command(*offered)
    assert "max_edge = 0.5" in second.stderr
    assert "comes first" not in second.stderr
    assert mesh_check(tmp_path / "run-refined")["passed"]
    assert "--refine-mesh" not in second.stdout

    again = command("fit", tmp_path / "run-refined/analysis.toml", "--refine-mesh", "--out", tmp_path / "again")
    assert "stays as it is" in again.stderr


def test_with_no_earlier_run_a_quick_fit_finds_the_range(coarse, tmp_path):
    assert "comes first" in command("fit", coarse, "--refine-mesh", "--out", tmp_path / "run").stderr
    assert mesh_check(tmp_path / "run")["passed"]


@pytest.mark.parametrize(("options", "words"), [((), "Areas have no mesh"), (("--resume",), "keeps its mesh")])
def test_the_flag_is_refused_where_it_cannot_apply(options, words, tmp_path):
    done = command("fit", SAMPLES / "columbus/analysis.toml", "--refine-mesh", "--out", tmp_path / "run", *options)
    assert (done.returncode, words in done.stderr, (tmp_path / "run").exists()) == (2, True, False)
