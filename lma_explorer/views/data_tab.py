"""The response on the map, with the notes and the first rows."""

from html import escape

from lma_engine.errors import counted
from lma_explorer.plots.layers import Picture, of_the_data
from lma_explorer.plots.maps import MapPlot
from lma_explorer.plots.markup import bullets, line, paragraph
from lma_explorer.plots.palettes import ascending
from lma_explorer.plots.tables import preview
from lma_explorer.state.drafts import Draft
from lma_explorer.state.examples import EXAMPLES
from lma_explorer.state.visitor import State
from lma_explorer.views.base import EQUAL_SHARE, View, beside, column, row
from lma_explorer.views.map_box import DraftMap
from lma_explorer.views.map_tools import map_actions, map_tools
from lma_explorer.wording import NOT_A_MAP, describe_model, describe_space


class DataTab(View):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._map = DraftMap(state, "data", 34, lambda _: None, whole=False)
        self._heading = self.markup(map_actions(state, lambda: self._map.plot), height=34)
        self._about = self.markup()
        self.layout = row(column(self._heading, self._map.box, styles=EQUAL_SHARE), beside(self._about, "42%"), gap=24)
        self._drawn: tuple[Draft | None, MapPlot | None] = (None, None)

    def refresh(self) -> None:
        draft = self.state.draft
        plot = self._map.follow(draft.mapped)
        space = describe_space(draft.mapped) if draft.mapped else ""
        self._heading.text = line(
            f"<h3 class=cut>{escape(space[:1].upper() + space[1:])}</h3>", "", map_tools(self.state, plot)
        )
        if draft is not self._drawn[0]:
            self._about.text = _about(draft)
        if plot and (draft, plot) != self._drawn:
            _draw(plot, draft)
        self._drawn = draft, plot


def _draw(plot: MapPlot, draft: Draft) -> None:
    plot.show_context(with_mesh=True)
    if draft.problem:
        painting = of_the_data(draft.problem)
        plot.show(painting.pictures["data"], painting.scale, painting.legend)
    else:
        plot.show(Picture(), ascending(0, 1), "")


def _about(draft: Draft) -> str:
    table, problem = draft.table, draft.problem
    fitted = f", {problem.dataset.fitted.sum():,} fitted" if problem else ""
    parts = [f'<h3>{escape(table.name)} <span class="muted">{counted(len(table), "row")}{fitted}</span></h3>']
    if problem:
        parts.append(f"<p><b>{escape(problem.analysis.formula)}</b><br>{escape(describe_model(problem))}</p>")
    notes = ["The response and its family are guesses. Choose yours under Model."] * draft.guessed_response
    notes += [NOT_A_MAP] * bool(draft.geography and not draft.geography.has_geometry)
    notes += (problem or draft.geography or table).notes
    parts.append(f'<div class="scroll" style="flex: none; max-height: 42%">{bullets(notes)}</div>')
    parts.append(
        f'<div class="scroll" style="flex: 1" tabindex="0" aria-label="The first rows">{preview(table.frame)}</div>'
    )
    if draft.example:
        parts.append(f'<div style="margin-top: 8px">{paragraph(EXAMPLES[draft.example].credit, "muted small")}</div>')
    return f'<div class="tall">{"".join(parts)}</div>'
