"""Each model's interval along a transect, against the data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from bokeh.models import DataRange1d, HoverTool, Range1d
from bokeh.plotting import figure

from lma_engine.arrays import Floats
from lma_engine.model.fields import FIELDS
from lma_engine.preparation.problem import Problem
from lma_engine.results.posterior import Posterior
from lma_engine.results.transect import Transect
from lma_engine.results.units import Units, units_of
from lma_explorer.plots.axes import plain, quiet_axes, short_numbers
from lma_explorer.plots.maps import source_of
from lma_explorer.plots.palettes import FIELD_COLOURS


@dataclass(frozen=True, eq=False)
class Profile:
    transect: Transect
    bands: dict[str, Floats]
    data: pd.DataFrame
    units: Units

    @classmethod
    def of(cls, transect: Transect, posteriors: dict[str, Posterior], scale: str = "model") -> "Profile":
        units = units_of(transect.problem, scale)
        # Sorting puts the ends back in order, after a transform such as 1 / y.
        bands = {field: np.sort(units.from_model(transect.band(each)), axis=0) for field, each in posteriors.items()}
        data = transect.data(next(iter(posteriors.values())))
        return cls(transect, bands, data.assign(value=units.from_model(data["value"].to_numpy())), units)

    def stretches(self, field: str) -> list[Floats]:
        """Return (distance, low, median, high) for each stretch of the cut that lies on the map."""
        lines = np.vstack([self.transect.distances, self.bands[field]])
        on_map = np.isfinite(lines).all(axis=0)
        pieces = np.split(lines, np.flatnonzero(np.diff(on_map)) + 1, axis=1)
        return [piece for piece in pieces if np.isfinite(piece).all()]


def distance_label(problem: Problem) -> str:
    return f"Distance from A, in {problem.geography.places.plane.unit_name}"


class ProfilePlot:
    def __init__(self, problem: Problem, fields: list[str], units: Units) -> None:
        self.figure = plot = figure(
            sizing_mode="stretch_both",
            tools="",
            toolbar_location=None,
            x_range=Range1d(0, 1),
            y_range=DataRange1d(range_padding=0.2),
            x_axis_label=distance_label(problem),
            y_axis_label=plain(units.label),
            y_axis_type="log" if units.is_logged else "linear",
            min_border_right=16,
        )
        self._bands = {
            field: source_of("outline_x", "outline_y", "x", "median", name=f"{field} band") for field in fields
        }
        for field, source in self._bands.items():
            style = {"source": source, "color": FIELD_COLOURS[field], "legend_label": FIELDS[field].label}
            plot.patches("outline_x", "outline_y", fill_alpha=0.2, line_alpha=0.6, line_width=0.7, **style)
            plot.multi_line("x", "median", line_width=2, **style)
        self._data = source_of("distance", "value", "label", name="transect data")
        dots = plot.scatter(
            "distance",
            "value",
            source=self._data,
            size=8,
            fill_color="#27313a",
            line_color="#ffffff",
            legend_label="Data",
        )
        plot.add_tools(HoverTool(renderers=[dots], tooltips="@label"))
        plot.legend[0].update(orientation="horizontal", location="top_right", padding=0, margin=2)
        plot.add_layout(plot.legend[0], "above")
        plot.xaxis.formatter, plot.yaxis.formatter = short_numbers(), short_numbers()
        quiet_axes(plot)

    def update(self, profile: Profile) -> None:
        self.figure.x_range.end = profile.transect.distances[-1] or 1.0
        for field in profile.bands:
            pieces = profile.stretches(field)
            self._bands[field].data = {
                "outline_x": [np.r_[x, x[::-1]] for x, *_ in pieces],
                "outline_y": [np.r_[low, high[::-1]] for _, low, _, high in pieces],
                "x": [piece[0] for piece in pieces],
                "median": [piece[2] for piece in pieces],
            }
        data = profile.data
        labels = [
            f"{f'Row {row + 1}' if rows == 1 else f'{rows} rows'}: {value:.4g}"
            for row, rows, value in zip(data["row"], data["rows"], data["value"], strict=True)
        ]
        self._data.data = {"distance": data["distance"].to_numpy(), "value": data["value"].to_numpy(), "label": labels}
