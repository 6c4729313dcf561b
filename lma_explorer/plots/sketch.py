"""What is drawn over a map while the user works on it: shapes, their handles, and marks on places."""

from collections.abc import Callable, Sequence

import numpy as np
from bokeh.events import MouseMove
from bokeh.models import ColumnDataSource, CustomJS, PointDrawTool

from lma_engine.arrays import Floats
from lma_explorer.plots.maps import MapPlot, columns_of, source_of
from lma_explorer.plots.palettes import HIGHLIGHT

_FOLLOW_POINTER = """
const {x, y} = clicks.data
if (x.length) band.data = {x: [x.at(-1), cb_obj.x], y: [y.at(-1), cb_obj.y]}
"""


class Path:
    """The corners clicked so far, with a line from the last one to the pointer."""

    def __init__(self, plot: MapPlot) -> None:
        self.corners = np.zeros((0, 2))
        self._clicks = source_of("x", "y", name=f"{plot.figure.name} path")
        band = ColumnDataSource({"x": [], "y": []}, syncable=False)
        plot.figure.line("x", "y", source=band, color=HIGHLIGHT, line_width=1.5, line_dash="dashed")
        plot.figure.line("x", "y", source=self._clicks, color=HIGHLIGHT, line_width=2)
        plot.figure.scatter(
            "x", "y", source=self._clicks, size=9, fill_color="#ffffff", line_color=HIGHLIGHT, line_width=2
        )
        plot.figure.js_on_event(MouseMove, CustomJS(args={"clicks": self._clicks, "band": band}, code=_FOLLOW_POINTER))
        self._clicks.js_on_change("data", CustomJS(args={"band": band}, code="band.data = {x: [], y: []}"))

    def set(self, corners: Floats | Sequence[Floats]) -> None:
        self.corners = np.reshape(corners, (-1, 2))
        self._clicks.data = columns_of(self.corners)


class Rings:
    """Closed shapes. A corner's handle moves it, and the handle in the middle of a side makes a new corner."""

    def __init__(self, plot: MapPlot, moved: Callable[[int, Floats], None]) -> None:
        """`moved` is given a ring's position in the list, and its new corners."""
        self._plot = plot
        self._moved = moved
        self.rings = list[Floats]()
        self._lines = source_of("xs", "ys")
        self._handles = source_of("x", "y", "size", name="handles")
        plot.figure.multi_line("xs", "ys", source=self._lines, color=HIGHLIGHT, line_width=2)
        style = {"fill_color": "#ffffff", "line_color": HIGHLIGHT, "line_width": 2, "nonselection_alpha": 1}
        self._renderer = plot.figure.scatter("x", "y", size="size", source=self._handles, **style)
        self._tool = PointDrawTool(renderers=[self._renderer], add=False)
        plot.figure.add_tools(self._tool)
        self._shown = np.zeros((0, 2))
        self._handles.on_change("data", lambda attr, old, new: self._dragged())

    def set(self, rings: list[Floats]) -> None:
        self.rings, closed = rings, [np.vstack([ring, ring[:1]]) for ring in rings]
        self._lines.data = {"xs": [ring[:, 0] for ring in closed], "ys": [ring[:, 1] for ring in closed]}
        pairs = [np.stack([ring[:-1], (ring[:-1] + ring[1:]) / 2], axis=1).reshape(-1, 2) for ring in closed]
        self._shown = np.vstack([np.zeros((0, 2)), *pairs])
        self._handles.data = columns_of(self._shown) | {"size": [11, 7] * (len(self._shown) // 2)}

    def show_handles(self, shown: bool, draggable: bool) -> None:
        self._renderer.visible = shown
        self._plot.figure.toolbar.active_drag = self._tool if draggable else self._plot.pan

    def _dragged(self) -> None:
        now = np.column_stack([self._handles.data["x"], self._handles.data["y"]]).astype(float)
        if now.shape != self._shown.shape:  # the tool's own delete key
            self.set(self.rings)
            return
        starts = np.cumsum([0] + [2 * len(ring) for ring in self.rings])
        for handle in np.flatnonzero((now != self._shown).any(axis=1))[:1]:
            number = int(np.searchsorted(starts, handle, side="right")) - 1
            corner, is_new = divmod(handle - starts[number], 2)
            others = self.rings[number] if is_new else np.delete(self.rings[number], corner, axis=0)
            self._moved(number, np.insert(others, corner + is_new, now[handle], axis=0))


class Marks:
    """Open symbols on places, with any labels above them."""

    def __init__(
        self, plot: MapPlot, name: str, size: float, colour: str = HIGHLIGHT, marker: str | None = "circle"
    ) -> None:
        """With no `marker`, there are labels alone."""
        self._source = source_of("x", "y", "text", name=f"{plot.figure.name} {name}")
        if marker:
            plot.figure.scatter(
                "x",
                "y",
                source=self._source,
                size=size,
                marker=marker,
                fill_color=None,
                line_color=colour,
                line_width=2,
            )
        text = {"text_align": "center", "text_baseline": "bottom", "text_font_size": "12px", "text_font_style": "bold"}
        plot.figure.text("x", "y", "text", source=self._source, y_offset=-size / 2 - 1, text_color=colour, **text)

    def set(self, points: Floats, labels: Sequence[str] = ()) -> None:
        if len(points) or len(self._source.data["x"]):
            self._source.data = columns_of(np.reshape(points, (-1, 2))) | {"text": list(labels) or [""] * len(points)}
