"""A cut across the map, drawn by two clicks, with each model's interval along it."""

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.results.transect import Transect
from lma_explorer.plots.layers import of_the_data
from lma_explorer.plots.maps import MapPlot, columns_of, source_of
from lma_explorer.plots.markup import empty_state, paragraph, waiting
from lma_explorer.plots.palettes import HIGHLIGHT
from lma_explorer.plots.profile import Profile, ProfilePlot
from lma_explorer.plots.sketch import Marks, Path
from lma_explorer.state.visitor import State
from lma_explorer.views.base import EQUAL_SHARE, beside, column, figure_box, filling, row, tab_height, toolbar
from lma_explorer.views.map_box import DraftMap
from lma_explorer.views.map_buttons import MapButtons
from lma_explorer.views.reading_controls import ReadingControls
from lma_explorer.views.results_tab import Results, ResultsTab
from lma_explorer.wording import approximate_fits, number

_ABOVE = 48  # pixels


class TransectTab(ResultsTab[Profile | None]):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._buttons = MapButtons(state, lambda: self._map.plot)
        self._reading = ReadingControls(state)
        self._hint = self.markup(align="center", styles={"flex": "1 1 220px", "min-width": "0"})
        self._reset = self.button("Through the most extreme row", lambda: self.setter("transect")(None), variant="text")
        self._bar = toolbar(
            self._hint, self._reset, self.sign, self._reading.units_box, self._buttons.layout, min_height=_ABOVE
        )
        self._caption = self.markup(min_height=54, margin=0)
        self._map = DraftMap(state, "transect", _ABOVE, self._equip, whole=False)
        self._notice = self.markup(text=waiting("Cutting"))
        self._chart = figure_box(
            tab_height(_ABOVE + 54), outlined=False, objects=[self._notice], css_classes=["profile"]
        )
        self._map_panel = beside(self._map.box, "36%")
        self.layout = column(
            self._bar, row(self._map_panel, column(self._chart, self._caption, styles=EQUAL_SHARE), gap=20, stacks=True)
        )
        self._plot: tuple[object, ProfilePlot] | None = None
        self._profile: Profile | None = None
        self._mapped: tuple[object, ...] = ()

    def refresh(self) -> None:
        if (run := self.state.runs.shown) is None:
            return
        self._bar.visible = self._map_panel.visible = run.problem.geography.has_geometry
        if not run.problem.geography.has_geometry:
            self._say(
                empty_state("A transect needs a map", "These areas have links and no shapes. Upload their polygons.")
            )
            return
        super().refresh()
        plot = self._map.follow(run.problem.geography)
        scale = self.state.display.units(run.problem).scale
        mapped = (plot, run.problem, scale, self._profile and self._profile.transect.ends.tolist())
        if plot and mapped != self._mapped:
            self._mapped = mapped
            painting = of_the_data(run.problem, scale)
            plot.show_context()
            plot.show(painting.pictures["data"], painting.scale, painting.legend)
            ends = (
                plot.backdrop.screen.from_plane(self._profile.transect.points(20))
                if self._profile
                else np.zeros((0, 2))
            )
            self._line.data = columns_of(ends)
            self._ends.set(ends[::19], "AB" * bool(len(ends)))
        hint = (
            "Now click its other end."
            if plot and len(self._path.corners)
            else "Click two places on the map to cut between them."
        )
        self._hint.text = f'<span class="muted">{hint}</span>'
        self._reset.visible = self.state.display.transect is not None
        self._reading.refresh()
        self._buttons.refresh()

    def selection(self) -> object:
        ends = self.state.display.transect
        return None if ends is None else ends.tolist(), self.state.display.scale

    def work_out(self, results: Results) -> Profile | None:
        drawn = {field: each for field, each in results.posteriors.items() if each.draws_per_chain}
        ends, problem = results.display.transect, results.problem
        transect = Transect.through_the_extreme(problem) if ends is None else Transect(problem, ends)
        return Profile.of(transect, drawn, results.display.units(problem).scale) if drawn else None

    def draw(self, results: Results, worked_out: Profile | None) -> None:
        self._profile = profile = worked_out
        if profile is None:
            self._say(empty_state("There are no draws yet", "The intervals appear when the warm-up has ended."))
            return
        axes = (results.problem.dataset, list(results.posteriors), profile.units.scale)
        if self._plot is None or self._plot[0] != axes:
            self._plot = axes, ProfilePlot(results.problem, list(results.posteriors), profile.units)
            self._chart.objects = [filling(self._plot[1].figure)]
        self._plot[1].update(profile)
        self._caption.text = paragraph(_caption(profile) + approximate_fits(results.posteriors), "muted small")

    def clear(self) -> None:
        self._profile = None
        self._say(waiting("Cutting"))

    def fail(self, message: str) -> None:
        self._say(empty_state("The transect cannot be drawn", message))

    def _say(self, text: str) -> None:
        self._notice.text, self._caption.text = text, ""
        if self._plot:
            self._plot, self._chart.objects = None, [self._notice]

    def _equip(self, plot: MapPlot) -> None:
        self._line = source_of("x", "y")
        plot.figure.line("x", "y", source=self._line, color=HIGHLIGHT, line_width=2)
        self._ends, self._path = Marks(plot, "ends", 8), Path(plot)
        plot.on_click(self._click)

    def _click(self, point: Floats) -> None:
        if (plot := self._map.plot) is None:
            return
        if not len(self._path.corners):
            self._path.set(point)
        elif np.linalg.norm(point - self._path.corners[0]) > 5 * plot.pixel():
            self.state.display.transect = plot.backdrop.screen.to_plane(np.array([self._path.corners[0], point]))
            self._path.set([])
        self.state.poke()


def _caption(profile: Profile) -> str:
    problem, width = profile.transect.problem, profile.transect.half_width
    near = (
        f"within {number(width, 2)} {problem.geography.places.plane.unit_name} of the cut"
        if width
        else "of the areas that it crosses"
    )
    moved = ", moved to average covariates" * (bool(width) and bool(problem.dataset.covariate_names))
    return (
        "Medians and 95% intervals of the expected response, which leave out the noise of one measurement. "
        f"Dots are the data {near}{moved}."
    )
