"""The data on their mesh or graph, with the notes and the first rows."""

from html import escape

import numpy as np
import panel as pn

from lma_engine.errors import counted
from lma_engine.geography import Geography
from lma_engine.problem import Problem
from lma_engine.space.graph import Graph
from lma_explorer.examples import EXAMPLES
from lma_explorer.plots.backdrop import Backdrop
from lma_explorer.plots.maps import Frame, MapPlot
from lma_explorer.plots.tables import preview
from lma_explorer.state import Draft, State
from lma_explorer.views.base import MAP_HEIGHT, View, column, html, row, set_height
from lma_explorer.wording import describe_model, describe_space


class DataTab(View):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.map, self.heading, self.about = column(), html(), html()
        set_height(self.map, MAP_HEIGHT)
        self.layout = row(
            column(self.heading, self.map), column(self.about, styles={"min-width": "0", "max-width": "42%"}), gap=24
        )
        self._draft: Draft | None = None
        self._plot: MapPlot | None = None

    def refresh(self) -> None:
        draft = self.state.draft
        if self.state.busy:
            self.heading.object = '<h3 class="muted">Reading…</h3>'
            self._draft = None
        elif draft is not self._draft:
            self._draft = draft
            self.about.object = _about(draft)
            self._draw(draft.geography, draft.problem)

    def _draw(self, geography: Geography | None, problem: Problem | None) -> None:
        if geography is None:
            self._plot, self.heading.object = None, "<h3>No map yet</h3>"
            self.map.objects = [html('<p class="muted">The rows cannot be placed. The message above says why.</p>')]
            return
        space = describe_space(geography)
        self.heading.object = f"<h3>{escape(space[0].upper() + space[1:])}</h3>"
        if self._plot is None or self._plot.backdrop.geography is not geography:
            backdrop = Backdrop(geography)
            self._plot = MapPlot(backdrop, Frame(backdrop.whole_bounds), "data")
            self._plot.show_wires()
            if backdrop.mesh:
                self._plot.show_sites()
            self.map.objects = [pn.pane.Bokeh(self._plot.figure, sizing_mode="stretch_both", margin=0)]
        _colour_by_response(self._plot, problem)


def _colour_by_response(plot: MapPlot, problem: Problem | None) -> None:
    backdrop = plot.backdrop
    plot.legend.visible = problem is not None
    if problem is None:
        plot.show_nodes(None)
        plot.clear_marks()
        return
    data, per = problem.dataset, problem.analysis.exposure or problem.analysis.trials
    rows, response, size = data.kept[data.fitted], data.response[data.fitted], data.size[data.fitted]
    plot.legend.title = f"{data.response_name} per {per}" if per else data.response_name
    values = plot.show_rows(rows, response, size)
    if isinstance(space := problem.geography.space, Graph):
        islands = space.islands[np.isfinite(backdrop.nodes[space.islands, 0])]
        labels = [f"{backdrop.labels[i]} is an island" for i in islands]
        plot.show_marks(backdrop.nodes[islands], np.full(len(islands), np.nan), np.full(len(islands), 22.0), labels)
    plot.frame.ascend(float(np.nanmin(values)), float(np.nanmax(values)))


def _about(draft: Draft) -> str:
    table, problem = draft.table, draft.problem
    fitted = f", {problem.dataset.fitted.sum():,} fitted" if problem else ""
    parts = [f'<h3>{escape(table.name)} <span class="muted">{counted(len(table), "row")}{fitted}</span></h3>']
    if problem:
        parts.append(f"<p><b>{escape(problem.analysis.formula)}</b><br>{escape(describe_model(problem))}</p>")
    notes = ["The response is a guess. Choose yours under Model."] * draft.guessed_response
    notes += (problem or draft.geography or table).notes
    parts.append(f'<ul class="muted">{"".join(f"<li>{escape(note)}</li>" for note in notes)}</ul>' * bool(notes))
    parts.append(f'<div class="scroll" style="flex: 1; min-height: 120px" tabindex="0">{preview(table.frame)}</div>')
    if draft.example:
        parts.append(
            f'<p class="muted" style="font-size: 11px; margin-top: 8px">{escape(EXAMPLES[draft.example].credit)}</p>'
        )
    return (
        f'<div style="display: flex; flex-direction: column; height: calc({MAP_HEIGHT} + 28px)">{"".join(parts)}</div>'
    )
