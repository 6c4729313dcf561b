"""Options for both of HoloViews's back ends at once, with a user's text kept as text in each."""

import re
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh  # first, so that it is the back end of one who has chosen none
import holoviews.plotting.mpl

from lma_explorer.plots.axes import plain, round_values

INK = "#27313a"
_NOT_PRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f\ud800-\udfff\ufffe\uffff]")  # XML forbids most of these
_POINTS_PER_PIXEL = 0.6
_HOVER_LABELS = {"q025": "2.5%", "q975": "97.5%"}


def styled(
    element: Any, bokeh: dict[str, Any] | None = None, matplotlib: dict[str, Any] | None = None, **both: Any
) -> Any:
    element.opts(backend="bokeh", **both | (bokeh or {}))
    return element.opts(backend="matplotlib", **both | (matplotlib or {}))


def stroked(element: Any, colour: Any, pixels: float, is_dashed: bool = False, **both: Any) -> Any:
    bokeh = {"line_width": pixels, "line_dash": "dashed" if is_dashed else "solid"}
    matplotlib = {"linewidth": _POINTS_PER_PIXEL * pixels, "linestyle": "--" if is_dashed else "-"}
    return styled(element, bokeh, matplotlib, color=colour, **both)


def dotted(element: Any, colour: Any, pixels: Any, outline: str | None = None, **both: Any) -> Any:
    """`pixels` is a diameter."""
    bokeh = {"size": pixels, "line_color": outline, "line_width": 0.6}
    matplotlib = {"s": (_POINTS_PER_PIXEL * pixels) ** 2, "edgecolors": outline or "none", "linewidth": 0.3}
    return styled(element, bokeh, matplotlib, color=colour, **both)


def side_by_side(panels: list[Any], columns: int, **options: Any) -> Any:
    if len(panels) == 1:
        return panels[0]
    return styled(
        hv.Layout(panels).cols(columns), matplotlib={"sublabel_format": "", "hspace": 0.35, "vspace": 0.6}, **options
    )


def shaded(element: Any, colour: str, alpha: float = 0.22) -> Any:
    return styled(element, {"line_color": None}, {"linewidth": 0, "facecolor": colour}, color=colour, alpha=alpha)


def ticked(element: Any, axis: str, low: float, high: float, is_logged: bool = False) -> Any:
    """Give an axis a few round ticks, since a back end's own collide on a small chart."""
    values = _few_round_values(low, high, is_logged) if high > low else []
    ticks = [(value, f"{value:,.10g}".replace("-", "−", value < 0)) for value in values]
    return worded(element, **{f"{axis}ticks": ticks})


def _few_round_values(low: float, high: float, is_logged: bool, most: int = 4) -> list[float]:
    """One tick gives no scale, so this allows more where `most` would leave fewer than two."""
    while len(values := round_values(low, high, is_logged, most)) < 2 and most < 10:
        most += 1
    return values


def hovered(element: Any, *names: str) -> Any:
    tooltips = [(_HOVER_LABELS.get(name, name.capitalize()), f"@{name}") for name in names]
    return styled(element, {"tools": ["hover"], "hover_tooltips": tooltips})


def worded(element: Any, **options: Any) -> Any:
    """Set options that hold text: a title, labels, and ticks as a list of (place, text)."""
    options = {name: value for name, value in options.items() if value != []}  # HoloViews fails on no ticks
    if "title" in options:  # HoloViews fills in a title's braces
        options["title"] = options["title"].replace("{", "{{").replace("}", "}}")

    def written(escape: Any) -> dict[str, Any]:
        return {
            name: escape(value) if isinstance(value, str) else [(float(place), escape(text)) for place, text in value]
            for name, value in options.items()
        }

    return styled(element, written(plain), written(without_mathtext))


def without_mathtext(text: str) -> str:
    """Matplotlib takes what lies between two dollar signs for an equation."""
    return printable(text).replace("$", r"\$")


def printable(text: str) -> str:
    return _NOT_PRINTABLE.sub(" ", text)
