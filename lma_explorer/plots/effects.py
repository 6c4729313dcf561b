"""What the charts and maps of the terms' effects show, for the app, the report and figures alike."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lma_engine.data.dates import date_text
from lma_engine.model.terms.base import Effect
from lma_engine.preparation.problem import Problem
from lma_engine.results.covariates import Ratio, covariate_effects, ratio_of
from lma_engine.results.effects import effect_summaries
from lma_engine.results.posterior import Posterior
from lma_explorer.plots.axes import round_values
from lma_explorer.plots.backdrop import backdrop_of
from lma_explorer.plots.layers import Painting, Picture, link_scale
from lma_explorer.plots.palettes import ascending, diverging

QUANTILES = {"q025": "2.5%", "median": "Median", "q975": "97.5%"}
MOST_NAMED = 25  # levels. Beyond it they are ranked, and only the extremes are named.
MOST_RANKED = 120
MOST_POINTS = 600  # on a curve
MOST_TICKS = 6
_EXTREMES = 3
_LARGEST_RATIO = 1e30
_CLOSEST_TICKS = 0.06  # of the axis
_LONGEST_NAME = 24
_DAYS_IN_YEAR = 365.2425


@dataclass(frozen=True, eq=False)
class EffectChart:
    """One effect in every model that has draws, on shared axes."""

    effect: Effect
    tables: dict[str, pd.DataFrame]  # by field, as `effect_summaries` gives them
    ratio: Ratio | None = None  # what the axis is labelled in. The tables are on the predictor's scale all the same.
    reference: str | None = None  # of a covariate: the level or value that it is set against
    given: str = ""

    @property
    def style(self) -> str:
        if self.effect.kind == "curve":
            return "curve"
        return "named" if len(self.effect.coordinates) <= MOST_NAMED else "ranked"

    @property
    def title(self) -> str:
        name, variable = self.effect.name, self.effect.variable
        if self.reference is not None:
            return f"{name}, against {self.reference}" + f", where {self.given}" * bool(self.given)
        if self.effect.kind == "levels" and name.startswith(f"{variable}."):
            return f"Slope on {name.removeprefix(f'{variable}.')}, by {variable}"
        return f"Intercept, by {variable}" if name == variable else name

    @property
    def axis_label(self) -> str:
        """Say what the effect is drawn along, and whether some of it is left out."""
        count, variable = len(self.effect.coordinates), self.effect.variable
        if self.style == "curve":
            return variable + f" ({MOST_POINTS} of its {count:,} values are drawn)" * (count > MOST_POINTS)
        return f"{count:,} levels, by rank" + f" ({MOST_RANKED} are drawn)" * (count > MOST_RANKED)

    def drawn(self, field: str) -> pd.DataFrame:
        """Return the lines to draw, in order. Each has a `place`, from 0 to 1."""
        table = self.tables[field]
        if self.style == "named":
            return table.assign(place=(np.arange(len(table)) + 0.5) / len(table), level=table["level"].map(_short))
        if self.style == "ranked":
            table = _evenly(table.sort_values("median"), MOST_RANKED)
            return table.assign(place=(np.arange(len(table)) + 0.5) / len(table))
        values = table["value"].to_numpy()
        return _evenly(table.assign(place=(values - values.min()) / np.ptp(values)), MOST_POINTS)

    def limits(self) -> tuple[float, float]:
        """Return the ends of the effect's axis, which include zero."""
        lines = pd.concat([self.drawn(field) for field in self.tables])
        low = min(lines["q025"].min(), 0.0)
        high = max(lines["q975"].max(), 0.0)
        margin = 0.04 * (high - low) or 1.0
        return low - margin, high + margin

    def effect_ticks(self) -> list[tuple[float, str]]:
        """Return a few places on the effect's axis, on the predictor's scale, each with its label."""
        low, high = self.limits()
        if self.ratio is None:
            return [(value, tick_text(value)) for value in round_values(low, high, logged=False, most=MOST_TICKS)]
        least, most = np.clip(np.sort(self.ratio.of(np.array([low, high]))), 1 / _LARGEST_RATIO, _LARGEST_RATIO)
        places = {math.log(value) / self.ratio.factor: value for value in round_values(least, most, True, MOST_TICKS)}
        apart = {place: value for place, value in places.items() if abs(place) > _CLOSEST_TICKS * (high - low)}
        return [(place, f"{value:.5g}") for place, value in sorted((apart | {0.0: 1.0}).items())]

    def as_reported(self, effect: float) -> float:
        return float(self.ratio.of(effect)) if self.ratio else effect

    def ticks(self) -> list[tuple[float, str]]:
        """Return a few round values of a curve's covariate, each with its place."""
        low, high = np.min(self.effect.coordinates), np.max(self.effect.coordinates)
        if "level" not in next(iter(self.tables.values())):
            values = round_values(low, high, logged=False, most=MOST_TICKS)
            is_whole = (np.asarray(self.effect.coordinates) % 1 == 0).all()
            texts = {value: tick_text(value) for value in values if value % 1 == 0 or not is_whole}
        elif high - low > 4 * _DAYS_IN_YEAR:
            years = round_values(1970 + low / _DAYS_IN_YEAR, 1970 + high / _DAYS_IN_YEAR, logged=False)
            texts = {(year - 1970) * _DAYS_IN_YEAR: tick_text(year) for year in years}
        else:
            # Dates are long, so only three fit. A span of hours shows its times.
            days = np.linspace(low, high, 3).round() if high - low >= 2 else (low, high)
            texts = {float(np.clip(day, low, high)): date_text(day) for day in days}
        return [((value - low) / (high - low), text) for value, text in texts.items()]

    def extremes(self, field: str) -> str:
        """Return in words what a ranked chart has no room to label."""
        table = self.tables[field].sort_values("median")
        names = table["level"].map(_short).tolist()
        clear = int(((table["q025"] > 0) | (table["q975"] < 0)).sum())
        return (
            f"Lowest: {', '.join(names[:_EXTREMES])}. Highest: {', '.join(names[::-1][:_EXTREMES])}. "
            f"{'One' if self.ratio else 'Zero'} is outside {clear:,} of the {len(table):,} intervals."
        )


def tick_text(value: float) -> str:
    """Return a round value with no separator of thousands, since it may well be a year."""
    return f"{value:.10g}".replace("-", "−", value < 0)


def effect_names(problem: Problem, mapped: bool) -> list[str]:
    """Return the effects that are drawn as maps, or else those that are drawn as charts."""
    return [effect.name for term in problem.terms for effect in term.effects() if (effect.kind == "nodes") == mapped]


def effect_charts(problem: Problem, posteriors: dict[str, Posterior]) -> list[EffectChart]:
    """Return a chart for each covariate, and then one for each of the terms' effects that is not mapped."""
    ratio = ratio_of(problem)
    charts: dict[str, EffectChart] = {}
    for field, posterior in posteriors.items():
        for effect, table, reference, given in covariate_effects(posterior):
            charts.setdefault(effect.name, EffectChart(effect, {}, ratio, reference, given)).tables[field] = table
    of_terms = _gathered(posteriors, effect_names(problem, mapped=False))
    return [*charts.values(), *(replace(chart, ratio=ratio) for chart in of_terms)]


def paint_effect(problem: Problem, posteriors: dict[str, Posterior], name: str) -> dict[str, Painting]:
    """Return a mapped effect at each of the QUANTILES, all on one colour scale. Some model must have draws."""
    (chart,) = _gathered(posteriors, [name])
    shown = backdrop_of(problem.geography).scaled_nodes
    values = np.concatenate([table[list(QUANTILES)].to_numpy()[shown] for table in chart.tables.values()])
    low, high = values.min(), values.max()
    scale = diverging(max(-low, high)) if low < 0 < high else ascending(low, high)
    legend = f"{name}, {link_scale(problem)}"
    if chart.effect.coefficient:
        legend = f"Slope on {chart.effect.coefficient}, {link_scale(problem)}"
    return {
        quantile: Painting(
            {field: Picture(table[quantile].to_numpy()) for field, table in chart.tables.items()}, scale, legend
        )
        for quantile in QUANTILES
    }


def _gathered(posteriors: dict[str, Posterior], names: Collection[str]) -> list[EffectChart]:
    charts: dict[str, EffectChart] = {}
    for field, posterior in posteriors.items():
        for effect, table in effect_summaries(posterior, names):
            charts.setdefault(effect.name, EffectChart(effect, {})).tables[field] = table
    return list(charts.values())


def _evenly(table: pd.DataFrame, most: int) -> pd.DataFrame:
    """Return at most this many lines, with the first and the last among them."""
    return table.iloc[np.linspace(0, len(table) - 1, min(most, len(table))).round().astype(int)]


def _short(name: str) -> str:
    """Cut the middle of a long name, since those of nested groups differ at their ends."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"
