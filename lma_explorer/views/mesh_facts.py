"""The panel beside the mesh: its size, its quality, its edges against the range, and the time that it will take."""

from functools import partial
from typing import Any

import numpy as np

from lma_engine.arrays import Bools
from lma_engine.errors import duration
from lma_engine.preparation.geography import Geography
from lma_engine.preparation.resolution import EDGES_PER_RANGE
from lma_engine.results.mesh_advice import advised_mesh
from lma_engine.results.posterior import Posterior
from lma_engine.runs.cost import expected_cost
from lma_engine.space.mesh import Mesh
from lma_explorer.plots.calibration import histogram
from lma_explorer.plots.markup import box, fact, line, paragraph
from lma_explorer.state import mesh_edits
from lma_explorer.state.drafts import Draft
from lma_explorer.state.visitor import State
from lma_explorer.views.base import Later, View, column
from lma_explorer.wording import number

_THIN_ANGLE = 15  # degrees


class MeshFacts(View):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        wide = {"sizing_mode": "stretch_width", "margin": (0, 0, 8, 0), "sx": {"whiteSpace": "normal"}}
        self._text = self.markup()
        self._advised = self.button("Refit on the advised mesh", self._refit, variant="contained", **wide)
        self._refine = self.button("Add nodes at the largest residuals", self._resolve_residuals, **wide)
        self.layout = column(self._text, self._advised, self._refine)
        self._advice = Later[dict[str, Any]](state)
        self._settings = dict[str, Any]()
        self._described: tuple[object, ...] = ()

    def refresh(self) -> None:
        state = self.state
        fit = last_fit(state)
        run = state.runs.shown
        if (described := (state.draft, run, state.runs.sampling, fit is None)) != self._described:
            self._described = described
            self._text.text = _facts(state, state.draft)
        self._refine.visible = fit is not None
        is_current = bool(fit and run and not run.running and not state.outdated)
        if (settings := self._advice.take()) is not None:
            self._settings = settings
        if run and is_current:
            self._advice.want(run, lambda: advised_mesh(run.fit.drawn().values()))
        self._advised.visible = is_current and bool(self._settings) and not self._advice.working

    def _refit(self) -> None:
        self.state.refit(partial(mesh_edits.with_settings, **self._settings))

    def _resolve_residuals(self) -> None:
        if fit := last_fit(self.state):
            self.state.revise(partial(mesh_edits.with_residuals_resolved, posterior=fit))


def thin_triangles(geography: Geography) -> Bools:
    """A mesh that was made with no limit on its corners is sharp by design, and none the worse for it."""
    assert isinstance(geography.space, Mesh)
    return (geography.space.smallest_angles() < _THIN_ANGLE) & (geography.analysis.mesh.min_angle != 0)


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


def _facts(state: State, draft: Draft) -> str:
    if draft.geography is None or not isinstance(mesh := draft.geography.space, Mesh):
        return paragraph("There is no mesh with these settings. The last one is shown faintly.")
    angles, fit = mesh.smallest_angles(), last_fit(state)
    thin = int(thin_triangles(draft.geography).sum())
    shape = f" Thin ones, under {_THIN_ANGLE}°, are shaded: {thin:,}." * bool(thin)
    bars = histogram(np.histogram(angles, 12, (0, 60.001))[0].tolist(), "accent", flat_line=False, height=30)
    quality = bars + box(
        "muted small", line("<span>0°</span>", "", "<span>sharpest corner</span>", "", "<span>60°</span>")
    )
    tone = "caution small" if thin > len(angles) / 20 else "muted small"
    size = fact(
        f"{len(mesh.vertices):,} nodes", paragraph(f"{len(mesh.triangles):,} triangles.{shape}", tone) + quality
    )
    edge = mesh.typical_edge(draft.geography.projection.indices)
    unit = draft.geography.places.plane.unit_name
    edges = fact(f"{number(edge, 2)} <span class='muted'>{unit}</span>", _against_range(edge, fit))
    return size + edges + time_fact(state)


def _against_range(edge: float, fit: Posterior | None) -> str:
    text = "is the usual edge at the data."
    if fit is None:
        return paragraph(f"{text} That suits a range of {number(EDGES_PER_RANGE * edge, 2)} or more.", "muted small")
    reach = float(np.median(fit.draws[..., fit.names.index("range")]))
    if edge * EDGES_PER_RANGE <= reach:
        return paragraph(f"{text} That is fine for the last fit's range, {number(reach, 2)}.", "muted small")
    return paragraph(f"{text} That is too coarse for the last fit's range, {number(reach, 2)}.", "caution small")
