"""Step 5: the sampler's settings."""

from functools import partial

import param

from lma_engine.analysis.description import Analysis
from lma_engine.approximation.quick_fit import USUAL_DRAWS
from lma_engine.results.diagnostics import FOR_A_FIT
from lma_explorer.state.drafts import Draft
from lma_explorer.state.visitor import State
from lma_explorer.views.base import column
from lma_explorer.views.controls import select, text_box
from lma_explorer.views.step import Step

_METHODS = {
    "Collapsed (fast)": "collapsed",
    "The paper's Gibbs sampler (slow)": "gibbs",
    "Quick (approximate)": "quick",
}
_NUMBERS = ("chains", "warmup", "draws", "seed")
_CHAINS_HELP = "Several are needed to check convergence."


class SamplerStep(Step):
    method = param.Selector[str](label="Method")
    # The numbers are held as they were typed, so that the analysis can explain what is wrong with one.
    chains = param.String(label="Chains")
    warmup = param.String(label="Warm-up iterations", doc="The sampler tunes itself on these, and discards them.")
    draws = param.String(label="Draws per chain")
    seed = param.String(label="Seed", doc="The same seed gives the same draws.")

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.layout = column(
            self.field("method", select), *(self.field(key, text_box, partial(self._edit, key)) for key in _NUMBERS)
        )

    def show(self, draft: Draft) -> None:
        self.offer("method", _METHODS, self.setting("method"))
        self.put(**{key: "" if self.setting(key) is None else str(self.setting(key)) for key in _NUMBERS})
        is_quick = self.method == "quick"
        self.reveal(warmup=not is_quick or "warmup" in draft.blamed)
        # These set the number of a quick fit's draws, so one that has been changed stays in view.
        self.reveal(**{key: not is_quick or self.setting(key) != getattr(Analysis, key) for key in ("chains", "draws")})
        if is_quick:
            self.hints["method"] = "Expectation propagation, in place of chains. It says if it does not settle."
            self.hints["chains"] = "A quick fit only lays its draws out in this many groups."
            self.hints["draws"] = f"Leave it empty for {USUAL_DRAWS:,} independent draws in all."
            return
        self.hints["method"] = "This one is exact."
        self.hints["chains"] = _CHAINS_HELP
        self.hints["draws"] = (
            f"Leave it empty to draw until R-hat is below {FOR_A_FIT.r_hat} and effective draws pass {FOR_A_FIT.ess}, "
            f"up to {self.setting('max_draws'):,}."
        )

    def _edit(self, key: str, text: str) -> None:
        digits = text.strip().replace(",", "")
        self.state.edit(**{key: int(digits) if digits.isdecimal() else text if digits else getattr(Analysis, key)})
