"""A set of charts, on screen or on a page. Lengths are in millimetres."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import holoviews as hv
from matplotlib.lines import Line2D

from lma_engine.errors import InputError, suggestion
from lma_engine.results.posterior import Posterior
from lma_explorer.exports.figure_options import FigureOptions
from lma_explorer.plot import page as paper
from lma_explorer.plot.page import LINE, MARGIN, TITLE_LINE, lines_in, wrapped
from lma_explorer.plot.styling import side_by_side, styled, worded
from lma_explorer.plots.palettes import FIELD_COLOURS
from lma_explorer.wording import label_of_fit

_NARROWEST = 34.0  # of a chart that can move to another row
_SMALLEST = 20.0, 5.0
_AROUND = 10.0  # a chart's ticks, with the gap to the next
_KEY = 5.5
_SWATCH, _LETTER = 10.0, 1.4
_FLATTEST = 1 / 3  # the height over the width, of a chart that has the page to itself
_PIXELS = 4.2  # to a millimetre
_SCREEN_WIDTH = 760
_SCREEN_TYPE = 1.05  # the width of type on screen, against that in print


class Chart(NamedTuple):
    title: str
    elements: list[Any]  # the first holds the options of the axes
    height: float  # of its frame


@dataclass(frozen=True, eq=False)
class Charts:
    charts: list[Chart | None]  # by row
    columns: int
    is_table: bool = False  # whether each must stay in its column
    key: dict[str, str] = field(default_factory=dict)  # colours by label, which the elements have too
    note: str = ""  # on what is left out

    def on_screen(self) -> Any:
        """Return one overlay, or a layout of several."""
        columns = min(self.columns, len(self.charts))
        width = _SCREEN_WIDTH // columns - 70
        panels = []
        for position, chart in enumerate(self.charts):
            if chart is None:
                panels.append(hv.Empty())
                continue
            height = round(_PIXELS * chart.height)
            bokeh = {"frame_width": width, "frame_height": height, "fontsize": {"title": "9pt"}, "active_tools": []}
            styled(chart.elements[0], bokeh, {"aspect": width / height, "fontsize": {"title": 10}})
            panel = _overlay(chart, width / _PIXELS / _SCREEN_TYPE)
            styled(panel, matplotlib={"hooks": [partial(_tidy_axes, height / width)]})
            panels.append(
                styled(panel, show_legend=bool(self.key) and position == columns - 1, legend_position="right")
            )
        return side_by_side(panels, columns, shared_axes=False)

    def printed(self, options: FigureOptions) -> bytes:
        columns = self.columns if self.is_table else max(min(self.columns, int(options.width / _NARROWEST)), 1)
        columns = min(columns, len(self.charts))
        width = options.width / columns - _AROUND
        rows = [self.charts[start : start + columns] for start in range(0, len(self.charts), columns)]
        frames = [max(chart.height for chart in row if chart) for row in rows]
        if len(self.charts) == 1:
            frames = [max(frames[0], _FLATTEST * width)]
        headings = [max(lines_in(wrapped(chart.title, width)) for chart in row if chart) for row in rows]
        title = paper.wrapped_title(options.title or "", options.width)
        top = (TITLE_LINE * lines_in(title) + MARGIN) * bool(title)
        longest = max(map(len, self.key), default=0)
        key_columns = max(min(len(self.key), int(options.width / (_SWATCH + _LETTER * longest))), 1)
        note = wrapped(self.note, options.width - 2 * MARGIN)
        below_key = LINE * lines_in(note) + MARGIN * bool(note)
        bottom = below_key + _KEY * math.ceil(len(self.key) / key_columns)
        overhead = top + bottom + _AROUND * len(rows) + LINE * sum(headings)
        height = options.height or overhead + sum(frames)
        if width < _SMALLEST[0] or height < overhead + _SMALLEST[1] * len(rows):
            raise InputError("At this size there is no room for the charts. Make the figure larger, or show one model.")
        with paper.new_page(options, height, layout="constrained") as page:
            page.get_layout_engine().set(rect=(0, bottom / height, 1, 1 - (top + bottom) / height))
            grid = page.add_gridspec(len(rows), columns, height_ratios=frames)
            for position, chart in enumerate(self.charts):
                if chart:
                    panel = styled(_overlay(chart, width), matplotlib={"aspect": "auto"}, show_legend=False)
                    paper.draw(panel, page.add_subplot(grid[divmod(position, columns)]))
            if self.key:
                marks = [Line2D([], [], color=colour, linewidth=2.5) for colour in self.key.values()]
                place = {"loc": "lower center", "bbox_to_anchor": (0.5, below_key / height), "borderaxespad": 0}
                page.legend(marks, self.key, ncols=key_columns, handlelength=1.2, **place)
            page.text(0.5, MARGIN / height, note, ha="center")
            paper.write_title(page, title)
            return paper.content_of(page, options)


def key_of(posteriors: dict[str, Posterior]) -> dict[str, str]:
    return {label_of_fit(posterior): FIELD_COLOURS[field] for field, posterior in posteriors.items()}


def known(names: Sequence[str], choices: Sequence[str]) -> list[str]:
    for name in names:
        if name not in choices:
            raise InputError(f"There is no chart of {name!r}. {suggestion(name, choices)}")
    return list(names)


def _tidy_axes(aspect: float, plot: Any, _: object) -> None:
    """HoloViews gives a logarithmic axis the wrong aspect, and minor ticks that collide with ours."""
    plot.handles["axis"].set(aspect="auto", box_aspect=aspect)
    plot.handles["axis"].minorticks_off()


def _overlay(chart: Chart, width: float) -> Any:
    worded(chart.elements[0], title=wrapped(chart.title, width))
    return hv.Overlay([styled(element, axiswise=True) for element in chart.elements])
