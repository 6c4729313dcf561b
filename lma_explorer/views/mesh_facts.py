"""The panel beside the mesh: its size, its quality, its edges against the range, and the time that it will take."""

import numpy as np

from lma_engine.preparation.resolution import EDGES_PER_RANGE
from lma_engine.results.posterior import Posterior
from lma_engine.runs.cost import expected_cost
from lma_engine.space.mesh import Mesh
from lma_explorer.plots.calibration import histogram
from lma_explorer.plots.markup import box, button, fact, line, paragraph
from lma_explorer.state.drafts import Draft
from lma_explorer.state.mesh_edits import RESIDUALS_RESOLVED
from lma_explorer.state.visitor import State
from lma_explorer.wording import duration, number

THIN_ANGLE = 15  # degrees


def last_fit(state: State) -> Posterior | None:
    """Return the latest fit of a field to the draft's sites; a heavy-tailed one if there is one."""
    run, geography = state.runs.shown, state.draft.geography
    if run is None or geography is None or run.problem.geography.support != "points":
        return None
    fitted = run.problem.geography
    if (fitted.table.name, fitted.places.plane) != (geography.table.name, geography.places.plane):
        return None
    shown = reversed(state.runs.posteriors().values())
    return next((each for each in shown if each.model.field.spatial and each.draws_per_chain), None)


def time_fact(state: State) -> str:
    if state.draft.problem is None:
        return ""
    cost = expected_cost(state.draft.problem, state.runs.queue.executor.size)
    return fact(
        f"About {duration(cost.seconds)}",
        paragraph(f"to fit, roughly, in {number(cost.bytes / 1e9, 1)} GB of memory.", "muted small"),
    )


def mesh_facts(state: State, draft: Draft) -> str:
    if draft.geography is None or not isinstance(mesh := draft.geography.space, Mesh):
        return paragraph("There is no mesh with these settings. The last one is shown faintly.")
    angles, fit = mesh.smallest_angles(), last_fit(state)
    thin = int((angles < THIN_ANGLE).sum())
    shape = (
        f"Thin triangles, under {THIN_ANGLE}°, are shaded: {thin:,}."
        if thin
        else f"None is thin: the sharpest corner is {angles.min():.0f}°."
    )
    bars = histogram(np.histogram(angles, 12, (0, 60.001))[0].tolist(), "accent", flat_line=False, height=30)
    quality = bars + box(
        "muted small", line("<span>0°</span>", "", "<span>sharpest corner</span>", "", "<span>60°</span>")
    )
    size = fact(
        f"{len(mesh.vertices):,} nodes",
        paragraph(
            f"{len(mesh.triangles):,} triangles. {shape}", "caution small" if thin > len(angles) / 20 else "muted small"
        )
        + quality,
    )
    edge = mesh.typical_edge(draft.geography.projection.indices)
    unit = draft.geography.places.plane.unit_name
    tip = f"At the {RESIDUALS_RESOLVED} sites that the last fit missed most" if fit else "Fit once first"
    refine = button("Add nodes at the largest residuals", "residuals", enabled=fit is not None, tip=tip, kind="wide")
    return (
        size
        + fact(f"{number(edge, 2)} <span class='muted'>{unit}</span>", _against_range(edge, fit))
        + time_fact(state)
        + refine
    )


def _against_range(edge: float, fit: Posterior | None) -> str:
    text = "is the usual edge at the data."
    if fit is None:
        return paragraph(f"{text} That suits a range of {number(EDGES_PER_RANGE * edge, 2)} or more.", "muted small")
    reach = float(np.median(fit.draws[..., fit.names.index("range")]))
    if edge * EDGES_PER_RANGE <= reach:
        return paragraph(f"{text} That is fine for the last fit's range, {number(reach, 2)}.", "muted small")
    finer = button("Make it finer", "finer", number(min(reach / 4, edge), 2).replace(",", ""), "link")
    return (
        paragraph(f"{text} That is too coarse for the last fit's range, {number(reach, 2)}.", "caution small") + finer
    )
