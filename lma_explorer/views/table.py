"""Tables that sort, copy, and download for Excel."""

import asyncio
from collections.abc import Callable
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import panel as pn
from panel.io import JSCode

from lma_engine.errors import counted
from lma_explorer.plots.spreadsheets import as_pasted, as_workbook
from lma_explorer.views import controls
from lma_explorer.views.base import column, row, toolbar
from lma_explorer.web.components import Markup, style_sheet

_NUMBER = """cell => {{
    const value = cell.getValue()
    if (!Number.isFinite(value)) return value === Infinity ? "∞" : value === -Infinity ? "−∞" : ""
    return String(Math.abs(value) >= 10 ** {0} ? Math.round(value) : Number(value.toPrecision({0})))
}}"""
_PAGE_SIZE = 50
_ROW_HEIGHT = 26


class TableTools:
    """The buttons that copy a table, and download it. `frame_of` is called in another thread, at each click."""

    def __init__(self, name: str, frame_of: Callable[[], pd.DataFrame]) -> None:
        self._frame_of = frame_of
        self._clipboard = Markup(sizing_mode=None, align="center")
        copy = controls.button("Copy", variant="text", on_click=self._copy)
        excel = controls.download_button("Excel", f"{name}.xlsx", lambda: as_workbook(frame_of()), variant="text")
        self.layout = row(self._clipboard, copy, excel, gap=2, sizing_mode=None, align="center")

    async def _copy(self, _: object) -> None:
        frame = await asyncio.to_thread(self._frame_of)
        text = await asyncio.to_thread(as_pasted, frame)
        self._clipboard.copy(text, f"Copied {counted(len(frame), 'row')}")


class DataTable:
    """A whole table, which the server sorts and sends a page at a time."""

    def __init__(
        self, name: str, on_pick: Callable[[int], object] | None = None, height: str = "360px", digits: int = 4
    ) -> None:
        """`on_pick` is given the position of a row that is clicked. `height` is in CSS, and includes the buttons."""
        self._on_pick = on_pick
        self._number = JSCode(_NUMBER.format(digits))
        self.frame = pd.DataFrame()
        self.caption = Markup(align="center", styles={"min-width": "0", "flex": "1 1 0"})
        self._grid = pn.widgets.Tabulator(
            self.frame,
            disabled=True,
            show_index=False,
            pagination="remote",
            page_size=_PAGE_SIZE,
            selectable=1 if on_pick else False,
            layout="fit_data_fill",
            theme="simple",
            row_height=_ROW_HEIGHT,
            sizing_mode="stretch_both",
            margin=0,
            stylesheets=[style_sheet("table.css")],
            configuration={"paginationButtonCount": 3, "columnDefaults": {"maxInitialWidth": 260}},
        )
        self._grid.on_click(self._clicked)
        self.layout = column(
            toolbar(self.caption, TableTools(name, self._as_sorted).layout),
            self._grid,
            css_classes=[f"{name}-table"],
            stylesheets=[f":host {{ height: {height} !important; flex: none !important; }}"],
        )

    def show(self, frame: pd.DataFrame, caption: str = "") -> None:
        """Without a `caption`, it is the count of rows."""
        self.caption.text = f'<span class="muted">{escape(caption or counted(len(frame), "row"))}</span>'
        if frame is self.frame:
            return
        is_alike = frame.columns.equals(self.frame.columns) and len(frame) == len(self.frame)
        self.frame = frame
        # The grid reads a title as HTML, and a dot in a name as a path, so its columns are only numbered.
        keys = [f"c{position}" for position in range(frame.shape[1])]
        cells = frame.set_axis(keys, axis=1).reset_index(drop=True)
        numbers = [key for key in keys if cells[key].dtype.kind in "iuf"]
        for key in keys:
            cells[key] = cells[key].astype(float) if key in numbers else _as_text(cells[key])
        if not is_alike:
            self._grid.param.update(sorters=[], selection=[], page=1)
        self._grid.param.update(
            value=cells,
            titles={key: escape(str(name)) for key, name in zip(keys, frame.columns, strict=True)},
            formatters={key: self._number if key in numbers else "plaintext" for key in keys},
            text_align=dict.fromkeys(numbers, "right"),
            header_align=dict.fromkeys(numbers, "right"),
        )

    def pick(self, position: int) -> None:
        """Turn to a row's page, and mark the row."""
        place = int(np.flatnonzero(self._grid.current_view.index == position)[0])
        self._grid.page = place // self._grid.page_size + 1
        self._grid.selection = [position]

    def _as_sorted(self) -> pd.DataFrame:
        return self.frame.iloc[self._grid.current_view.index]

    def _clicked(self, event: Any) -> None:
        if self._on_pick:
            self._on_pick(int(event.row))


def _as_text(cells: pd.Series) -> pd.Series:
    return cells.astype(str).where(cells.notna(), "").astype(object)
