"""Lesson 5."""

import dataclasses
import time
from typing import Any

import numpy as np
import param
from bokeh.models import Range1d

from lma_engine.preparation.problem import Problem, prepare
from lma_engine.results.diagnostics import diagnose
from lma_engine.results.posterior import Posterior
from lma_engine.runs.run import Run
from lma_explorer.glossary import term
from lma_explorer.learn.charts import chart
from lma_explorer.learn.controls import stepped
from lma_explorer.learn.lesson import Lesson, Settings
from lma_explorer.plots.maps import source_of
from lma_explorer.plots.markup import SPINNER
from lma_explorer.plots.palettes import CHAIN_COLOURS
from lma_explorer.state import drafts
from lma_explorer.state.unkept import unkept_run
from lma_explorer.views.base import Later, column, figure_box, filling, tab_height
from lma_explorer.wording import number

_NAMES = {"gibbs": "The paper’s Gibbs sampler", "collapsed": "The collapsed sampler"}
_CHAINS = 2
_MOST_POINTS = 800
_SECONDS_BETWEEN_DRAWINGS = 0.5


@dataclasses.dataclass(frozen=True, eq=False)
class Lane:
    traces: list[tuple[np.ndarray, np.ndarray]]  # for each chain, the numbers of some draws and their intercepts
    draws: int
    effective: float  # of the intercept; NaN while there are too few draws to tell
    cpu_seconds: float


class RaceLesson(Lesson[dict[str, Problem]]):
    label, title = "5. Samplers", "Why samplers matter"
    words = (
        f"<p>Both samplers are exact, and both fit the Columbus crime data under the paper’s priors. The "
        f"{term('gibbs', 'Gibbs sampler')} moves the intercept with the field held still, and each pins the other. The "
        f"{term('collapsed', 'collapsed sampler')} integrates the field out.</p>"
        f"<p>Each gets the same computing time. Count {term('effective-draws', 'effective draws')}, and not draws.</p>"
    )
    equation = r"p(\theta \mid y) = \int p(\theta, w, \beta \mid y)\,dw\,d\beta"
    field = param.Selector[str](objects={"LMA": "lma", "GRF": "grf"}, label="Field")
    seconds = stepped("Seconds of computing for each", (2, 3, 5, 10, 20), 3)
    _problems: dict[str, Problem] | None = None
    _due = 0.0

    def figure(self) -> Any:
        self._runs, self._lanes = dict[str, Run](), Later[dict[str, Lane]](self.state)
        self._plots = {method: chart(method, "Draw", "Intercept", title=name) for method, name in _NAMES.items()}
        self._plots["gibbs"].y_range = self._plots["collapsed"].y_range = self._heights = Range1d(0, 100)
        self._sources = {
            method: [source_of("x", "y", name=f"{method} chain {i}") for i in range(_CHAINS)] for method in _NAMES
        }
        for method, plot in self._plots.items():
            for source, colour in zip(self._sources[method], CHAIN_COLOURS, strict=False):
                plot.line("x", "y", source=source, color=colour, alpha=0.75)
        return column(
            *(
                figure_box(f"calc({tab_height(62)} / 2)", outlined=False, objects=[filling(plot)])
                for plot in self._plots.values()
            )
        )

    def buttons(self) -> list[Any]:
        self._starter = self.button("Start the race", self._start, variant="contained")
        return [self._starter]

    def work_out(self, settings: Settings) -> dict[str, Problem]:
        columbus = drafts.from_example("columbus").problem
        assert columbus is not None
        analysis = columbus.analysis.replace(
            fields=[settings["field"]], priors={"preset": "columbus"}, chains=_CHAINS, warmup=300, draws=10**7
        )
        return {method: prepare(analysis.replace(method=method), columbus.geography) for method in _NAMES}

    def draw(self, settings: Settings, worked_out: dict[str, Problem]) -> None:
        self.leave()
        self._problems = worked_out
        self._show({method: Lane([], 0, np.nan, 0.0) for method in _NAMES})
        self.say("Press <b>Start the race</b>. Good chains overlap, and look like noise around one level.")

    def leave(self) -> None:
        for run in self._runs.values():
            run.stop()
        self._runs = {}

    def refresh(self) -> None:
        super().refresh()
        self._starter.disabled = self._problems is None or any(run.sampling for run in self._runs.values())
        posteriors = {method: run.fit.posterior(*run.problem.models) for method, run in self._runs.items()}
        for method, posterior in posteriors.items():
            if posterior.cpu_seconds >= self.seconds:
                self._runs[method].stop()
        if (lanes := self._lanes.take()) and posteriors:
            self._show(lanes)
        if posteriors and time.monotonic() > self._due:
            self._due = time.monotonic() + _SECONDS_BETWEEN_DRAWINGS
            key = (posteriors, [run.sampling for run in self._runs.values()])
            self._lanes.want(key, lambda: {method: _lane(each) for method, each in posteriors.items()})

    def _start(self) -> None:
        self.leave()
        self._runs = {
            method: unkept_run(self.state.runs.queue, problem, "Lesson")
            for method, problem in (self._problems or {}).items()
        }

    def _show(self, lanes: dict[str, Lane]) -> None:
        for method, lane in lanes.items():
            for source, (x, y) in zip(
                self._sources[method], lane.traces or [(np.zeros(0),) * 2] * _CHAINS, strict=True
            ):
                source.data = {"x": x, "y": y}
            figures = f": {lane.draws:,} draws in {lane.cpu_seconds:.1f} s, worth {number(lane.effective, 1)}" * bool(
                lane.draws
            )
            self._plots[method].title.text = _NAMES[method] + figures
        if draws := [chain for _, chain in lanes["collapsed"].traces if len(chain)]:
            # The intercept's tails are so heavy that a few draws would flatten all the rest.
            self._heights.start, self._heights.end = np.quantile(np.concatenate(draws), [0.04, 0.96]).round(-1)
        if running := next((run for run in self._runs.values() if run.sampling), None):
            self.say(f"{SPINNER} {(running.executor and running.executor.obstacle) or 'Racing'}.")
        elif all(np.isfinite(lane.effective) for lane in lanes.values()):
            gibbs, collapsed = (lanes[method].effective / lanes[method].cpu_seconds for method in _NAMES)
            self.say(
                f"Each second gave <b>{number(gibbs, 2)}</b> effective draws of the intercept "
                f"from the Gibbs sampler, and "
                f"<b>{number(collapsed, 2)}</b> from the collapsed one. "
                f"The first figure is rough, since it rests on so few."
            )


def _lane(posterior: Posterior) -> Lane:
    count, stride = posterior.draws_per_chain, posterior.draws_per_chain // _MOST_POINTS + 1
    intercepts = posterior.draws[..., [posterior.names.index("Intercept")]]
    effective = float(diagnose(intercepts, ["Intercept"]).ess_bulk[0])
    return Lane(
        [(np.arange(0, count, stride), chain[::stride, 0]) for chain in intercepts],
        _CHAINS * count,
        effective,
        posterior.cpu_seconds,
    )
