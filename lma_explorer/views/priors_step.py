"""Step 4: a prior for each parameter that the model has."""

from html import escape

import panel_material_ui as pmui

from lma_engine.errors import InputError
from lma_engine.model.laws import ARGUMENTS
from lma_engine.model.presets import PRESETS
from lma_engine.model.priors import DEFAULT, KEYS, explicit_priors, overridden, spelled_out
from lma_explorer.state import Draft, State
from lma_explorer.views.base import CONTROL, SELECT, SWITCH, Step, choose, column, html, row
from lma_explorer.views.data_step import is_areal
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


def _keys_for(parameter: str, areal: bool) -> list[str]:
    """Return the keys that can hold a parameter's prior, with the readable one first."""
    keys = [key for key, entry in KEYS.items() if parameter in entry.parameters]
    # `sd` sets λ too, but is offered once.
    keys = [key for key in keys if not (key == "range" and areal) and not (key == "sd" and parameter == "lambda")]
    return sorted(keys, key=lambda key: KEYS[key].quantity == parameter)


class PriorsStep(Step):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.preset = pmui.Select(label="Preset", helper_text="The defaults adapt to the data's units.", **SELECT)
        self.on_change(self.preset, lambda name: name in PRESETS and state.edit(priors=dict(PRESETS[name])))
        self.intrinsic = self.on_change(
            pmui.Switch(label="Intrinsic: fix κ at 0, as in ICAR", **SWITCH), self._set_intrinsic
        )
        self.keys = {name: pmui.Select(label="On", visual_size="small", width=104, margin=(8, 0)) for name in _TITLES}
        self.laws = {name: pmui.TextInput(label=title, **CONTROL) for name, title in _TITLES.items()}
        self.sentences = {name: html(margin=(-4, 0, 2, 0)) for name in _TITLES}
        self.blocks = {
            name: column(row(self.laws[name], self.keys[name], gap=8), self.sentences[name]) for name in _TITLES
        }
        for widget in (*self.keys.values(), *self.laws.values()):
            self.on_change(widget, lambda _: self._edit())
        forms = ", ".join(f"{name}({', '.join(arguments)})" for name, arguments in ARGUMENTS.items())
        hint = html(
            f'<p class="muted small">Write “default”, or one of {forms}. pc gives the chance p of passing a value.</p>'
        )
        self.layout = column(self.preset, self.intrinsic, *self.blocks.values(), hint)

    def show(self, draft: Draft) -> None:
        areal = is_areal(draft)
        written = {key: text for key, text in spelled_out(draft.arguments.get("priors", {})).items() if text != DEFAULT}
        presets = {"Defaults": DEFAULT} | (_AREAL_PRESETS if areal else _POINT_PRESETS)
        choose(self.preset, presets, next((name for name in presets.values() if PRESETS[name] == written), "Custom"))
        used = (
            {name: prior for model in draft.problem.models.values() for name, prior in model.priors.items()}
            if draft.problem
            else {}
        )
        for name in _TITLES:
            keys = _keys_for(name, areal)
            given = next((key for key in _keys_for(name, False) if key in written), None)
            fallback = "xi" if name == "xi" and written.keys() & {"lambda", "lambda2"} else self.keys[name].value
            choose(self.keys[name], keys, given or (fallback if fallback in keys else keys[0]))
            self.keys[name].visible = len(keys) > 1
            fault = _fault(given, written[given]) if given else ""
            self.laws[name].param.update(value=written.get(given or "", DEFAULT), error_state=bool(fault))
            prior = used.get(name) or (used.get("lambda") if name == "xi" else None)
            sentence = (
                "" if prior is None else describe_prior(prior) if given else f"{prior.text}. {describe_prior(prior)}"
            )
            if name == "beta":
                sentence = "The same for every coefficient." if given else "Weak, and scaled to each covariate."
            self.sentences[
                name
            ].object = f'<p class="{"caution" if fault else "muted"} small">{escape(fault or sentence)}</p>'
            if draft.problem or given:
                self.blocks[name].visible = bool(prior or given) or name == "beta"
        self.blocks["lambda"].visible = self.keys["xi"].value != "sd"
        self.intrinsic.visible = areal
        self.intrinsic.value = self.laws["kappa"].value.replace(" ", "") == "fixed(0)"

    def _edit(self) -> None:
        texts = {self.keys[name].value: self.laws[name].value.strip() for name in _TITLES}
        if "sd" in texts:
            del texts[self.keys["lambda"].value]
        self.state.edit(priors={key: text for key, text in texts.items() if text.lower() not in ("", DEFAULT)})

    def _set_intrinsic(self, intrinsic: bool) -> None:
        priors = overridden(spelled_out(self.state.draft.arguments.get("priors", {})), {"kappa": "fixed(0)"})
        self.state.edit(priors={key: text for key, text in priors.items() if intrinsic or key != "kappa"})


def _fault(key: str, text: str) -> str:
    try:
        explicit_priors({key: text})
    except InputError as error:
        return str(error)
    return ""
