import json
import shutil
import zipfile
from pathlib import Path

import arviz
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import lma_engine as lma
from lma_engine.runs.storage.archive import zipped
from lma_engine.runs.storage.folder import FORMAT_VERSION
from lma_engine.runs.storage.saved import read_run
from lma_engine.runs.storage.writing import as_csv, replacing
from tests.runs.helpers import assert_same_draws, whole_run
from tests.support import survey_analysis

pytestmark = pytest.mark.filterwarnings("ignore::lma_engine.ConvergenceWarning")
RELEASED = sorted((Path(__file__).parent / "released").glob("*/*/"))
WITH_CHAINS = [folder for folder in RELEASED if folder.name != "quick"]


@pytest.fixture(scope="module")
def made(pool, tmp_path_factory):
    folder = tmp_path_factory.mktemp("made")
    return folder, whole_run(survey_analysis(warmup=50, draws=40, folds=2), pool, folder, True)


@pytest.fixture
def copy(made, tmp_path):
    return shutil.copytree(made[0], tmp_path / "run")


@pytest.mark.filterwarnings("ignore:Left 2 rows blank", "ignore:These predictions come from a quick fit")
@pytest.mark.parametrize("folder", RELEASED, ids=lambda folder: f"{folder.parent.name}-{folder.name}")
def test_a_run_saved_by_an_earlier_release_opens_whole(folder):
    """These folders are never made again: what is read from their chains must match the results beside them."""
    run, fits = read_run(folder), lma.open_run(folder)
    summary = json.loads((folder / "summary.json").read_text())
    assert list(fits) == list(summary["fields"])
    for field, fit in fits.items():
        means = {name: line["mean"] for name, line in summary["fields"][field]["parameters"].items()}
        assert fit.summary()["mean"].to_dict() == pytest.approx(means)
        rows, spikes = (pd.read_csv(folder / f"{field}.{name}.csv") for name in ("rows", "spikes"))
        np.testing.assert_allclose(
            fit.rows()[["predictor_mean", "predictor_sd"]], rows[["predictor_mean", "predictor_sd"]]
        )
        np.testing.assert_allclose(fit.spikes(3).z, spikes.z[:3])
        # With terms, the fitted rows leave out the loadings on nodes that are rounding error.
        rounding = 1e-8 if run.problem.terms else 0
        np.testing.assert_allclose(fit.predict().predictor_mean, rows.predictor_mean, atol=rounding)
        if (effects := folder / f"{field}.effects.csv").exists():
            np.testing.assert_allclose(fit.effects()["mean"], pd.read_csv(effects)["mean"], atol=1e-12)
        for key in {"log_evidence", "elpd_loo"} & summary["fields"][field].keys():
            saved = summary["fields"][field][key]
            assert fits.evidence()[key][field] == pytest.approx(np.nan if saved is None else saved, nan_ok=True)
    assert run.comparison.totals("lma")["log_score"] == pytest.approx(
        json.loads((folder / "cv.json").read_text())["fields"]["lma"]["log_score"]
    )


@pytest.mark.parametrize("folder", WITH_CHAINS, ids=lambda folder: f"{folder.parent.name}-{folder.name}")
def test_a_run_saved_by_an_earlier_release_can_draw_more(folder, pool, tmp_path):
    before, copy = read_run(folder), shutil.copytree(folder, tmp_path / "run")
    whole_run(lma.Analysis.from_toml(copy / "analysis.toml").replace(draws=60), pool, copy, resume=True)
    for field, chains in read_run(copy).fit.chains.items():
        for old, new in zip(before.fit.chains[field].each, chains.each, strict=True):
            (kept,), (trace,) = old.pieces, new.pieces
            np.testing.assert_array_equal(trace[: len(kept)], kept)
            assert new.state.draws == new.state.moments.count == 60
            assert np.ptp(trace[len(kept) :, before.fit.posterior(field).varying], axis=0).all()


def test_a_zip_opens_elsewhere_with_its_draws_and_scores_and_can_be_saved_again(made, tmp_path):
    (tmp_path / "run.zip").write_bytes(zipped(made[0], "deep/in/here"))
    opened = read_run(tmp_path / "run.zip")
    assert_same_draws(opened.fit, made[1].fit)
    assert opened.comparison.verdict == made[1].comparison.verdict
    lma.open_run(tmp_path / "run.zip").save(tmp_path / "again")
    assert_same_draws(read_run(tmp_path / "again").fit, made[1].fit)


def test_arviz_summarises_and_plots_the_netcdf_files_as_they_are(made):
    tree = arviz.from_netcdf(made[0] / "lma.nc")
    ours = lma.open_run(made[0])["lma"].summary()
    theirs = arviz.summary(tree, round_to="none")
    for name, own in (("range", "range"), ("beta[depth]", "depth")):
        assert theirs.loc[name, ["mean", "r_hat", "ess_bulk"]].tolist() == pytest.approx(
            ours.loc[own, ["mean", "r_hat", "ess_bulk"]].tolist()
        )
    figure = arviz.plot_trace(tree, backend="matplotlib").viz["figure"].item()
    assert sum(len(axes.lines) for axes in figure.axes) == 4 * len(theirs)
    plt.close(figure)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


@pytest.mark.parametrize("name", ["run.json", "analysis.toml", "checkpoint/lma.npz"])
def test_a_newer_format_is_refused(copy, name):
    if name.endswith(".npz"):
        np.savez(copy / name, header=np.frombuffer(b'{"version": 9}', np.uint8))
    elif name == "run.json":
        edit(copy / name, f'"version": {FORMAT_VERSION}', '"version": 9')
    else:
        edit(copy / name, "version = 1", "version = 9")
    with pytest.raises(lma.InputError, match=r"version (is )?9, and this release reads (up to )?version \d\. Update"):
        read_run(copy)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda run: (run / "checkpoint/lma.npz").write_bytes(b"PK"), "missing or damaged"),
        (lambda run: (run / "checkpoint/grf.npz").write_bytes(b""), "missing or damaged"),
        (lambda run: (run / "checkpoint/space.npz").unlink(), "missing or damaged"),
        (lambda run: (run / "run.json").write_text("[]"), "missing or damaged"),
        (lambda run: edit(run / "analysis.toml", "value ~", "count ~"), "do not match its draws"),
        (lambda run: edit(run / "analysis.toml", "chains = 4", "chains = 3"), "does not match"),
        (lambda run: edit(run / "analysis.toml", "inputs/", "../"), "outside the run's inputs"),
    ],
)
def test_a_damaged_run_is_named(copy, damage, message):
    damage(copy)
    with pytest.raises(lma.InputError, match=message):
        read_run(copy)


def test_no_entry_of_a_zip_lands_outside_its_folder(made, tmp_path):
    (tmp_path / "run.zip").write_bytes(zipped(made[0]))
    with zipfile.ZipFile(tmp_path / "run.zip", "a") as archive:
        archive.writestr(f"run/{'../' * 20}{tmp_path}/escaped.txt", "x")
    with pytest.raises(lma.InputError, match="entry outside"):
        read_run(tmp_path / "run.zip")
    assert not (tmp_path / "escaped.txt").exists()


def test_a_write_that_fails_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "kept").write_text("old")
    with pytest.raises(ZeroDivisionError), replacing(tmp_path / "kept") as file:
        file.write(b"half" * (1 // 0))
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("kept", "old")]


def test_text_in_a_csv_stays_text_and_numbers_stay_numbers():
    table = pd.DataFrame({"=name": ["=1+1", "@x", "-2.5", "+A1", "-", "01001", None], "n": -1.5})
    assert as_csv(table).decode().split() == [
        "'=name,n",
        *(f"{cell},-1.5" for cell in ("'=1+1", "'@x", "-2.5", "'+A1", "-", "01001", "")),
    ]
