"""The Python interface, as a user meets it."""

import subprocess
import sys
import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import lma_engine as lma
from tests.support import SAMPLES, command, sample, survey, survey_analysis

SCRIPT = """
import sys
import pandas as pd
import lma_engine as lma

frame = pd.read_csv(sys.argv[1]).head(60)
analysis = lma.Analysis(data=frame, formula="catch ~ canopy", family="poisson", exposure="nights", warmup=60, draws=20)
fits = lma.fit(analysis)
print(fits["lma"].summary().index.tolist(), fits["lma"].to_datatree().posterior["beta"].shape, fits)
print([name for name in ("panel", "bokeh", "holoviews", "lma_explorer") if name in sys.modules])
"""


def test_a_script_needs_no_main_guard_and_is_told_of_no_convergence(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, tmp_path / "script.py", SAMPLES / "hot_spots/hot_spots.csv"], capture_output=True, text=True
    )
    assert "['range', 'sd', 'spikiness', 'kappa', 'lambda', 'tau', 'Intercept', 'canopy'] (4, 20, 2)" in done.stdout, (
        done.stderr
    )
    assert "Not converged" in done.stdout
    assert "ConvergenceWarning: LMA: Not converged" in done.stderr
    assert done.stdout.endswith("[]\n")


def test_a_run_saved_from_a_geodataframe_is_repeated_by_the_command_line(tmp_path):
    frame = gpd.read_file(SAMPLES / "nc_sids/nc_sids.geojson")
    fits = lma.fit(lma.Analysis(data=frame, formula="SID74 ~ 1", exposure="BIR74", id="NAME"))
    assert fits["lma"].converged
    assert fits["lma"].spikes(1).area.tolist() == ["Anson"]
    fits.save(tmp_path / "first")
    assert command("fit", tmp_path / "first/analysis.toml", "--out", tmp_path / "second").returncode == 0
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "second/lma.rows.csv"), fits["lma"].rows(), check_dtype=False)


@pytest.mark.parametrize(
    ("analysis", "names"),
    [
        (
            survey_analysis(family="student_t", fields=["nig"], skew=True, alpha=4),
            "range sd spikiness kappa lambda tau sigma skew df",
        ),
        (survey_analysis(formula="count ~ depth", family="negative_binomial", fields=["none"]), "dispersion"),
        (survey_analysis(formula="found ~ depth", trials="effort", fields=["none"]), ""),
        (survey_analysis(formula="value ~ 0 + depth + x", fields=["grf"], alpha=3), "range sd kappa xi sigma"),
        (
            sample("nc_sids", fields=["lma"], order=0, nugget=True, priors={"kappa": "fixed(0)"}),
            "sd kappa lambda sigma",
        ),
        (sample("columbus", fields=["lma"], order=2, skew=True), "sd kappa lambda sigma skew"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_kind_of_model_is_fitted_and_saved_with_both_sets_of_parameters(analysis, names, tmp_path):
    with warnings.catch_warnings(action="ignore", category=lma.ConvergenceWarning):
        fits = lma.fit(analysis.replace(warmup=100, draws=50, chains=2), workers=1)
    (fit,) = fits.values()
    assert list(fit.to_datatree().posterior.data_vars) == [*names.split(), "beta"]
    assert np.isfinite(fit.summary()["mean"]).all()
    assert np.isfinite(fit.rows().predictor_sd).all()
    assert (len(fit.spikes(3)) == 3) == ("lambda" in names)
    fits.save(tmp_path)
    assert (tmp_path / f"{analysis.fields[0]}.nc").exists()


def test_simulation_needs_no_response_and_its_truth_is_recovered():
    sites = survey(300)[["x", "y", "depth", "effort"]]
    analysis = survey_analysis(
        sites, formula="catch ~ depth", exposure="effort", fields=["grf"], mesh={"max_edge": 1.2, "cutoff": 0.6}
    )
    truth = {"range": 3.0, "sd": 0.7, "Intercept": 0.5, "depth": 0.1}
    simulation = lma.simulate(analysis, "grf", truth, seed=4)
    data = simulation.data
    assert {name: simulation.parameters[name] for name in truth} == pytest.approx(truth)
    np.testing.assert_allclose(data.true_predictor, 0.5 + 0.1 * data.depth + data.true_field)
    pd.testing.assert_frame_equal(lma.simulate(analysis, "grf", truth, seed=4).data, data)

    fit = lma.fit(simulation.analysis)["grf"]
    summary, rows = fit.summary(), fit.rows()
    assert all(abs(summary.loc[name, "mean"] - value) < 3.5 * summary.loc[name, "sd"] for name, value in truth.items())
    assert 0.85 < np.mean(np.abs(rows.predictor_mean - data.true_predictor) < 2 * rows.predictor_sd) <= 1


@pytest.mark.parametrize("field", ["grf", "lma", "nig", "none"])
@pytest.mark.parametrize("name", ["columbus", "sic2004", "prevalence"])
def test_any_model_can_be_simulated_from_its_priors(name, field):
    simulation = lma.simulate(sample(name), field)
    response = simulation.analysis.formula.partition(" ~")[0]
    assert np.isfinite(simulation.data[response]).all()
    assert simulation.nodes.w.any() == (field != "none")


def test_a_simulation_names_a_parameter_that_the_model_lacks():
    with pytest.raises(lma.InputError, match="no parameter 'spikiness'"):
        lma.simulate(survey_analysis(), "grf", {"spikiness": 2})
