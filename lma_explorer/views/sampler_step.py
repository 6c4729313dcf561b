"""Step 5: the sampler's settings."""

from functools import partial

import panel_material_ui as pmui

from lma_engine.analysis.description import Analysis
from lma_engine.results.diagnostics import FOR_A_FIT
from lma_explorer.state.drafts import Draft
from lma_explorer.state.visitor import State
from lma_explorer.views.base import column
from lma_explorer.views.step import CONTROL, SELECT, Step, choose

_METHODS = {"Collapsed (fast)": "collapsed", "The paper's Gibbs sampler (slow)": "gibbs"}
_NUMBERS = {
    "chains": ("Chains", "Several are needed to check convergence."),
    "warmup": ("Warm-up iterations", "The sampler tunes itself on these, and discards them."),
    "draws": ("Draws per chain", ""),
    "seed": ("Seed", "The same seed gives the same draws."),
}


class SamplerStep(Step):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.method = self.bound(pmui.Select(label="Method", helper_text="Both are exact.", **SELECT), "method")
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
        self.set_help(
            "draws",
            f"Leave it empty to draw until R-hat is below {FOR_A_FIT.r_hat} and effective draws pass {FOR_A_FIT.ess}, "
            f"up to {self.setting('max_draws'):,}.",
        )

    def _edit(self, key: str, text: str) -> None:
        digits = text.strip().replace(",", "")
        # What is not a number goes on as text, and the analysis explains what is wrong with it.
        self.state.edit(**{key: int(digits) if digits.isdecimal() else text if digits else getattr(Analysis, key)})
