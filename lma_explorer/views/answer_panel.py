"""The answer, beside the maps."""

from collections.abc import Callable

from lma_engine.results.answer import Answer
from lma_engine.results.posterior import Posterior
from lma_explorer.plots.answer_cards import Controls, answer_cards
from lma_explorer.plots.markup import SPINNER, box, button, paragraph
from lma_explorer.state.visitor import State
from lma_explorer.views.base import Later, View, beside
from lma_explorer.views.follow_up_cards import follow_up_card

_QUESTIONS = ("Are the tails heavy?", "Where?", "Does it matter?")


class AnswerPanel(View):
    def __init__(self, state: State, zoom_to_spike: Callable[[int], None]) -> None:
        """`zoom_to_spike` is given a position among the answer's spikes."""
        super().__init__(state)
        actions: dict[str, Callable[..., object]] = {
            "spike": lambda text: zoom_to_spike(int(text)) if text.isdecimal() else None,
            "ask": state.follow_up,
            "halt": lambda _: state.runs.follow_ups.stop(),
            "close": state.runs.follow_ups.close,
            "ring": lambda on: self.setter("rings_spikes")(bool(on)),
            "folds": self._cross_validate,
        }
        self._text = self.markup(actions)
        self.layout = beside(self._text, "clamp(300px, 30%, 440px)")
        self._work = Later[Answer](state)
        self.answer: Answer | None = None
        self._drawn: object = None

    def refresh(self) -> None:
        runs = self.state.runs
        run = runs.shown
        self.layout.visible = run is not None and len(run.problem.models) > 1
        posteriors = runs.to_answer()
        self.answer = self._work.take() or self.answer
        if posteriors:
            self._work.want(tuple(posteriors.values()), lambda: _worked_out(posteriors))
        # An answer stays up while its chains are lengthened, and a live fit's until the next is ready, as its maps do.
        is_current = run and self.answer and self.answer.first.problem.models is run.problem.models
        if self._work.error or not (is_current or (runs.is_live and posteriors)):
            self.answer = None
            self._work.key = self._work.key if posteriors else None
        if self.answer is None:
            self._drawn = None
            self._show(self._lacking(is_due=bool(posteriors)))
            return
        steps = self._next_steps(self.answer)
        are_ringed = self.state.display.rings_spikes
        if (self.answer, steps, are_ringed) != self._drawn:
            self._drawn = self.answer, steps, are_ringed
            self._show(answer_cards(self.answer, Controls(steps, are_ringed)))

    def _show(self, cards: str) -> None:
        self._text.text = f'<div class="answer tall scroll" role="region" aria-label="The answer">{cards}</div>'

    def _lacking(self, is_due: bool) -> str:
        runs = self.state.runs
        if is_due and self._work.error:
            note = paragraph(self._work.error, "caution small")
        elif is_due:
            note = f'<p class="muted">{SPINNER} Weighing the evidence…</p>'
        elif runs.preview and runs.preview.running:
            note = f'<p class="muted">{SPINNER} Making a quick fit…</p>'
        elif runs.sampling:
            note = f'<p class="muted">{SPINNER} The answer comes when the fits end.</p>'
        else:
            note = paragraph("There is no answer until every model has draws.")
        return "".join(
            box("card awaited", f"<h4>{question}</h4>", note * (not i)) for i, question in enumerate(_QUESTIONS)
        )

    def _next_steps(self, answer: Answer) -> list[str]:
        run = self.state.runs.shown
        has_folds = bool(run and (run.comparison or run.folds_job))
        folds = button("See the folds" if has_folds else "Cross-validate by folds", "folds", kind="step")
        questions = [follow_up_card(name, self.state.runs, answer.first.problem) for name in ("power", "errors")]
        return [box("steps", step) for step in (*questions, folds)]

    def _cross_validate(self, _: str) -> None:
        run = self.state.runs.shown
        if run and not (run.comparison or run.folds_job):
            self.state.cross_validate()
        self.state.display.tab = "compare"


def _worked_out(posteriors: dict[str, Posterior]) -> Answer:
    """Fill the answer's caches. Chains that were stopped, or saved without their evidence, take seconds."""
    answer = Answer(posteriors)
    _ = answer.parts
    return answer
