"""The response on the map. Beside it are either its histogram, its variogram and the notes, or the whole table."""

from dataclasses import dataclass
from functools import partial
from html import escape

import numpy as np
import pandas as pd

from lma_engine.arrays import Floats
from lma_engine.data.rows.suggestions import gaussian_misfit
from lma_engine.errors import counted
from lma_engine.preparation.geography import Geography
from lma_explorer.plain_words import in_plain_words
from lma_explorer.plots.first_look import first_look
from lma_explorer.plots.layers import Painting, Picture, of_the_data
from lma_explorer.plots.maps import MapPlot
from lma_explorer.plots.markup import box, bullets, paragraph
from lma_explorer.plots.palettes import ascending
from lma_explorer.plots.picking import row_at
from lma_explorer.plots.sketch import Marks
from lma_explorer.state.drafts import Draft
from lma_explorer.state.examples import EXAMPLES
from lma_explorer.state.formula_text import picks_of
from lma_explorer.state.model_edits import with_response
from lma_explorer.state.visitor import State
from lma_explorer.views.base import EQUAL_SHARE, ON_A_PHONE, Later, View, beside, column, row, tab_height
from lma_explorer.views.map_box import DraftMap
from lma_explorer.views.map_buttons import MapButtons
from lma_explorer.views.response_guess import ResponseGuess
from lma_explorer.views.table import DataTable
from lma_explorer.wording import NOT_A_MAP, describe_model, describe_space

_OF_THE_RESPONSE = ("formula", "family", "link", "exposure", "trials", "strata")


@dataclass(frozen=True, eq=False)
class Look:
    geography: Geography
    painting: Painting
    charts: str


class DataTab(View):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._map = DraftMap(state, "data", 34, self._equip, whole=False)
        self._heading = self.markup(align="center", styles=EQUAL_SHARE)
        self._buttons = MapButtons(state, lambda: self._map.plot)
        self._title = self.markup()
        self._charts = self.markup()
        self._log = self.button(
            "It is very skewed: use its logarithm", self._take_logarithm, margin=(0, 0, 10, 0), align="start"
        )
        self._notes = self.markup()
        self._credit = self.markup()
        self._overview = column(self._title, self._notes, self._log, self._charts, self._credit)
        self._side = beside(self._overview, "46%")
        self._side.stylesheets = [*self._side.stylesheets, f"{ON_A_PHONE} {{ :host {{ order: var(--order); }} }}"]
        the_map = column(row(self._heading, self._buttons.layout, height=34), self._map.box, styles=EQUAL_SHARE)
        self.layout = row(the_map, self._side, gap=24, stacks=True)
        self._guess: ResponseGuess | None = None
        self._table: DataTable | None = None
        self._work = Later[Look](state)
        self._look: Look | None = None
        self._cells = Later[pd.DataFrame](state)
        self._picked = -1
        self._described: Draft | None = None
        self._drawn: tuple[object, ...] = ()

    def refresh(self) -> None:
        draft = self.state.draft
        plot = self._map.follow(draft.mapped)
        space = describe_space(draft.mapped) if draft.mapped else ""
        self._heading.text = f'<h3 class="cut" style="margin: 0">{escape(space[:1].upper() + space[1:])}</h3>'
        self._buttons.refresh()
        self._show_response(draft, plot)
        if draft is not self._described:
            self._described = draft
            self._title.text = _title(draft)
            self._notes.text = _notes(draft)
            self._credit.text = _credit(draft)
            self._log.visible = _wants_a_logarithm(draft)
        self._overview.visible = self.state.display.tab != "table"
        # On a phone, a question comes before the map.
        self._side.styles = {"--order": "-1" if draft.guessed_response and self._overview.visible else "0"}
        if self._table:
            self._table.layout.visible = not self._overview.visible
        if self._overview.visible:
            self._show_guess(draft)
        else:
            self._show_table(draft)

    def _show_response(self, draft: Draft, plot: MapPlot | None) -> None:
        """Most changes of a model leave its response as it was, and redraw nothing here."""
        self._look = self._work.take() or self._look
        if problem := draft.problem:
            key = (problem.geography, *(getattr(problem.analysis, name) for name in _OF_THE_RESPONSE))
            self._work.want(key, lambda: Look(problem.geography, of_the_data(problem), first_look(problem)))
        else:
            self._look = self._work.key = None
        look = self._look
        is_of_the_table = look is not None and look.geography.table.whole is draft.table and not self._work.error
        self._charts.text = look.charts if look and is_of_the_table else paragraph(self._work.error, "caution small")
        if plot and (drawn := (look, plot, plot.backdrop)) != self._drawn:
            self._drawn = drawn
            plot.show_context(with_mesh=True)
            if look and look.geography is plot.backdrop.geography:
                plot.show(look.painting.pictures["data"], look.painting.scale, look.painting.legend)
            else:
                plot.show(Picture(), ascending(0, 1), "")

    def _show_guess(self, draft: Draft) -> None:
        if draft.guessed_response and self._guess is None:
            self._guess = ResponseGuess(self.state)
            self._guess.refresh()
            self._overview.insert(1, self._guess.layout)
        if self._guess:
            self._guess.layout.visible = draft.guessed_response
            self._guess.refresh()

    def _show_table(self, draft: Draft) -> None:
        if self._table is None:
            self._table = DataTable("data", self._mark, tab_height(0), digits=10)
            self._side.append(self._table.layout)
        if (cells := self._cells.take()) is not None:
            self._table.show(cells, f"All {counted(len(cells), 'row')}. Click a row, or a place on the map.")
            self._mark(-1)
        id_column = draft.mapped.analysis.id if draft.mapped else None
        self._cells.want((draft.table, id_column), lambda: _numbered(draft, id_column))

    def _equip(self, plot: MapPlot) -> None:
        self._ring = Marks(plot, "picked", 20)
        plot.on_click(self._click)

    def _click(self, point: Floats) -> None:
        plot = self._map.plot
        if plot is None or self._table is None or self._overview.visible or self._cells.working:
            return
        if (position := row_at(plot, point, self._picked)) is not None:
            self._table.pick(position)
            self._mark(position)

    def _mark(self, position: int) -> None:
        """Ring a row's place, and bring it into view."""
        self._picked = position
        if (plot := self._map.plot) is None:
            return
        located = plot.backdrop.geography.places.located
        if not (0 <= position < len(located) and located[position]):
            self._ring.set(np.zeros((0, 2)))
            return
        point = plot.backdrop.row_points[position]
        self._ring.set(point, [f"Row {position + 1}"])
        view = plot.frame.view(1).reshape(2, 2)
        if plot.frame.zoomed and ((point < view[0]) | (point > view[1])).any():
            plot.frame.zoom_to((view + point - view.mean(axis=0)).ravel())

    def _take_logarithm(self) -> None:
        response = picks_of(self.state.draft.arguments["formula"]).response
        self.state.revise(partial(with_response, response=response, logged=True))


def _title(draft: Draft) -> str:
    problem = draft.problem
    rows = counted(len(draft.table), "row") + (f", {problem.dataset.fitted.sum():,} fitted" if problem else "")
    title = f'<h3 style="margin-top: 6px">{escape(draft.table.name)} <span class="muted">{rows}</span></h3>'
    if problem is None:
        return title
    return f"{title}<p><b>{escape(problem.analysis.formula)}</b><br>{escape(describe_model(problem))}</p>"


def _notes(draft: Draft) -> str:
    notes = [NOT_A_MAP] * bool(draft.geography and not draft.geography.has_geometry)
    notes += (draft.problem or draft.geography or draft.table).notes
    return box("scroll", bullets(map(in_plain_words, notes)), style="max-height: 32vh")


def _credit(draft: Draft) -> str:
    if draft.example is None:
        return ""
    credit = paragraph(EXAMPLES[draft.example].credit, "muted small")
    return f'<details><summary class="muted small">Source and licence</summary>{credit}</details>'


def _wants_a_logarithm(draft: Draft) -> bool:
    data = draft.problem.dataset if draft.problem else None
    picks = picks_of(draft.arguments["formula"])
    if (
        data is None
        or data.family.link != "identity"
        or picks.logged
        or not draft.table.find(picks.response.strip("`"))
    ):
        return False
    values = data.response[data.fitted]
    return bool(values.min() > 0 and gaussian_misfit(values))


def _numbered(draft: Draft, id_column: str | None) -> pd.DataFrame:
    """Return the table, after the numbers by which messages name its rows."""
    frame = pd.DataFrame(draft.table.typed(keep_as_text=id_column))
    frame.insert(0, "row", np.arange(1, len(frame) + 1), allow_duplicates=True)
    return frame
