"""Words and number formats that the app and the command line share."""

import math
from collections.abc import Callable

from lma_engine.errors import counted
from lma_engine.geography import Geography
from lma_engine.model.priors import Prior
from lma_engine.problem import Problem
from lma_engine.results.comparison import Comparison
from lma_engine.runs.job import Progress
from lma_engine.space.graph import Graph

FAMILY_LABELS = {
    "gaussian": "Gaussian",
    "student_t": "Student t",
    "poisson": "Poisson",
    "negative_binomial": "Negative binomial",
    "binomial": "Binomial",
}
PARAMETER_LABELS = {
    "range": "Range of correlation",
    "sd": "Field sd",
    "spikiness": "Spikiness",
    "skew": "Skew (γ)",
    "sigma": "Error or nugget sd (σ)",
    "df": "Degrees of freedom",
    "dispersion": "Dispersion",
    "kappa": "Decay of correlation (κ)",
    "xi": "Gaussian noise scale (ξ)",
    "lambda": "Heavy-tailed noise scale (λ)",
    "tau": "Noise shape (τ)",
}
SCORE_LABELS = {
    "log_score": "Log score",
    "bcvs": "BCVS",
    "crps": "CRPS",
    "rmse": "RMSE",
    "mae": "MAE",
    "coverage": "95% coverage",
}
ERRORS_EXPLAINED = "After a score, ± is its Monte Carlo error. After a difference, it is the standard error."


def number(value: float, digits: int = 3) -> str:
    """Return a number to this many significant digits, without an exponent at everyday sizes."""
    if not math.isfinite(value):
        return "–"
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e9:
        return f"{value:.{digits - 1}e}"
    magnitude = int(f"{value:.{digits - 1}e}".partition("e")[2])
    return f"{value:,.{max(digits - 1 - magnitude, 0)}f}"


def describe_space(geography: Geography) -> str:
    space = geography.space
    if isinstance(space, Graph):
        counts = {"area": space.size, "link": len(space.edges), "component": space.components}
        return ", ".join(counted(count, noun) for noun, count in counts.items())
    return f"a mesh of {len(space.vertices):,} nodes and {len(space.triangles):,} triangles"


def describe_model(problem: Problem) -> str:
    analysis, family = problem.analysis, problem.dataset.family
    parts = [f"{FAMILY_LABELS[family.name]} family", f"{family.link} link"]
    parts += [f"{key} {getattr(analysis, key)}" for key in ("exposure", "trials") if getattr(analysis, key)]
    parts += ["a nugget"] * analysis.nugget + ["skewed"] * analysis.skew
    parts.append(f"order {analysis.order}" if analysis.alpha is None else f"alpha {analysis.alpha}")
    return ", ".join(parts)


def describe_progress(progress: Progress, compiled: bool) -> str:
    found = progress.diagnostics
    if progress.phase == "starting":
        return "Starting" if compiled else "Compiling the sampler, which happens once and takes about half a minute"
    if progress.phase == "warm-up":
        return "Warming up"
    if progress.phase == "stopped":
        return "Stopped"
    if found is None:
        return "Sampling"
    if progress.phase == "finished":
        return "Converged" if found.converged else "Not converged"
    effective = f"{found.least_ess.min():,.0f} of {found.standard.ess} effective draws"
    return f"Sampling on: R-hat {found.r_hat.max():.3f}, {effective}"


def describe_prior(prior: Prior) -> str:
    if prior.fixed:
        return f"{prior.quantity} is fixed at {number(float(prior.quantile(0.5)))}."
    low, high = (number(value, 2) for value in prior.quantile([0.05, 0.95]))
    return f"90% sure that {prior.quantity} is between {low} and {high}."


def score_lines(comparison: Comparison) -> list[list[str]]:
    """Return the table of scores as text, headings first: each model, and then each less the first."""
    labels = {field: model.field.label for field, model in comparison.problem.models.items()}
    totals = [comparison.totals(field) for field in labels]
    pairs = comparison.differences[: len(labels) - 1]
    lines = [["", *labels.values(), *(f"{labels[pair.second]} − {labels[pair.first]}" for pair in pairs)]]
    for score, label in SCORE_LABELS.items():
        write: Callable[[float], str] = {
            "coverage": "{:.1%}".format,
            "log_score": "{:,.1f}".format,
            "bcvs": "{:,.1f}".format,
        }.get(score, number)
        cells = [
            write(each[score]) + (f" ± {each[f'{score}_error']:.1f}" if f"{score}_error" in each else "")
            for each in totals
        ]
        gaps = [
            " ± ".join(write(figure) if math.isfinite(figure) else "–" for figure in pair.scores[score])
            for pair in pairs
        ]
        lines.append([label, *cells, *gaps])
    return lines
