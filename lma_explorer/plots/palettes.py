"""Colours. All can be told apart with the common kinds of colour blindness, on a light page and on a dark one."""

from typing import NamedTuple

from bokeh.palettes import Magma256, RdBu11, TolRainbow, Viridis256, interp_palette

FIELD_COLOURS = {"grf": "#1480c2", "lma": "#dd6410", "nig": "#009e73", "none": "#808893"}
CHAIN_COLOURS = ("#1480c2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#888888")
GREY, HIGHLIGHT, FAULT = "#828d98", "#e0148c", "#e5391f"
_DIVERGING = interp_palette(RdBu11, 255)
_PALE_TO_DARK = Magma256[:24:-1]


class Scale(NamedTuple):
    palette: tuple[str, ...]
    low: float
    high: float


def diverging(reach: float) -> Scale:
    return Scale(_DIVERGING, -float(reach or 1), float(reach or 1))


def ascending(low: float, high: float) -> Scale:
    return Scale(Viridis256, float(low), float(high if high > low else low + 1))


def darkening(low: float, high: float) -> Scale:
    """Return a scale for an sd or a chance, on which little is pale."""
    return ascending(low, high)._replace(palette=_PALE_TO_DARK)


def reddening(high: float) -> Scale:
    """Return the upper half of the diverging scale."""
    return Scale(_DIVERGING[len(_DIVERGING) // 2 :], 0.0, high)


def numbered(count: int) -> Scale:
    return Scale(interp_palette(TolRainbow[23], count), 0.5, count + 0.5)
