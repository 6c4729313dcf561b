"""A cut across the map, drawn by two clicks, with each model's interval along it."""

from collections.abc import Callable

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.results.transect import Transect
from lma_explorer.plots.layers import of_the_data
from lma_explorer.plots.maps import MapPlot, columns_of, source_of
from lma_explorer.plots.markup import button, empty_state, line, paragraph, waiting
from lma_explorer.plots.palettes import HIGHLIGHT
from lma_explorer.plots.profile import Profile, ProfilePlot
from lma_explorer.plots.sketch import Marks, Path
from lma_explorer.state.visitor import State
from lma_explorer.views.base import EQUAL_SHARE, beside, column, figure_box, filling, row, tab_height
from lma_explorer.views.map_box import DraftMap
from lma_explorer.views.map_tools import map_actions, map_tools
from lma_explorer.views.results_tab import Results, ResultsTab
from lma_explorer.wording import approximate_fits, number


class TransectTab(ResultsTab[Profile | None]):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        actions: dict[str, Callable[..., object]] = {
            "reset": lambda _: self.setter("transect")(None),
            **map_actions(state, lambda: self._map.plot),
        }
        self._bar = self.markup(actions, height=36)
        self._caption = self.markup(height=42, margin=0)
        self._map = DraftMap(state, "transect", 36, self._equip, whole=False)
        self._notice = self.markup(text=waiting("Cutting"))
        self._chart = figure_box(tab_height(78), outlined=False, objects=[self._notice], css_classes=["profile"])
        self._map_panel = beside(self._map.box, "36%")
        self.layout = column(
            self._bar, row(self._map_panel, column(self._chart, self._caption, styles=EQUAL_SHARE), gap=20)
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
        if (
            plot
            and (mapped := (plot, run.problem, self._profile and self._profile.transect.ends.tolist())) != self._mapped
        ):
            self._mapped, painting = mapped, of_the_data(run.problem)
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
        reset = (
            button("Through the most extreme row", "reset", kind="link")
            if self.state.display.transect is not None
            else " "
        )
        self._bar.text = line(
            f'<span class="muted">{hint}</span>', reset, "", map_tools(self.state, plot), style="gap: 14px"
        )

    def selection(self) -> object:
        ends = self.state.display.transect
        return None if ends is None else ends.tolist()

    def work_out(self, results: Results) -> Profile | None:
        drawn = {field: each for field, each in results.posteriors.items() if each.draws_per_chain}
        ends, problem = self.state.display.transect, results.problem
        transect = Transect.through_the_extreme(problem) if ends is None else Transect(problem, ends)
        return Profile.of(transect, drawn) if drawn else None

    def draw(self, results: Results, worked_out: Profile | None) -> None:
        self._profile = profile = worked_out
        if profile is None:
            self._say(empty_state("There are no draws yet", "The intervals appear when the warm-up has ended."))
            return
        if self._plot is None or self._plot[0] is not results.problem.models:
            self._plot = results.problem.models, ProfilePlot(results.problem, list(results.posteriors))
            self._chart.objects = [filling(self._plot[1].figure)]
        self._plot[1].update(profile)
        self._caption.text = paragraph(_caption(profile) + approximate_fits(results.posteriors), "muted small")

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
