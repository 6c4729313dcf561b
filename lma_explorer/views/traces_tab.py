"""The models' traces side by side."""

from typing import Any

import panel as pn
from bokeh.layouts import column as stacked
from bokeh.models import Div

from lma_engine.results.diagnostics import Diagnostics
from lma_engine.results.posterior import Posterior
from lma_engine.runs.run import Run
from lma_explorer.plots.markup import empty_state, heading, paragraph, waiting
from lma_explorer.plots.palettes import CHAIN_COLOURS, GREY
from lma_explorer.plots.traces import HEIGHT, TracePlots, names_to_trace
from lma_explorer.state.visitor import State
from lma_explorer.views.base import EQUAL_SHARE, column, row
from lma_explorer.views.results_tab import Results, ResultsTab
from lma_explorer.web.components import Markup

_NO_TRACES = (
    "It runs no chains: its draws are independent ones from an approximate posterior, so they have no order, no "
    "warm-up and no R-hat. Run the chains for an exact fit."
)

type Found = tuple[list[str], dict[str, Diagnostics | None]]


class TracesTab(ResultsTab[Found]):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._caption, self._columns = self.markup(), row(gap=16, stacks=True)
        self.layout = column(self._caption, self._columns)
        self._built: object = None

    def posteriors(self, run: Run) -> dict[str, Posterior]:
        """A preview has no traces."""
        return {field: run.fit.posterior(field) for field in run.problem.models}

    def work_out(self, results: Results) -> Found:
        if results.problem.analysis.is_quick:
            return [], {}
        found = {
            field: each.diagnostics if results.final else results.run.progress(field).diagnostics
            for field, each in results.posteriors.items()
        }
        return names_to_trace(list(results.posteriors.values())), found

    def draw(self, results: Results, worked_out: Found) -> None:
        names, found = worked_out
        if results.problem.analysis.is_quick:
            self._built = None
            self._columns.objects = []
            self._caption.text = empty_state("A quick fit has no traces", _NO_TRACES)
            return
        if (built := (results.run.record["id"], names)) != self._built:
            self._built = built
            self._build(results, names)
        warming = not all(posterior.draws_per_chain for posterior in results.posteriors.values())
        chains = "".join(
            f'<b style="color: {CHAIN_COLOURS[chain % len(CHAIN_COLOURS)]}"> — {chain + 1}</b>'
            for chain in range(min(results.problem.analysis.chains, len(CHAIN_COLOURS)))
        )
        self._caption.text = (
            f'<p class="muted">Chains{chains}. Settled chains overlap, and look like noise around one level: R-hat is '
            f"below 1.01, with over 400 effective draws.{' The warm-up is shown until it ends.' * warming}</p>"
        )
        for field, posterior in results.posteriors.items():
            self._plots[field].update(posterior, found[field])

    def clear(self) -> None:
        self._built = None
        self._columns.objects = []
        self._caption.text = waiting("Drawing the traces")

    def fail(self, message: str) -> None:
        self._caption.text = paragraph(message, "caution")

    def _build(self, results: Results, names: list[str]) -> None:
        self._plots = {field: TracePlots(posterior, names) for field, posterior in results.posteriors.items()}
        columns = []
        for field, plots in self._plots.items():
            figures: list[Any] = [plots.figures.get(name) or _absent(name) for name in names]
            stack = pn.pane.Bokeh(stacked(figures, sizing_mode="stretch_width"), sizing_mode="stretch_width", margin=0)
            columns.append(column(Markup(heading(results.problem.models[field].field)), stack, styles=EQUAL_SHARE))
        self._columns.objects = columns


def _absent(name: str) -> Div:
    style = {"color": GREY, "display": "flex", "align-items": "center", "justify-content": "center"}
    return Div(text=f"This model has no {name}.", height=HEIGHT, margin=0, sizing_mode="stretch_width", styles=style)
