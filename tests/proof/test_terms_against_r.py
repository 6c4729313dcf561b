"""With no field, smooths against mgcv and groups against lme4 and glmmTMB, on the real data that those packages ship.

Each gap is in the R package's own standard errors. They need R, which Debian has as r-cran-mgcv, r-cran-lme4,
r-cran-glmmtmb and r-cran-mass.
"""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import lma_engine as lma

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")]

SMOOTHS = {
    "mcycle": ("MASS::mcycle", "accel ~ s(times)", "gaussian"),
    "mcycle, k = 20": ("MASS::mcycle", "accel ~ s(times, k=20)", "gaussian"),
    "airquality": ("na.omit(airquality)", "log(Ozone) ~ s(Temp) + s(Wind) + s(Solar.R)", "gaussian"),
    "quakes": ("quakes", "stations ~ s(mag) + s(depth)", "poisson"),
    "Pima": ("transform(MASS::Pima.te, ill = 1 * (type == 'Yes'))", "ill ~ glu + s(age) + s(bmi)", "binomial"),
}
CYCLE = "data.frame(temp = c(nottem), month = c(cycle(nottem)))"
GROUPS = {
    "sleepstudy": ("lme4::sleepstudy", "Reaction ~ Days + (1 + Days | Subject)", "gaussian"),
    "sleepstudy, independent": ("lme4::sleepstudy", "Reaction ~ Days + (1 + Days || Subject)", "gaussian"),
    "Penicillin": ("lme4::Penicillin", "diameter ~ 1 + (1 | plate) + (1 | sample)", "gaussian"),
    "Pastes": ("lme4::Pastes", "strength ~ 1 + (1 | batch/cask)", "gaussian"),
    "cbpp": ("lme4::cbpp", "cbind(incidence, size - incidence) ~ period + (1 | herd)", "binomial"),
    "grouseticks": ("lme4::grouseticks", "TICKS ~ YEAR + cHEIGHT + (1 | BROOD) + (1 | LOCATION)", "poisson"),
    "Salamanders": ("glmmTMB::Salamanders", "count ~ mined + spp + (1 | site)", "nbinom2"),
    "VerbAgg": ("transform(lme4::VerbAgg, yes = 1 * (r2 == 'Y'))", "yes ~ Anger + (1 | id) + (1 | item)", "binomial"),
}


def in_r(folder, data, code):
    """Return the data, with made-up places, and the table `out` that the code makes."""
    script = f"d <- {data}; {code}; saveRDS(d, 'data.rds'); write.csv(out, 'out.csv', row.names = FALSE)"
    done = subprocess.run(["Rscript", "-e", script], cwd=folder, capture_output=True, text=True)
    if "there is no package" in done.stderr:
        pytest.skip(done.stderr.splitlines()[0])
    assert done.returncode == 0, done.stderr
    return pd.read_csv(folder / "out.csv")


def ours(folder, formula, family):
    analysis = lma.Analysis(
        data=folder / "data.rds", formula=formula, family=family, x="east", y="north", crs="none", fields=["none"]
    )
    fit = lma.fit(analysis.replace(mesh={"max_edge": 1.0, "cutoff": 1.0}), workers=1)["none"]
    assert fit.converged
    return fit


PLACES = "set.seed(1); d$east <- runif(nrow(d)); d$north <- runif(nrow(d))"


@pytest.mark.parametrize("name", [*SMOOTHS, "nottem"])
def test_smooths_agree_with_mgcv(name, tmp_path, record_property):
    data, formula, family = SMOOTHS.get(name, (CYCLE, "temp ~ s(month, period=12)", "gaussian"))
    theirs = formula.replace("period=12", "bs = 'cc', k = 11")
    knots = "list(month = seq(0, 12, length = 11))" if name == "nottem" else "NULL"
    code = f"""{PLACES}; m <- mgcv::gam({theirs}, {family}, d, method = 'REML', knots = {knots})
        out <- as.data.frame(predict(m, se.fit = TRUE, unconditional = TRUE))"""
    expected = in_r(tmp_path, data, code)
    rows = ours(tmp_path, formula, family).rows()
    gaps = np.abs(rows.predictor_mean - expected["fit"]) / expected["se.fit"]
    ratio = np.median(rows.predictor_sd / expected["se.fit"])
    record_property("figure", f"mgcv, {name}: largest gap {gaps.max():.2f}, mean {gaps.mean():.2f}; sd × {ratio:.2f}")
    assert gaps.max() < 0.5
    assert ratio == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("name", GROUPS)
def test_groups_agree_with_glmmtmb(name, tmp_path, record_property):
    """Each row's predictor holds the groups' effects. An sd is compared on the log scale, on which R estimates it."""
    data, formula, family = GROUPS[name]
    code = f"""{PLACES}; library(glmmTMB); m <- glmmTMB({formula}, d, {family}, REML = '{family}' == 'gaussian')
        fixed <- coef(summary(m))$cond; rows <- predict(m, se.fit = TRUE)
        bounds <- confint(m, parm = 'theta_'); bounds <- log(bounds[grepl('Std.Dev', rownames(bounds)), , drop = FALSE])
        out <- rbind(
            data.frame(kind = 'coefficient', estimate = fixed[, 1], error = fixed[, 2]),
            data.frame(kind = 'row', estimate = rows$fit, error = rows$se.fit),
            data.frame(kind = 'sd', estimate = bounds[, 3], error = (bounds[, 2] - bounds[, 1]) / 3.92))"""
    expected = in_r(tmp_path, data, code).groupby("kind")
    fit = ours(tmp_path, formula, family)
    summary = fit.summary()
    sds = np.log(summary["median"][summary.index.str.endswith(".sd")].to_numpy())
    found = {
        "coefficient": summary["mean"].to_numpy()[-len(expected.get_group("coefficient")) :],
        "row": fit.rows().predictor_mean.to_numpy(),
        "sd": sds[::-1] if "/" in formula else sds,
    }
    gaps = {kind: np.max(np.abs(found[kind] - lines.estimate) / lines.error) for kind, lines in expected}
    record_property("figure", f"glmmTMB, {name}: largest gaps " + ", ".join(f"{k} {g:.2f}" for k, g in gaps.items()))
    assert max(gaps.values()) < 0.5
