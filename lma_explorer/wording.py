"""Words and number formats that the app and the command line share."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from lma_engine.data.places.plane import Plane
from lma_engine.errors import counted, duration, listing
from lma_engine.model.parameters import Parameter, Prior
from lma_engine.model.priors import key_of
from lma_engine.preparation.geography import Geography
from lma_engine.preparation.problem import Problem
from lma_engine.results.comparison import Comparison
from lma_engine.results.diagnostics import Diagnostics, QuickDiagnostics
from lma_engine.results.posterior import Posterior
from lma_engine.runs.cost import expected_cost
from lma_engine.runs.job import Progress
from lma_engine.space.graph import Graph

_SETTING_LABELS = {
    "mesh.max_edge": "Longest edge",
    "mesh.outer_edge": "Longest edge in the margin",
    "mesh.cutoff": "Merging distance",
    "mesh.extension": "Margin",
    "mesh.min_angle": "Sharpest corner",
    "mesh.path": "Mesh file",
    "mesh.boundary": "Boundary's corners",
    "mesh.add_nodes": "Added nodes",
    "mesh.remove_nodes": "Erased nodes",
    "link_areas": "Added links",
    "unlink_areas": "Removed links",
    "graph": "Neighbours",
    "alpha": "Smoothness (α)",
    "order": "Smoothness (order)",
    "crs": "Coordinates",
    "id": "Area id",
    "shapes_id": "The shapes' own id",
    "keep": "Keep only rows where",
    "x": "East (x)",
    "y": "North (y)",
    "strata": "Standardise by",
    "fields": "Fields to compare",
    "draws": "Draws per chain",
    "warmup": "Warm-up",
    "max_draws": "Most draws",
    "by": "Held out together",
}
_PHASES_OF_UNKNOWN_LENGTH = {"approximating": "Approximating", "weighing": "Weighing the evidence"}
SCORE_LABELS = {
    "log_score": "Log score, total",
    "bcvs": "BCVS, total",
    "crps": "CRPS, mean",
    "rmse": "Root mean square error",
    "mae": "Mean absolute error",
    "coverage": "95% coverage",
}
NOT_A_MAP = "There are no shapes, so the maps are a diagram of the links. Its positions are not places."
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


def parameter_value(value: float, parameter: Parameter | None, digits: int = 3) -> str:
    """Return a number, with the further digits that part a correlation such as 0.9993 from its bound."""
    room = parameter.support.high - abs(value) if parameter else math.inf
    nines = math.floor(-math.log10(room)) if 0 < room < 0.01 else 0
    return number(value, max(digits, nines + 2))


def describe_space(geography: Geography) -> str:
    space = geography.space
    if isinstance(space, Graph):
        counts = {"area": space.size, "link": len(space.edges), "component": space.components}
        return ", ".join(counted(count, noun) for noun, count in counts.items()) + ", drawn as a diagram" * (
            not geography.has_geometry
        )
    return f"a mesh of {len(space.vertices):,} nodes and {len(space.triangles):,} triangles"


def describe_model(problem: Problem) -> str:
    analysis, family = problem.analysis, problem.dataset.family
    parts = [f"{family.label} family", f"{family.link} link"]
    parts += [f"{key} {getattr(analysis, key)}" for key in ("exposure", "trials") if getattr(analysis, key)]
    parts += [f"standardised by {listing(analysis.strata)}"] if analysis.strata else []
    parts += ["a nugget"] * analysis.nugget + ["skewed"] * analysis.skew
    parts.append(f"order {analysis.order}" if analysis.alpha is None else f"alpha {analysis.alpha}")
    return ", ".join(parts)


def describe_cost(problem: Problem, workers: int) -> str:
    cost = expected_cost(problem, workers)
    return f"roughly {duration(cost.seconds)}, and {number(cost.bytes / 1e9, 1)} GB of memory"


def describe_progress(progress: Progress, obstacle: str) -> str:
    found = progress.diagnostics
    if progress.phase == "stopped":
        return "Stopped"
    if progress.phase == "finished" and isinstance(found, QuickDiagnostics):
        return "Approximate" if found.converged else "Approximate, and not settled"
    if progress.phase == "finished":
        return "Converged" if found and found.converged else "Not converged"
    if obstacle or progress.phase == "starting":
        return obstacle or "Starting"
    if progress.phase in _PHASES_OF_UNKNOWN_LENGTH:
        return _PHASES_OF_UNKNOWN_LENGTH[progress.phase]
    sureness = "About" if found or progress.has_fixed_length else "At least"
    left = "" if progress.seconds_left is None else f". {sureness} {duration(progress.seconds_left)} left"
    if progress.phase == "warm-up":
        return f"Warming up{left}"
    return f"Sampling{left}"


def describe_diagnostics(found: Diagnostics | None) -> str:
    has_figures = found is not None and np.isfinite(found.r_hat).any() and np.isfinite(found.least_ess).any()
    return found.figures().removesuffix(" draws") if found and has_figures else ""


def label_of_fit(posterior: Posterior) -> str:
    return posterior.model.field.label + " (approximate)" * posterior.is_approximate


def approximate_fits(posteriors: Mapping[str, Posterior]) -> str:
    """Return a sentence to add to a caption, or nothing if every fit is exact."""
    labels = [f"the {each.model.field.label}" for each in posteriors.values() if each.is_approximate]
    return f" This is approximate for {listing(labels)}." if labels else ""


def subject_of(name: str, problem: Problem) -> str:
    """Return a quantity's name as it opens a sentence."""
    phrase = problem.parameters[name].phrase if name in problem.parameters else name
    return "The " + phrase.removeprefix("the ") if phrase.startswith("the ") else phrase


def label_of(name: str, problem: Problem) -> str:
    """Return a hyperparameter's label, or else the name itself."""
    return problem.parameters[name].label if name in problem.parameters else name


def setting_label(key: str, *problems: Problem) -> str:
    """A prior goes by its parameter's label, where one of the problems has that."""
    if key.startswith("priors."):
        name = key.removeprefix("priors.")
        known = {each.casefold(): found.label for problem in problems for each, found in problem.parameters.items()}
        label = known.get(key_of(name).quantity.casefold())
        return f"Prior on “{label}”" if label else f"Prior on {name}"
    return _SETTING_LABELS.get(key, key.rpartition(".")[2].replace("_", " ").capitalize())


def response_label(problem: Problem) -> str:
    """Return the name of the response as maps show it: per unit of any exposure, or per trial."""
    name, per = problem.dataset.response_name, problem.dataset.size_name
    return f"{name} per {per}" if per else name


def describe_unit(plane: Plane) -> str:
    """Return a sentence on the unit of length, where that has no name and is not the data's own."""
    return f" Lengths are in units of {plane.unit:,g} of the data's own." * (
        plane.unit_name == "units" and plane.unit != 1
    )


def describe_lengths(plane: Plane) -> str:
    """Return the unit of the range, and of every length under [mesh] and [priors]."""
    if plane.unit_name != "units":
        return plane.unit_name
    return "the coordinates' own" if plane.unit == 1 else f"{plane.unit:,g} of the coordinates' own"


def describe_prior(prior: Prior, problem: Problem) -> str:
    """Return what the prior believes, in a sentence. A law whose mode is at a limit is said by its one tail."""
    parameter = problem.parameters[prior.quantity]
    subject = parameter.phrase
    unit = f" {problem.geography.places.plane.unit_name}" if parameter.is_length else ""
    if prior.fixed:
        value = parameter_value(float(prior.quantile(0.5)), parameter)
        return f"{subject_of(prior.quantity, problem)} is fixed at {value}{unit}."
    low, high = (parameter_value(value, parameter, 2) for value in prior.quantile([0.05, 0.95]))
    if prior.law.name not in ("exponential", "halfnormal"):
        return f"90% sure that {subject} is between {low} and {high}{unit}."
    return f"95% sure that {subject} {f'is below {high}' if prior.power > 0 else f'exceeds {low}'}{unit}."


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
