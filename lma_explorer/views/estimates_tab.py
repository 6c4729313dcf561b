"""Each posterior over its prior, and the parameters as a forest plot."""

import pandas as pd

from lma_engine.results.posterior import Posterior
from lma_engine.results.tables import parameter_table
from lma_explorer.plots.markup import empty_state, waiting
from lma_explorer.plots.sections import estimates_section, posteriors_section
from lma_explorer.state.visitor import State
from lma_explorer.views.base import row
from lma_explorer.views.results_tab import Results, ResultsTab, with_tools
from lma_explorer.views.table import TableTools

_HALF = {"flex": "1 1 640px", "min-width": "0"}


class EstimatesTab(ResultsTab[tuple[str, str]]):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._posteriors = dict[str, Posterior]()
        self._curves = self.markup(text=waiting("Summarising"), css_classes=["estimates"], styles=_HALF)
        self._table = self.markup()
        tools = TableTools("estimates", self._as_frame).layout
        self._numbers = with_tools(self._table, tools, styles=_HALF, visible=False)
        self.layout = row(self._curves, self._numbers, styles={"flex-wrap": "wrap", "gap": "0 28px"})

    def work_out(self, results: Results) -> tuple[str, str]:
        problem, posteriors = results.problem, results.posteriors
        if not any(posterior.draws_per_chain for posterior in posteriors.values()):
            return empty_state("There are no draws yet", "The estimates appear when the warm-up has ended."), ""
        return posteriors_section(problem, posteriors), estimates_section(problem, posteriors, results.final)

    def draw(self, results: Results, worked_out: tuple[str, str]) -> None:
        self._posteriors = results.posteriors
        self._say(*worked_out)

    def clear(self) -> None:
        self._say(waiting("Summarising"))

    def fail(self, message: str) -> None:
        self._say(empty_state("The estimates cannot be shown", message))

    def _say(self, curves: str, table: str = "") -> None:
        self._curves.text = curves
        self._table.text = table
        self._numbers.visible = bool(table)

    def _as_frame(self) -> pd.DataFrame:
        tables = {
            field: parameter_table(each).assign(approximate=each.is_approximate)
            for field, each in self._posteriors.items()
            if each.draws_per_chain
        }
        return pd.concat(tables, names=["field"]).reset_index()
