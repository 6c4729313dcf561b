"""Lesson 3."""

import re
from typing import Any

import numpy as np
import param
from bokeh.events import DoubleTap, Tap

from lma_engine.experiments.penalties import PLACES, Smoothed, smooth_row
from lma_engine.model.fields import FIELDS
from lma_explorer.glossary import term
from lma_explorer.learn.charts import chart
from lma_explorer.learn.controls import stepped
from lma_explorer.learn.lesson import Lesson, Settings
from lma_explorer.plots.maps import source_of
from lma_explorer.plots.palettes import FIELD_COLOURS
from lma_explorer.views.base import figure_box, filling, tab_height

_HIGHEST = 7
_MOST_SPIKES = 12


def _spikes(text: str) -> dict[int, float]:
    """Read spikes written as "place:height", with any separator."""
    pairs = re.findall(r"([0-9]{1,3}):(-?[0-9]{1,2}(?:\.[0-9])?)", text)[-_MOST_SPIKES:]
    return {
        int(place): float(np.clip(float(height), -_HIGHEST, _HIGHEST)) for place, height in pairs if int(place) < PLACES
    }


def _written(text: str) -> str:
    return "_".join(f"{place}:{height:g}" for place, height in _spikes(text).items()) or "none"


class PenaltiesLesson(Lesson[Smoothed]):
    label, title = "3. L2 against L1", "L2 against L1"
    words = (
        f"<p>Each model charges for the steps between {term('neighbours')}. The GRF charges their squares, "
        f"so many small "
        "steps are cheaper than one large one. The LMA charges their sizes, so a leap costs no more than a climb.</p>"
        f"<p><b>Click anywhere on the chart</b> to add a {term('spike')}. The GRF smears it over its neighbours, "
        "and the LMA keeps it.</p>"
    )
    equation = r"\sum_i \frac{(w_{i+1} - w_i)^2}{2\xi^2} \;\text{ against }\; \sum_i \frac{|w_{i+1} - w_i|}{\lambda}"
    step = stepped("Usual size of a step", (0.1, 0.15, 0.2, 0.3, 0.5, 0.8), 0.2, "It is the same for both models.")
    spikes = param.String("none")

    def figure(self) -> Any:
        plot = chart("row", "Place in a row of areas", "Value", x_range=(-1, PLACES), y_range=(-3.5, _HIGHEST))
        self._fits = {field: source_of("x", "mean", "low", "high", name=f"{field} fit") for field in ("grf", "lma")}
        for field, source in self._fits.items():
            style = {"source": source, "color": FIELD_COLOURS[field], "legend_label": FIELDS[field].label}
            plot.varea("x", "low", "high", alpha=0.15, **style)
            plot.line("x", "mean", line_width=2.5, **style)
        self._data = source_of("x", "y")
        plot.scatter(
            "x", "y", source=self._data, size=8, fill_color="#27313a", line_color="#ffffff", legend_label="Data"
        )
        plot.legend[0].update(orientation="horizontal", location="top_right")
        for kind in (Tap, DoubleTap):
            plot.on_event(kind, self._add_spike)
        return figure_box(tab_height(54), objects=[filling(plot)])

    def buttons(self) -> list[Any]:
        self._clear = self.button("Clear the spikes", lambda: self.put(spikes="none"))
        return [self._clear]

    def refresh(self) -> None:
        self.spikes = _written(self.spikes)
        self._clear.disabled = self.spikes == "none"
        super().refresh()

    def work_out(self, settings: Settings) -> Smoothed:
        return smooth_row(_spikes(settings["spikes"]), settings["step"])

    def draw(self, settings: Settings, worked_out: Smoothed) -> None:
        places = np.arange(PLACES)
        self._data.data = {"x": places, "y": worked_out.data}
        for field, (mean, sd) in worked_out.fits.items():
            self._fits[field].data = {"x": places, "mean": mean, "low": mean - 2 * sd, "high": mean + 2 * sd}
        if not (spikes := _spikes(settings["spikes"])):
            self.say("With no spike, the two models agree. Lines are posterior means, and bands are two sds each way.")
            return
        place, height = list(spikes.items())[-1]
        grf, lma = (worked_out.fits[field][0][place] for field in ("grf", "lma"))
        self.say(
            f"Where the data say {height:g}, the GRF says <b class=grf>{grf:z.1f}</b> "
            f"and the LMA says <b class=lma>{lma:z.1f}</b>."
        )

    def _add_spike(self, event: Tap) -> None:
        self.spikes = f"{self.spikes}_{np.clip(round(event.x), 0, PLACES - 1)}:{event.y:.1f}"
        self.state.poke()
