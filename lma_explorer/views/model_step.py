"""Step 3: the formula, the family and the fields."""

from functools import partial

import param

from lma_engine.data.rows.suggestions import gaussian_misfit
from lma_engine.model.families import FAMILY_LABELS, LINKS, family_named
from lma_engine.model.fields import FIELDS
from lma_explorer.state.drafts import Draft
from lma_explorer.state.formula_text import Picks, picks_of, quoted
from lma_explorer.state.model_edits import with_family, with_picks
from lma_explorer.state.term_text import terms_in
from lma_explorer.state.visitor import State
from lma_explorer.views.base import column
from lma_explorer.views.controls import multi_select, select, switch, text_box
from lma_explorer.views.step import Step, as_options, column_options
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
_SMOOTHNESS = "How gently the field varies at short distances."
_ORDERS = {"Rough (order 0, CAR)": 0, "Usual (order 1, SAR)": 1, "Smooth (order 2)": 2, "Very smooth (order 3)": 3}


class ModelStep(Step):
    response = param.Selector[str](label="Response", doc="The column to explain.")
    logged = param.Boolean(label="Model its logarithm")
    covariates = param.ListSelector(default=[], label="Covariates", doc="The field takes up what these leave.")
    formula = param.String(label="Formula", doc="Or type it, as in y ~ log(x) + C(group).")
    keep = param.String(label="Keep only rows where", doc="Optional, as in depth > 0.")
    family = param.Selector[str](label="Family")
    link = param.Selector[str](label="Link", doc="The scale on which effects add up.")
    exposure = param.Selector[str](label="Exposure", doc="Population, effort or expected count.")
    strata = param.ListSelector(
        default=[], label="Standardise by", doc="With a row for each area and stratum: columns such as age and sex."
    )
    trials = param.Selector[str](label="Trials", doc="The number tested in each row.")
    nugget = param.Boolean(label="Extra noise in each row (nugget)")
    fields = param.ListSelector(
        default=[],
        objects={field.label: name for name, field in FIELDS.items()},
        label="Fields to compare",
        doc="GRF is Gaussian. LMA and NIG have heavy tails.",
    )
    skew = param.Boolean(label="Let spikes favour one direction (skew)")
    alpha = param.Selector[int](label="Smoothness", doc=_SMOOTHNESS)
    order = param.Selector[int](label="Smoothness", doc=_SMOOTHNESS)

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.terms = TermPickers(state)
        self.layout = column(
            self.field("response", select, self._pick),
            self.field("logged", switch, self._pick),
            self.field("covariates", multi_select, self._pick),
            self.terms.layout,
            self.field("formula", text_box, lambda text: state.edit(formula=text)),
            self.field("keep", text_box),
            self.field("family", select, lambda name: state.revise(partial(with_family, name=name))),
            self.field("link", select),
            self.field("exposure", select),
            self.field("strata", multi_select, lambda names: state.edit(strata=tuple(names) or None)),
            self.field("trials", select),
            self.field("nugget", switch),
            self.field("fields", multi_select, lambda names: state.edit(fields=tuple(filter(names.count, FIELDS)))),
            self.field("skew", switch),
            self.field("alpha", select),
            self.field("order", select),
        )

    def refresh(self) -> None:
        super().refresh()
        self.terms.refresh()

    def show(self, draft: Draft) -> None:
        picks = picks_of(draft.arguments["formula"])
        columns = {name: quoted(name) for name in draft.table.columns}
        self.offer("response", columns if picks.response else {"Choose": ""} | columns, picks.response)
        others = {name: term for name, term in columns.items() if term != picks.response}
        self.offer("covariates", others, [term for term in picks.terms if not terms_in(term)])
        self.put(formula=draft.arguments["formula"], keep=draft.arguments.get("keep") or "", logged=picks.logged)

        family = family_named(self.setting("family") or "gaussian")
        self.offer("family", {label: name for name, label in FAMILY_LABELS.items()}, family.name)
        self.hints["family"] = _family_warning(draft) or _FAMILY_HELP[family.name]
        self.offer("link", as_options(LINKS[family.name]), self.setting("link") or family.link)
        for key in ("exposure", "trials"):
            self.offer(key, column_options(draft, "None"), self.setting(key) or "")
            self.reveal(**{key: key == family.size_key or getattr(self, key)})
        strata = [name for name in draft.table.columns if name != self.exposure and name in others]
        self.offer("strata", as_options(strata), list(self.setting("strata") or ()))

        self.put(nugget=bool(self.setting("nugget")), skew=bool(self.setting("skew")))
        self.offer("fields", {field.label: name for name, field in FIELDS.items()}, list(self.setting("fields")))
        self.offer("alpha", _ALPHAS, self.setting("alpha") or 2)
        self.offer("order", _ORDERS, 1 if self.setting("order") is None else self.setting("order"))
        self.reveal(
            link=len(LINKS[family.name]) > 1,
            strata=self.strata or (self.exposure and _has_rows_that_share_a_place(draft)),
            nugget=family.takes_nugget or self.nugget,
            alpha=not draft.areal,
            order=draft.areal,
        )

    def _pick(self, _: object) -> None:
        terms = tuple(term for term in self.covariates or () if term != self.response)
        self.state.revise(partial(with_picks, picks=Picks(self.response, self.logged, terms)))


def _has_rows_that_share_a_place(draft: Draft) -> bool:
    return draft.mapped is not None and draft.mapped.table.place_of_row is not None


def _family_warning(draft: Draft) -> str:
    """Return why the Gaussian family suits the response badly, where it was only the default."""
    data = draft.problem.dataset if draft.problem else None
    if data is None or draft.arguments.get("family") or data.family.name != "gaussian":
        return ""
    misfit = gaussian_misfit(data.response[data.fitted])
    return f"This may suit badly: the response {misfit}. The notes say what to try." if misfit else ""
