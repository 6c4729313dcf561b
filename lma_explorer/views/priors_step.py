"""Step 4: a prior for each parameter that the model has."""

import contextlib
from functools import partial

import param

from lma_engine.errors import InputError
from lma_engine.model.families import FAMILY_PARAMETERS
from lma_engine.model.fields.parameters import STAND_INS
from lma_engine.model.laws import ARGUMENTS, REAL
from lma_engine.model.parameters import Parameter, Prior
from lma_engine.model.presets import PRESETS
from lma_engine.model.priors import (
    DEFAULT,
    KEYS,
    explicit_priors,
    is_term_key,
    key_of,
    overridden,
    spelled_out,
    suited_to,
    with_term_keys_matched,
)
from lma_engine.preparation.problem import Problem
from lma_explorer.plain_words import in_plain_words
from lma_explorer.state.drafts import Draft
from lma_explorer.state.prior_text import law_near, laws_for
from lma_explorer.state.visitor import State
from lma_explorer.views.base import column
from lma_explorer.views.controls import select, switch
from lma_explorer.views.prior_picker import PriorPicker, Stated
from lma_explorer.views.step import Step
from lma_explorer.wording import describe_prior

_COEFFICIENTS = Parameter("beta", "Coefficients", "each coefficient", support=REAL)
_AREAL_PRESETS = {"The paper's, for Columbus": "columbus", "The paper's, for Slovenia": "slovenia"}
_POINT_PRESETS = {"The paper's, for the Gambia": "gambia", "The paper's, for the lakes": "lagos"}


class PriorsStep(Step):
    preset = param.Selector[str](label="Preset", doc="The defaults adapt to the data's units.")
    intrinsic = param.Boolean(label="Intrinsic: fix κ at 0, as in ICAR")

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._list = column()
        self.layout = column(
            self.field("preset", select, lambda name: name in PRESETS and state.edit(priors=dict(PRESETS[name]))),
            self.field("intrinsic", switch, lambda on: self._set("kappa", "kappa", "fixed(0)" if on else DEFAULT)),
            self._list,
        )
        self.pickers = dict[str, PriorPicker]()
        self._used = dict[str, Prior]()  # the last valid prior of each parameter
        self._problem: Problem | None = None  # the last valid one

    def show(self, draft: Draft) -> None:
        if draft.problem:
            self._problem = draft.problem
            used = {name: prior for model in draft.problem.models.values() for name, prior in model.priors.items()}
            order = list(draft.problem.parameters)
            # The field's priors come first, even where they are on the paper's parameters.
            of_field = [name for name in STAND_INS if name in used]
            self._used = {name: used[name] for name in (*of_field, *order) if name in used}
        written = self._written(draft)
        presets = {"Defaults": DEFAULT} | (_AREAL_PRESETS if draft.areal else _POINT_PRESETS)
        self.offer("preset", presets, next((name for name in presets.values() if PRESETS[name] == written), "Custom"))
        # A prior that was written has a picker even if it sets nothing, so that it can be taken back.
        given = {key_of(key).parameters[0]: key for key in written}
        # One prior on the sd serves every field, so λ has a picker only when the scales are set apart.
        apart = "lambda" in given or given.get("xi") in ("xi", "xi2")
        names = ["xi" if name == "lambda" and not apart else name for name in (*self._used, *given) if name != "beta"]
        faults = {key: self._fault(key, text) for key, text in written.items()}
        if "priors" in draft.blamed and not any(faults.values()):
            faults = dict.fromkeys(written, draft.error)
        pickers = {name: self.pickers.get(name) or self._picker(name) for name in dict.fromkeys([*names, "beta"])}
        for name, picker in pickers.items():
            picker.show(self._stated(draft, name, given.get(name), written, faults))
        if list(pickers) != list(self.pickers):
            self._list.objects = [picker.layout for picker in pickers.values()]
        self.pickers = pickers
        self.reveal(intrinsic=draft.areal)
        self.put(intrinsic=written.get("kappa", "").replace(" ", "") == "fixed(0)")

    def _picker(self, name: str) -> PriorPicker:
        return PriorPicker(self.state, partial(self._start_from, name), partial(self._set, name))

    def _stated(
        self, draft: Draft, name: str, given: str | None, written: dict[str, str], faults: dict[str, str]
    ) -> Stated:
        keys = _keys_for(name, draft.areal)
        key = given or keys[0]
        text = written.get(given or "", DEFAULT)
        law = next((law for law in ARGUMENTS if text.lower().replace(" ", "").startswith(f"{law}(")), DEFAULT)
        laws = self._laws_for(key)
        return Stated(
            title=self._parameter(key).label,
            law=law,
            laws={label: each for each, label in laws.items()},
            key=key,
            keys={self._symbol(each): each for each in dict.fromkeys([*keys, key])},
            text=text if given else None,
            sentence=self._sentence(draft, name, law),
            fault=in_plain_words(faults.get(given or "", "")),
        )

    def _parameter(self, key: str) -> Parameter:
        """Return the quantity that a key's prior is on. One that no model has is known by its name alone."""
        name = key_of(key).quantity
        known = {"beta": _COEFFICIENTS, **FAMILY_PARAMETERS, **(self._problem.parameters if self._problem else {})}
        return known.get(name) or Parameter(name, name, name)

    def _symbol(self, key: str) -> str:
        """Return what stands before the tilde: the paper's letter, or else the end of the key."""
        parameter = self._parameter(key)
        symbol = parameter.name.rpartition(".")[2] if parameter.readable else parameter.phrase
        return symbol + "²" * (key_of(key).power == 2)

    def _laws_for(self, key: str) -> dict[str, str]:
        laws = laws_for(self._parameter(key).support)
        return {law: label for law, label in laws.items() if (key, law) != ("beta", "fixed")}

    def _fault(self, key: str, text: str) -> str:
        try:
            priors = explicit_priors({key: text})
            if is_term_key(key) and key in priors and key in self._used:
                suited_to(self._parameter(key), priors[key])
        except InputError as error:
            return str(error)
        return ""

    def _written(self, draft: Draft) -> dict[str, str]:
        priors = spelled_out(draft.arguments.get("priors", {}))
        with contextlib.suppress(InputError):
            priors = with_term_keys_matched(priors, self._used)
        return {key: text for key, text in priors.items() if text != DEFAULT}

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
        if key in _keys_for(name, False) and law in self._laws_for(key):
            self._set(name, key, law_near(law, key, self._prior(name), self._problem))

    def _set(self, name: str, key: str, text: str) -> None:
        def changed(draft: Draft) -> dict[str, object]:
            priors = {old: law for old, law in self._written(draft).items() if old not in _keys_for(name, False)}
            is_default = text.strip().lower() in ("", DEFAULT)
            return {"priors": priors if is_default else overridden(priors, {key: text.strip()})}

        self.state.revise(changed)


def _keys_for(parameter: str, areal: bool) -> list[str]:
    """Return the keys that can hold a parameter's prior, with the readable one first."""
    if is_term_key(parameter):
        return [parameter]
    keys = [key for key, entry in KEYS.items() if parameter in entry.parameters]
    # `sd` sets λ too, but is offered once.
    keys = [key for key in keys if not (key == "range" and areal) and not (key == "sd" and parameter == "lambda")]
    return sorted(keys, key=lambda key: KEYS[key].quantity == parameter)
