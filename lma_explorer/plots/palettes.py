"""Colours. All can be told apart with the common kinds of colour blindness, on a light page and on a dark one."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from bokeh import palettes

from lma_engine.arrays import Floats
from lma_explorer.plots.axes import round_values

type Spacing = Literal["linear", "log", "quantile"]

FIELD_COLOURS = {"grf": "#1480c2", "lma": "#dd6410", "nig": "#009e73", "none": "#808893"}
CHAIN_COLOURS = ("#1480c2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#888888")
GREY, HIGHLIGHT, FAULT = "#828d98", "#e0148c", "#e5391f"
SPACINGS: tuple[Spacing, ...] = ("linear", "log", "quantile")
PALETTES: dict[str, tuple[str, ...]] = {
    "viridis": palettes.Viridis256,
    "cividis": palettes.Cividis256,
    "magma": palettes.Magma256[:24:-1],
    "blues": palettes.Blues256[::-1],
    "yellow-red": palettes.interp_palette(palettes.YlOrRd9[::-1], 255),
    "greys": palettes.Greys256[245:20:-1],
    "blue-red": palettes.interp_palette(palettes.RdBu11, 255),
    "purple-orange": palettes.interp_palette(palettes.PuOr11, 255),
    "green-brown": palettes.interp_palette(palettes.BrBG11, 255),
}
_QUANTILES = np.linspace(0, 1, 41)
_WIDEST_LOG = 1e5  # the ratio of a log scale's ends. Smaller values take its first colour.
_LINEAR_CORE = 0.03  # of the reach of a log scale that passes through zero
_MOST_TICKS = 6
_CLOSEST_TICKS = 0.09  # of the bar's length


@dataclass(frozen=True)
class Scale:
    """How values become colours. A value's *shade* is its place along the palette, from 0 to 1."""

    palette: tuple[str, ...]
    low: float
    high: float
    centre: float | None = None  # the value that has the palette's middle
    spacing: Spacing = "linear"
    stops: tuple[float, ...] = ()  # of a quantile scale: values whose shades are evenly spaced

    def spaced(self, spacing: Spacing, values: Floats) -> "Scale":
        """Return this scale with another spacing, for these values. Its centre stays in the middle."""
        inside = np.unique(values[(values >= self.low) & (values <= self.high)])
        if spacing == "quantile":
            return replace(self, spacing=spacing, stops=self._quantiles(inside))
        low = self.low
        if spacing == "log" and low == 0:
            low = min(max(inside[inside > 0].min(initial=self.high), self.high / _WIDEST_LOG), self.high / 10)
        return replace(self, low=float(low), spacing=spacing, stops=())

    def between(self, low: float | None, high: float | None) -> "Scale":
        """Return this scale with the ends that are given. Choose any quantile spacing after this."""
        return replace(self, low=self.low if low is None else low, high=self.high if high is None else high)

    def shades(self, values: Any) -> Floats:
        """NaN stays NaN, and a value beyond an end takes that end's shade."""
        knots, shades = self._knots()
        return np.interp(self._straightened(np.clip(values, self.low, self.high)), self._straightened(knots), shades)

    def ticks(self) -> dict[float, str]:
        """Return the labels of a colour bar, by shade."""
        ticks: dict[float, str] = {}
        for value in self._tick_values():
            shade = float(self.shades(value))
            if all(abs(shade - other) > _CLOSEST_TICKS for other in ticks):
                ticks[shade] = f"{value + 0:,.10g}".replace("-", "−", value < 0)
        return dict(sorted(ticks.items()))

    @property
    def _is_centred(self) -> bool:
        return self.centre is not None and self.low < self.centre < self.high

    def _knots(self) -> tuple[Floats, Floats]:
        if self.stops:
            knots = np.array(self.stops)
        else:
            knots = np.array([self.low, self.centre, self.high] if self._is_centred else [self.low, self.high])
        # Values that all lie on one side of the centre take that side's colours.
        first = 0.5 if self.centre is not None and self.centre <= self.low else 0.0
        last = 0.5 if self.centre is not None and self.centre >= self.high else 1.0
        return knots, np.linspace(first, last, len(knots))

    def _straightened(self, values: Floats) -> Floats:
        if self.spacing != "log":
            return values
        if self.low > 0:
            return np.log(values)
        return np.arcsinh(values / (_LINEAR_CORE * max(-self.low, self.high)))

    def _quantiles(self, distinct: Floats) -> tuple[float, ...]:
        """Ties count once, so that the stops always rise."""
        if self.centre is None or not self._is_centred:
            return tuple(np.quantile(np.union1d(distinct, [self.low, self.high]), _QUANTILES).tolist())
        below = np.quantile(np.union1d(distinct[distinct < self.centre], [self.low, self.centre]), _QUANTILES)
        above = np.quantile(np.union1d(distinct[distinct > self.centre], [self.centre, self.high]), _QUANTILES)
        return tuple(np.r_[below, above[1:]].tolist())

    def _tick_values(self) -> list[float]:
        """The first of two that would collide is kept."""
        if self.stops:
            return _rounded(np.quantile(self.stops, [0.5, 0, 1, 0.25, 0.75]))
        centre = [self.centre] if self.centre is not None and self._is_centred else []
        slack = 1e-9 * (self.high - self.low)
        if self.spacing == "log" and self.low <= 0 <= self.high:
            reach = max(-self.low, self.high)
            sizes = round_values(_LINEAR_CORE * reach, reach + slack, logged=True, most=3)[::-1]
            signed = [0.0, *(sign * size for size in sizes for sign in (-1, 1))]
            return [value for value in signed if self.low <= value <= self.high]
        is_logged = self.spacing == "log" and self.low > 0
        return centre + round_values(self.low, self.high + slack, is_logged, _MOST_TICKS)


def _rounded(values: Floats) -> list[float]:
    """Return values to the fewest digits, from three, that keep each near its place among the others."""
    tolerance = 0.05 * np.diff(np.sort(values)).min()
    for digits in range(3, 10):
        rounded = [float(f"{value:.{digits}g}") for value in values]
        if np.all(np.abs(rounded - values) <= np.maximum(tolerance, 0.005 * np.abs(values - values[0]))):
            break
    return rounded


def diverging(reach: float) -> Scale:
    return Scale(PALETTES["blue-red"], -float(reach or 1), float(reach or 1), centre=0.0)


def about_one(low: float, high: float) -> Scale:
    """Return a scale for ratios between these ends, on which a half is as far from 1 as a double is."""
    reach = min(max(high, 1 / max(low, 1 / _WIDEST_LOG), 1.01), _WIDEST_LOG)
    return Scale(PALETTES["blue-red"], float(1 / reach), float(reach), centre=1.0, spacing="log")


def ascending(low: float, high: float) -> Scale:
    return Scale(PALETTES["viridis"], float(low), float(high if high > low else low + 1))


def darkening(low: float, high: float) -> Scale:
    """Return a scale for an sd or a chance, on which little is pale."""
    return replace(ascending(low, high), palette=PALETTES["magma"])


def reddening(high: float) -> Scale:
    """Return the upper half of the diverging scale."""
    return Scale(PALETTES["blue-red"][len(PALETTES["blue-red"]) // 2 :], 0.0, high)


def numbered(count: int) -> Scale:
    return Scale(palettes.interp_palette(palettes.TolRainbow[23], count), 0.5, count + 0.5)
