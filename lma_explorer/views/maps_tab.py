"""The models' maps side by side, in each layer."""

import contextlib
import math
from collections.abc import Callable

from lma_engine.model.fields import FIELDS
from lma_engine.results.layers import usual_threshold
from lma_explorer.plots.backdrop import Backdrop, backdrop_of
from lma_explorer.plots.layers import DIFFERENCE, DIFFERENCE_ABOUT, LAYERS, Painting, paint, with_fields
from lma_explorer.plots.markup import choices, empty_state, line, text_box
from lma_explorer.state.visitor import State
from lma_explorer.views.base import column
from lma_explorer.views.map_row import MapRow, Panel
from lma_explorer.views.map_tools import map_actions, map_tools
from lma_explorer.views.results_tab import Results, ResultsTab

_SHOWN = ("field", "sd", "fitted", "exceedance", "residuals")


class MapsTab(ResultsTab[tuple[Backdrop, str, Painting]]):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        actions: dict[str, Callable[..., object]] = {
            "layer": self.setter("layer"),
            "threshold": self._set_threshold,
            **map_actions(state, lambda: self._maps.first),
        }
        self._bar, self._maps = self.markup(actions, height=62), MapRow(state, "", less=62)
        self.layout = column(self._bar, self._maps.layout)
        self._usual: tuple[object, float] = (None, 0.0)

    def refresh(self) -> None:
        super().refresh()
        self._maps.follow_zoom()
        layer = self._layer()
        parts = [choices("Layer", "layer", self._layers(), layer)]
        if layer == "exceedance":
            parts.append(
                f"<label>above {text_box('Threshold', 'threshold', f'{self._threshold():g}', 'size=8')}</label>"
            )
        about = DIFFERENCE_ABOUT if layer == DIFFERENCE else LAYERS[layer].about
        self._bar.text = line(*parts, "", map_tools(self.state, self._maps.first)) + line(
            f'<span class="muted cut" title="{about}">{about}</span>', style="height: 32px"
        )

    def selection(self) -> object:
        return self._layer(), self._threshold(), self.state.display.base_map

    def work_out(self, results: Results) -> tuple[Backdrop, str, Painting]:
        layer, backdrop = self._layer(), backdrop_of(results.problem.geography)
        if backdrop.mesh and not self._maps.plots:
            backdrop.raster()
        return backdrop, layer, paint(layer, with_fields(results.posteriors), self._threshold())

    def draw(self, results: Results, worked_out: tuple[Backdrop, str, Painting]) -> None:
        backdrop, layer, painting = worked_out
        fields = [field for field in results.posteriors if FIELDS[field].spatial]
        panels = {}
        for field in fields:
            caption = (
                FIELDS[field].description
                if field in painting.pictures
                else "waiting for draws"
                if not results.final
                else "has no draws"
            )
            title = f"{FIELDS[field].label} − {FIELDS[fields[0]].label}" * (layer == DIFFERENCE)
            panels[field] = Panel(backdrop, field, "" if title else caption, title)
        self._maps.show(panels, painting, hidden=tuple(fields[:1]) if layer == DIFFERENCE else ())

    def fail(self, message: str) -> None:
        self._maps.say(empty_state("This layer cannot be drawn", message))

    def _layers(self) -> dict[str, str]:
        run = self.state.runs.shown
        labels = [model.field.label for model in (run.problem.models.values() if run else ()) if model.field.spatial]
        difference = (
            {DIFFERENCE: f"{labels[1]} − {labels[0]}" if len(labels) == 2 else "Differences"} if len(labels) > 1 else {}
        )
        return {name: LAYERS[name].label for name in _SHOWN} | difference

    def _layer(self) -> str:
        return self.state.display.layer if self.state.display.layer in self._layers() else _SHOWN[0]

    def _threshold(self) -> float:
        if (run := self.state.runs.shown) and self._usual[0] is not run.problem:
            self._usual = run.problem, usual_threshold(run.problem)
        return self._usual[1] if self.state.display.threshold is None else self.state.display.threshold

    def _set_threshold(self, text: str) -> None:
        """An empty box goes back to the usual threshold."""
        value = math.nan
        with contextlib.suppress(ValueError):
            value = float(text.replace("−", "-"))
        self.state.refusal = (
            ""
            if math.isfinite(value) or not text.strip()
            else f"The threshold must be a number, such as 2.5, and not {text!r}."
        )
        if not self.state.refusal:
            self.state.display.threshold = value if text.strip() else None
