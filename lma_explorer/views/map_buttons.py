"""The controls above a map: zoom, which the keyboard can reach too, and the base map."""

from collections.abc import Callable
from functools import partial

import panel_material_ui as pmui
import param

from lma_explorer.plots.maps import MapPlot
from lma_explorer.state.visitor import State
from lma_explorer.views.base import View, row

_STEP = 1.7
_SQUARE = {"width": 30, "height": 30, "sx": {"px": "0 !important", "fontSize": 16}}
_WHOLE = (
    '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 11 11" fill="none" stroke="black" stroke-width="1.5">'
    '<path d="M1 4V1h3M7 1h3v3M10 7v3H7M4 10H1V7"/></svg>'
)


class MapButtons(View):
    base_map = param.Boolean(label="Base map", doc="Loads tiles from CARTO, which then learns what region you look at")

    def __init__(self, state: State, plot_of: Callable[[], MapPlot | None]) -> None:
        super().__init__(state)
        self._plot_of = plot_of
        self._tiles = self.control(
            "base_map",
            pmui.Checkbox.from_param,
            self.setter("base_map"),
            size="small",
            margin=0,
            width=None,
            align="center",
        )
        zooms = [
            self.button(symbol, partial(self._zoom, factor), aria_label=label, **_SQUARE | more)
            for symbol, label, factor, more in (
                ("+", "Zoom in", 1 / _STEP, {}),
                ("−", "Zoom out", _STEP, {}),
                ("", "Show the whole map", None, {"icon": _WHOLE, "icon_size": "12px"}),
            )
        ]
        self.layout = row(self._tiles, *zooms, gap=3, sizing_mode=None, align="center")

    def refresh(self) -> None:
        plot = self._plot_of()
        self._tiles.visible = plot is not None and plot.backdrop.screen.has_base_map
        self.put(base_map=self.state.display.base_map)

    def _zoom(self, factor: float | None) -> None:
        if plot := self._plot_of():
            plot.frame.zoom_to(None if factor is None else plot.frame.view(factor))
