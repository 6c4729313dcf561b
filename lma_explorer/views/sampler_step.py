"""Step 5: the sampler's settings."""

from functools import partial

import panel_material_ui as pmui

from lma_engine.analysis.description import Analysis
from lma_engine.approximation.quick_fit import USUAL_DRAWS
from lma_engine.results.diagnostics import FOR_A_FIT
from lma_explorer.state.drafts import Draft
from lma_explorer.state.visitor import State
from lma_explorer.views.base import column
from lma_explorer.views.step import CONTROL, SELECT, Step, choose

_METHODS = {
    "Collapsed (fast)": "collapsed",
    "The paper's Gibbs sampler (slow)": "gibbs",
    "Quick (approximate)": "quick",
}
_NUMBERS = {
    "chains": ("Chains", "Several are needed to check convergence."),
    "warmup": ("Warm-up iterations", "The sampler tunes itself on these, and discards them."),
    "draws": ("Draws per chain", ""),
    "seed": ("Seed", "The same seed gives the same draws."),
}


class SamplerStep(Step):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.method = self.bound(pmui.Select(label="Method", **SELECT), "method")
        self.numbers = {
            key: pmui.TextInput(label=label, helper_text=hint, **CONTROL) for key, (label, hint) in _NUMBERS.items()
        }
        for key, widget in self.numbers.items():
            self.on_change(widget, partial(self._edit, key), key)
        self.layout = column(self.method, *self.numbers.values())

    def show(self, draft: Draft) -> None:
        choose(self.method, _METHODS, self.setting("method"))
        for key, widget in self.numbers.items():
            widget.value = "" if self.setting(key) is None else str(self.setting(key))
        is_quick = self.setting("method") == "quick"
        self.numbers["warmup"].visible = not is_quick or "warmup" in draft.blamed
        for key in ("chains", "draws"):
            # They set the number of a quick fit's draws, so one that has been changed stays in view.
            self.numbers[key].visible = not is_quick or self.setting(key) != getattr(Analysis, key)
        if is_quick:
            self.set_help("method", "Expectation propagation, in place of chains. It says if it does not settle.")
            self.set_help("chains", "A quick fit only lays its draws out in this many groups.")
            self.set_help("draws", f"Leave it empty for {USUAL_DRAWS:,} independent draws in all.")
            return
        self.set_help("method", "This one is exact.")
        self.set_help("chains", _NUMBERS["chains"][1])
        self.set_help(
            "draws",
            f"Leave it empty to draw until R-hat is below {FOR_A_FIT.r_hat} and effective draws pass {FOR_A_FIT.ess}, "
            f"up to {self.setting('max_draws'):,}.",
        )

    def _edit(self, key: str, text: str) -> None:
        digits = text.strip().replace(",", "")
        # What is not a number goes on as text, and the analysis explains what is wrong with it.
        self.state.edit(**{key: int(digits) if digits.isdecimal() else text if digits else getattr(Analysis, key)})
