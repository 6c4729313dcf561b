"""The response that was guessed for an upload, shown until the visitor confirms or changes it."""

from functools import partial

import param

from lma_explorer.plots.markup import paragraph
from lma_explorer.state.drafts import Draft
from lma_explorer.state.formula_text import picks_of, quoted
from lma_explorer.state.model_edits import with_response
from lma_explorer.state.visitor import State
from lma_explorer.views.base import column, row
from lma_explorer.views.controls import select
from lma_explorer.views.step import Step

_CARD = {"background": "light-dark(#fff5d6, #403410)", "border-radius": "8px", "padding": "8px 12px 4px"}


class ResponseGuess(Step):
    guess = param.Selector[str](label="Column to explain")

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._question = self.markup()
        self._yes = self.button("Yes, that one", state.confirm_response, variant="contained", height=36)
        picker = self.field("guess", select, lambda name: state.revise(partial(with_response, response=name)))
        self.layout = column(self._question, row(picker, self._yes), styles=_CARD, margin=(0, 0, 10, 0))

    def show(self, draft: Draft) -> None:
        response = picks_of(draft.arguments["formula"]).response
        columns = {name: quoted(name) for name in draft.table.columns}
        self.offer("guess", columns if response else {"Choose": ""} | columns, response)
        self._yes.visible = bool(response)
        self._question.text = paragraph(
            "Is this the response? It and its family are guesses."
            if response
            else "Which is the response? Every column looks like a coordinate, an id or a population.",
            "",
        )
