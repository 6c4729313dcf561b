"""The controls above a map: zoom, which the keyboard can reach too, and the base map."""

from collections.abc import Callable

from lma_explorer.plots.maps import MapPlot
from lma_explorer.plots.markup import checkbox
from lma_explorer.state.visitor import State

_WHOLE = (
    '<svg width="11" height="11" fill="none" stroke="currentColor" stroke-width="1.5">'
    '<path d="M1 4V1h3M7 1h3v3M10 7v3H7M4 10H1V7"/></svg>'
)
_STEP = 1.7


def map_actions(state: State, plot_of: Callable[[], MapPlot | None]) -> dict[str, Callable[..., object]]:
    def zoom(way: str) -> None:
        if plot := plot_of():
            plot.frame.zoom_to(None if way == "whole" else plot.frame.view(1 / _STEP if way == "in" else _STEP))

    return {"zoom": zoom, "base_map": lambda on: setattr(state.display, "base_map", bool(on))}


def map_tools(state: State, plot: MapPlot | None) -> str:
    return base_map_switch(state, plot) + zoom_buttons(plot)


def base_map_switch(state: State, plot: MapPlot | None) -> str:
    if plot is None or not plot.backdrop.screen.has_base_map:
        return ""
    tip = "Loads tiles from CARTO, which then learns what region you look at"
    return checkbox("Base map", "base_map", state.display.base_map, tip)


def zoom_buttons(plot: MapPlot | None) -> str:
    if plot is None:
        return " "
    buttons = "".join(
        f'<button data-action="zoom" data-value="{way}" aria-label="{label}" title="{label}">{symbol}</button>'
        for way, symbol, label in (
            ("in", "+", "Zoom in"),
            ("out", "−", "Zoom out"),
            ("whole", _WHOLE, "Show the whole map"),
        )
    )
    return f'<div role="group" class="zoom" aria-label="Zoom">{buttons}</div>'
