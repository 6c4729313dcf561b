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


def ours(folder, formula, family, **changes):
    analysis = lma.Analysis(
        data=folder / "data.rds", formula=formula, family=family, x="east", y="north", crs="none", fields=["none"]
    )
    fit = lma.fit(analysis.replace(mesh={"max_edge": 1.0, "cutoff": 1.0}, **changes), workers=1)["none"]
    assert fit.converged
    return fit


PLACES = "set.seed(1); d$east <- runif(nrow(d)); d$north <- runif(nrow(d))"


SHORTFALLS = {
    "airquality": "0.60 at one row: we average over the smoothness, and mgcv plugs in its estimate",
    "grouseticks": "0.52 for the sd between broods: we report a marginal median, and glmmTMB the joint mode",
}


def with_shortfalls(names):
    marks = {
        name: pytest.mark.xfail(strict=True, reason=why, raises=AssertionError) for name, why in SHORTFALLS.items()
    }
    return [pytest.param(name, marks=marks.get(name, ())) for name in names]


@pytest.mark.parametrize("name", with_shortfalls([*SMOOTHS, "nottem"]))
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


@pytest.mark.parametrize("name", with_shortfalls(GROUPS))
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
    # A gap so near the target needs a small Monte Carlo error.
    fit = ours(tmp_path, formula, family, draws=12_000 if name in SHORTFALLS else None)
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


def test_at_mgcvs_own_smoothness_the_curves_are_mgcvs(tmp_path, record_property):
    """A smoothing parameter gives a prior covariance, whose mean variance about a line is the square of our sd."""
    data, formula, family = SMOOTHS["airquality"]
    code = f"""{PLACES}; m <- mgcv::gam({formula}, {family}, d, method = 'REML')
        out <- as.data.frame(predict(m, se.fit = TRUE)); out$sigma <- sqrt(m$sig2)
        for (s in m$smooth) {{
            bends <- resid(lm(model.matrix(m)[, s$first.para:s$last.para] ~ d[[s$term]]))
            covariance <- m$sig2 / m$sp[s$label] * MASS::ginv(s$S[[1]])
            out[[paste0(s$label, '.sd')]] <- sqrt(mean(rowSums(bends %*% covariance * bends))) }}"""
    expected = in_r(tmp_path, data, code)
    priors = {name: f"fixed({value})" for name, value in expected.iloc[0, 2:].items()}
    rows = ours(tmp_path, formula, family, priors=priors).rows()
    gaps = np.abs(rows.predictor_mean - expected["fit"]) / expected["se.fit"]
    record_property("figure", f"mgcv, airquality at its {priors}: largest gap {gaps.max():.2f}")
    assert gaps.max() < 0.1
    np.testing.assert_allclose(rows.predictor_sd, expected["se.fit"], rtol=0.06)


def test_glmmtmbs_own_likelihood_gives_our_medians(tmp_path, record_property):
    """Its Laplace approximation, with the coefficients integrated out, times our default priors, on a grid of sds."""
    data, formula, family = GROUPS["grouseticks"]
    code = f"""{PLACES}; m <- glmmTMB::glmmTMB({formula}, d, {family}, REML = TRUE)
        out <- expand.grid(BROOD = seq(0.42, 1.3, 0.04), LOCATION = seq(0.02, 1.3, 0.04))
        out$log_likelihood <- -apply(log(out), 1, m$obj$fn)"""
    grid = in_r(tmp_path, data, code)
    log_posterior = grid.log_likelihood + np.log(0.05) / 2.5 * (grid.BROOD + grid.LOCATION)
    weights = np.exp(log_posterior - log_posterior.max())
    summary = ours(tmp_path, formula, family).summary()
    for group in ("BROOD", "LOCATION"):
        shares = weights.groupby(grid[group]).sum().cumsum() / weights.sum()
        median = np.interp(0.5, shares, shares.index + 0.02)
        found = summary.loc[f"{group}.sd"]
        record_property("figure", f"glmmTMB, grouseticks, {group}: median {median:.3f}, and ours {found['median']:.3f}")
        assert abs(found["median"] - median) < 0.2 * found["sd"]
