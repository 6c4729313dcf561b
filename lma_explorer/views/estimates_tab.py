"""Each posterior over its prior, and the coefficients and hyperparameters as a forest plot."""

from lma_explorer.plots.markup import empty_state, waiting
from lma_explorer.plots.sections import estimates_section, posteriors_section
from lma_explorer.state.visitor import State
from lma_explorer.views.results_tab import Results, ResultsTab


class EstimatesTab(ResultsTab[str]):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.layout = self.markup(text=waiting("Summarising"), css_classes=["estimates"])

    def work_out(self, results: Results) -> str:
        if not any(posterior.draws_per_chain for posterior in results.posteriors.values()):
            return empty_state("There are no draws yet", "The estimates appear when the warm-up has ended.")
        curves = posteriors_section(results.problem, results.posteriors)
        table = estimates_section(results.problem, results.posteriors, results.final)
        return f'<div class="halves"><div>{curves}</div><div>{table}</div></div>'

    def draw(self, results: Results, worked_out: str) -> None:
        self.layout.text = worked_out

    def fail(self, message: str) -> None:
        self.layout.text = empty_state("The estimates cannot be shown", message)
