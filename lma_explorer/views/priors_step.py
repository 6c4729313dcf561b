"""Step 4: a prior for each parameter that the model has."""

from collections.abc import Callable
from html import escape

import panel_material_ui as pmui

from lma_engine.errors import InputError
from lma_engine.model.laws import ARGUMENTS
from lma_engine.model.parameters import Prior
from lma_engine.model.presets import PRESETS
from lma_engine.model.priors import DEFAULT, KEYS, explicit_priors, overridden, spelled_out
from lma_engine.preparation.problem import Problem
from lma_explorer.plots.markup import drop_down, line, paragraph, text_box
from lma_explorer.state.drafts import Draft
from lma_explorer.state.prior_text import LAW_LABELS, law_near
from lma_explorer.state.visitor import State
from lma_explorer.views.base import column
from lma_explorer.views.step import SELECT, SWITCH, Step, choose
from lma_explorer.wording import describe_prior

_TITLES = {
    "kappa": "Reach of correlation",
    "xi": "Size of the field",
    "lambda": "Size of a heavy-tailed field",
    "tau": "Spikiness",
    "skew": "Skew",
    "sigma": "Error or nugget",
    "df": "Degrees of freedom",
    "dispersion": "Dispersion",
    "beta": "Coefficients",
}
_AREAL_PRESETS = {"The paper's, for Columbus": "columbus", "The paper's, for Slovenia": "slovenia"}
_POINT_PRESETS = {"The paper's, for the Gambia": "gambia", "The paper's, for the lakes": "lagos"}
_SYMBOLS = {"kappa": "κ", "xi": "ξ", "lambda": "λ", "tau": "τ", "sigma": "σ"}


class PriorsStep(Step):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.preset = pmui.Select(label="Preset", helper_text="The defaults adapt to the data's units.", **SELECT)
        self.on_change(self.preset, lambda name: name in PRESETS and state.edit(priors=dict(PRESETS[name])))
        self.intrinsic = pmui.Switch(label="Intrinsic: fix κ at 0, as in ICAR", **SWITCH)
        self.on_change(self.intrinsic, lambda on: self._set("kappa", "kappa", "fixed(0)" if on else DEFAULT))
        actions: dict[str, Callable[..., object]] = {
            "text": lambda name, text: self._set(name, self._keys[name], text),
            "law": lambda name, law: self._start_from(name, self._keys[name], law),
            "on": lambda name, key: self._start_from(name, key, self._laws[name]),
        }
        self._blocks = self.markup(actions)
        self.layout = column(self.preset, self.intrinsic, self._blocks)
        # What each parameter's block shows, and the last valid prior for it.
        self._keys = dict[str, str]()
        self._laws = dict[str, str]()
        self._used = dict[str, Prior]()
        self._problem: Problem | None = None  # the last valid one

    def show(self, draft: Draft) -> None:
        written = _written(draft)
        presets = {"Defaults": DEFAULT} | (_AREAL_PRESETS if draft.areal else _POINT_PRESETS)
        choose(self.preset, presets, next((name for name in presets.values() if PRESETS[name] == written), "Custom"))
        if draft.problem:
            self._problem = draft.problem
            self._used = {
                name: prior for model in draft.problem.models.values() for name, prior in model.priors.items()
            }
        given = {name: next((key for key in _keys_for(name, False) if key in written), None) for name in _TITLES}
        shown = {name for name in _TITLES if name in self._used or given[name]} | {"beta"}
        # One prior on the sd serves every field, so λ has a block only when the scales are set apart.
        if not (given["lambda"] or given["xi"] in ("xi", "xi2")) and "lambda" in shown:
            shown = shown - {"lambda"} | {"xi"}
        self._blocks.text = "".join(self._block(draft, name, given[name], written) for name in _TITLES if name in shown)
        self.intrinsic.param.update(visible=draft.areal, value=written.get("kappa", "").replace(" ", "") == "fixed(0)")

    def _block(self, draft: Draft, name: str, given: str | None, written: dict[str, str]) -> str:
        keys = _keys_for(name, draft.areal)
        title = _TITLES[name]
        text = written.get(given or "", DEFAULT)
        self._keys[name] = key = given or keys[0]
        self._laws[name] = law = next(
            (law for law in ARGUMENTS if text.lower().replace(" ", "").startswith(f"{law}(")), DEFAULT
        )
        laws = {each: label for each, label in LAW_LABELS.items() if name != "beta" or each in (DEFAULT, "normal")}
        parts = [
            line(
                f'<h4 class="grow cut" style="margin: 0">{title}</h4>',
                drop_down(f"{title}: law", f"law:{name}", laws, law, "8.6em"),
            )
        ]
        fault = _fault(given, text) if given else ""
        fault = fault or (
            draft.error
            if given and "priors" in draft.blamed and not any(_fault(*each) for each in written.items())
            else ""
        )
        if given:
            labels = {
                each: _SYMBOLS.get(each.removesuffix("2"), each) + "²" * each.endswith("2")
                for each in dict.fromkeys([*keys, key])
            }
            on = (
                drop_down(f"{title}: quantity", f"on:{name}", labels, key)
                if len(labels) > 1
                else f"<span>{escape(labels[key])}</span>"
            )
            box = text_box(
                title,
                f"text:{name}",
                text,
                f'class="grow" spellcheck="false" aria-invalid="{str(bool(fault)).lower()}"',
            )
            parts.append(line(on, "~", box, style="margin-top: 4px"))
        parts.append(
            paragraph(fault, "caution small") if fault else paragraph(self._sentence(draft, name, law), "muted small")
        )
        return f'<div class="prior">{"".join(parts)}</div>'

    def _sentence(self, draft: Draft, name: str, law: str) -> str:
        form = f"{law}({', '.join(ARGUMENTS[law])}). " if law in ARGUMENTS else ""
        if name == "beta":
            return f"{form}The same for every coefficient." if form else "Weak, and scaled to each covariate."
        prior = self._prior(name)
        return form + (describe_prior(prior, self._problem) if prior and self._problem else "")

    def _prior(self, name: str) -> Prior | None:
        return self._used.get(name) or (self._used.get("lambda") if name == "xi" else None)

    def _start_from(self, name: str, key: str, law: str) -> None:
        """Put a law on a quantity, with numbers that say about what the present prior does."""
        if key in KEYS and law in LAW_LABELS:
            self._set(name, key, law_near(law, key, self._prior(name), self.state.draft.problem))

    def _set(self, name: str, key: str, text: str) -> None:
        def changed(draft: Draft) -> dict[str, object]:
            priors = {old: law for old, law in _written(draft).items() if old not in _keys_for(name, False)}
            is_default = text.strip().lower() in ("", DEFAULT)
            return {"priors": priors if is_default else overridden(priors, {key: text.strip()})}

        self.state.revise(changed)


def _written(draft: Draft) -> dict[str, str]:
    return {key: text for key, text in spelled_out(draft.arguments.get("priors", {})).items() if text != DEFAULT}


def _keys_for(parameter: str, areal: bool) -> list[str]:
    """Return the keys that can hold a parameter's prior, with the readable one first."""
    keys = [key for key, entry in KEYS.items() if parameter in entry.parameters]
    # `sd` sets λ too, but is offered once.
    keys = [key for key in keys if not (key == "range" and areal) and not (key == "sd" and parameter == "lambda")]
    return sorted(keys, key=lambda key: KEYS[key].quantity == parameter)


def _fault(key: str, text: str) -> str:
    try:
        explicit_priors({key: text})
    except InputError as error:
        return str(error)
    return ""
