"""The answer, beside the maps."""

from collections.abc import Callable

import panel_material_ui as pmui
import param

from lma_engine.results.answer import Answer
from lma_engine.results.posterior import Posterior
from lma_explorer.plots.answer_cards import each_card
from lma_explorer.plots.markup import SPINNER, box, paragraph
from lma_explorer.state.visitor import State
from lma_explorer.views.base import EQUAL_SHARE, ON_A_PHONE, Later, View, beside, column, row, tab_height
from lma_explorer.views.follow_up_cards import STEP, FollowUpCard

_QUESTIONS = ("Are the tails heavy?", "Where?", "Does it matter?")
_CARDS = f"""
:host {{ height: {tab_height(0)} !important; flex: none !important; overflow: hidden auto; gap: 8px; }}
{ON_A_PHONE} {{ :host {{ height: auto !important; }} }}
"""
_CARD = """:host {
    flex: 1 0 auto !important; padding: 8px 12px 9px;
    border: 1px solid light-dark(#dde2e7, #363c43); border-radius: 8px;
}"""
_AT_THE_FOOT = ":host { flex: none !important; margin-top: auto !important; padding-top: 6px; }"
_SMALL_CHECKBOX = {"& .MuiCheckbox-root": {"p": "0 3px"}, "& .MuiTypography-root": {"fontSize": 12}, "m": 0}


class AnswerPanel(View):
    rings = param.Boolean(label="Ring on the maps")

    def __init__(self, state: State, zoom_to_spike: Callable[[int], None]) -> None:
        """`zoom_to_spike` is given a position among the answer's spikes."""
        super().__init__(state)
        actions: dict[str, Callable[..., object]] = {
            "spike": lambda text: zoom_to_spike(int(text)) if text.isdecimal() else None
        }
        self._texts = [self.markup(), self.markup(actions), self.markup()]
        self._false = self.markup(styles=EQUAL_SHARE, align="center")
        style = {"size": "small", "margin": 0, "width": None, "sx": _SMALL_CHECKBOX}
        rings = self.control("rings", pmui.Checkbox.from_param, self.setter("rings_spikes"), **style)
        self._of_spikes = row(self._false, rings, gap=4, margin=(0, 0, 4, 0))
        self._follow_ups = power, errors = FollowUpCard(state, "power"), FollowUpCard(state, "errors")
        self._folds = self.button("Cross-validate by folds", self._cross_validate, **STEP)
        self._steps = [
            column(*parts, stylesheets=[_AT_THE_FOOT])
            for parts in ([power.layout], [self._of_spikes, errors.layout], [self._folds])
        ]
        cards = [column(*parts, stylesheets=[_CARD]) for parts in zip(self._texts, self._steps, strict=True)]
        self.layout = beside(column(*cards, stylesheets=[_CARDS]), "clamp(300px, 30%, 440px)")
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
        for step in self._steps:
            step.visible = self.answer is not None
        if self.answer is None:
            self._drawn = None
            self._show(self._lacking(is_due=bool(posteriors)))
            return
        for follow_up in self._follow_ups:
            follow_up.refresh()
        self._folds.label = "See the folds" if run and (run.comparison or run.folds_job) else "Cross-validate by folds"
        self.put(rings=self.state.display.rings_spikes)
        if self.answer is not self._drawn:
            self._drawn = self.answer
            self._show(each_card(self.answer, is_brief=True))
            self._of_spikes.visible = self.answer.spikes is not None and len(self.answer.spikes) > 0
            if self._of_spikes.visible:
                self._false.text = f'<span class="small">Expected false: {self.answer.expected_false_spikes:.1f}</span>'

    def _show(self, cards: list[str]) -> None:
        for text, card in zip(self._texts, cards, strict=True):
            text.text = box("answer beside-maps", card)

    def _lacking(self, is_due: bool) -> list[str]:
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
        return [box("card", f"<h4>{question}</h4>", note * (not i)) for i, question in enumerate(_QUESTIONS)]

    def _cross_validate(self) -> None:
        run = self.state.runs.shown
        if run and not (run.comparison or run.folds_job):
            self.state.cross_validate()
        self.state.display.tab = "compare"


def _worked_out(posteriors: dict[str, Posterior]) -> Answer:
    """Fill the answer's caches. Chains that were stopped, or saved without their evidence, take seconds."""
    answer = Answer(posteriors)
    _ = answer.parts
    return answer
