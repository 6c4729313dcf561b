"""Step 3: the formula, the family and the fields."""

from functools import partial
from typing import Any

import panel_material_ui as pmui

from lma_engine.data.rows.suggestions import gaussian_misfit, suggested_family
from lma_engine.model.families import FAMILY_LABELS, LINKS, family_named
from lma_engine.model.fields import FIELDS
from lma_explorer.state.drafts import Draft
from lma_explorer.state.formula_text import Picks, picks_of, quoted
from lma_explorer.state.term_text import terms_in
from lma_explorer.state.visitor import State
from lma_explorer.views.base import column
from lma_explorer.views.step import CONTROL, SELECT, SWITCH, Step, choose, column_options
from lma_explorer.views.term_pickers import TermPickers

_FAMILY_HELP = {
    "gaussian": "Measurements, with normal errors.",
    "student_t": "Measurements, of which a few may be bad.",
    "poisson": "Counts.",
    "negative_binomial": "Counts that vary more than Poisson ones.",
    "binomial": "Yes or no, or successes out of trials.",
}
_ALPHAS = {
    "Very rough (α = 1, GRF only)": 1,
    "Usual (α = 2)": 2,
    "Smooth (α = 3, GRF only)": 3,
    "Very smooth (α = 4)": 4,
}
_ORDERS = {"Rough (order 0, CAR)": 0, "Usual (order 1, SAR)": 1, "Smooth (order 2)": 2, "Very smooth (order 3)": 3}


class ModelStep(Step):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.response = pmui.Select(label="Response", helper_text="The column to explain.", **SELECT)
        self.logged = pmui.Switch(label="Model its logarithm", **SWITCH)
        self.covariates = pmui.MultiChoice(
            label="Covariates", helper_text="The field takes up what these leave.", **SELECT
        )
        for picker in (self.response, self.logged, self.covariates):
            self.on_change(picker, lambda _: self._pick())
        self.terms = TermPickers(state)
        self.formula = pmui.TextInput(
            label="Formula", helper_text="Or type it, as in y ~ log(x) + C(group).", **CONTROL
        )
        self.on_change(self.formula, lambda text: state.edit(formula=text), "formula")
        self.keep = self.bound(
            pmui.TextInput(label="Keep only rows where", helper_text="Optional, as in depth > 0.", **CONTROL), "keep"
        )

        self.family = self.on_change(pmui.Select(label="Family", **SELECT), self._change_family, "family")
        self.link = self.bound(
            pmui.Select(label="Link", helper_text="The scale on which effects add up.", **SELECT), "link"
        )
        self.sizes = {
            key: self.bound(pmui.Select(label=label, helper_text=hint, **SELECT), key)
            for key, label, hint in (
                ("exposure", "Exposure", "Population, effort or expected count."),
                ("trials", "Trials", "The number tested in each row."),
            )
        }
        self.nugget = self.bound(pmui.Switch(label="Extra noise in each row (nugget)", **SWITCH), "nugget")

        options = {field.label: name for name, field in FIELDS.items()}
        hint = "GRF is Gaussian. LMA and NIG have heavy tails."
        self.fields = pmui.MultiChoice(label="Fields to compare", options=options, helper_text=hint, **SELECT)
        self.on_change(
            self.fields, lambda names: state.edit(fields=tuple(name for name in FIELDS if name in names)), "fields"
        )
        self.skew = self.bound(pmui.Switch(label="Let spikes favour one direction (skew)", **SWITCH), "skew")
        self.alpha = self.bound(
            pmui.Select(label="Smoothness", helper_text="How gently the field varies at short distances.", **SELECT),
            "alpha",
        )
        self.order = self.bound(
            pmui.Select(label="Smoothness", helper_text="How gently the field varies at short distances.", **SELECT),
            "order",
        )
        self.layout = column(
            *(self.response, self.logged, self.covariates, self.terms.layout, self.formula, self.keep),
            *(self.family, self.link, *self.sizes.values()),
            *(self.nugget, self.fields, self.skew, self.alpha, self.order),
        )

    def refresh(self) -> None:
        super().refresh()
        self.terms.refresh()

    def show(self, draft: Draft) -> None:
        self.formula.value = draft.arguments["formula"]
        self.keep.value = draft.arguments.get("keep") or ""
        picks = picks_of(self.formula.value)
        columns = {name: quoted(name) for name in draft.table.columns}
        choose(self.response, columns, picks.response)
        self.logged.value = picks.logged
        others = {name: term for name, term in columns.items() if term != picks.response}
        covariates = [term for term in picks.terms if not terms_in(term)]
        typed = {term: term for term in covariates if term not in others.values()}
        self.covariates.param.update(options=others | typed, value=covariates)

        family = family_named(self.setting("family") or "gaussian")
        choose(self.family, {label: name for name, label in FAMILY_LABELS.items()}, family.name)
        self.set_help("family", _family_warning(draft) or _FAMILY_HELP[family.name])
        choose(self.link, LINKS[family.name], self.setting("link") or family.link)
        self.link.visible = len(LINKS[family.name]) > 1
        for key, widget in self.sizes.items():
            choose(widget, column_options(draft, "None"), self.setting(key) or "")
            widget.visible = key == family.size_key or bool(widget.value)
        self.nugget.value = bool(self.setting("nugget"))
        self.nugget.visible = family.takes_nugget or self.nugget.value

        self.fields.value = list(self.setting("fields"))
        self.skew.value = bool(self.setting("skew"))
        choose(self.alpha, _ALPHAS, self.setting("alpha") or 2)
        choose(self.order, _ORDERS, 1 if self.setting("order") is None else self.setting("order"))
        self.order.visible, self.alpha.visible = draft.areal, not draft.areal

    def _pick(self) -> None:
        terms = tuple(term for term in self.covariates.value if term != self.response.value)
        self.state.revise(partial(_with_picks, picks=Picks(self.response.value, self.logged.value, terms)))

    def _change_family(self, name: str) -> None:
        """Change the family, and clear the options that it does not have."""
        family = family_named(name)
        cleared = dict.fromkeys(key for key in self.sizes if key != family.size_key)
        self.state.edit(family=name, link=None, nugget=self.nugget.value and family.takes_nugget, **cleared)


def _family_warning(draft: Draft) -> str:
    """Return why the Gaussian family suits the response badly, where it was only the default."""
    data = draft.problem.dataset if draft.problem else None
    if data is None or draft.arguments.get("family") or data.family.name != "gaussian":
        return ""
    misfit = gaussian_misfit(data.response[data.fitted])
    return f"This may suit badly: the response {misfit}. The notes say what to try." if misfit else ""


def _with_picks(draft: Draft, picks: Picks) -> dict[str, Any]:
    """Return the formula, and for a response of another kind the family that it suggests."""
    old = picks_of(draft.arguments["formula"])
    with_terms = picks._replace(terms=(*picks.terms, *filter(terms_in, old.terms)))
    changes: dict[str, Any] = {"formula": with_terms.formula()}
    if picks[:2] == old[:2]:
        return changes
    column = picks.response.strip("`")
    table = draft.geography.table if draft.geography else draft.table
    suggested: dict[str, Any] = {"family": "gaussian"} if picks.logged else suggested_family(table, column)
    present = draft.arguments.get("family") or (draft.problem.analysis.family if draft.problem else None)
    if present and present != "gaussian" and LINKS[present] == LINKS[suggested["family"] or "gaussian"]:
        return changes | {key: None for key in ("exposure", "trials") if draft.arguments.get(key) == column}
    return changes | {"link": None, "exposure": None, "trials": None, "nugget": False} | suggested
