"""What the pickers of a model do to the analysis."""

from typing import Any

from lma_engine.data.rows.suggestions import suggested_family
from lma_engine.model.families import LINKS, family_named
from lma_explorer.state.drafts import Draft
from lma_explorer.state.formula_text import Picks, picks_of
from lma_explorer.state.term_text import terms_in


def with_picks(draft: Draft, picks: Picks) -> dict[str, Any]:
    """Return the formula, and for a response of another kind the family that it suggests."""
    old = picks_of(draft.arguments["formula"])
    with_terms = picks._replace(terms=(*picks.terms, *filter(terms_in, old.terms)))
    changes: dict[str, Any] = {"formula": with_terms.formula() if picks.response else ""}
    if picks[:2] == old[:2] or not picks.response:
        return changes
    column = picks.response.strip("`")
    table = draft.geography.table if draft.geography else draft.table
    suggested: dict[str, Any] = {"family": "gaussian"} if picks.logged else suggested_family(table, column)
    present = draft.arguments.get("family") or (draft.problem.analysis.family if draft.problem else None)
    if present and present != "gaussian" and LINKS[present] == LINKS[suggested["family"] or "gaussian"]:
        return changes | {key: None for key in ("exposure", "trials") if draft.arguments.get(key) == column}
    return changes | {"link": None, "exposure": None, "trials": None, "nugget": False} | suggested


def with_response(draft: Draft, response: str, logged: bool = False) -> dict[str, Any]:
    """`response` is as a formula spells it. The covariates and terms stay."""
    old = picks_of(draft.arguments["formula"])
    covariates = tuple(term for term in old.terms if term != response and not terms_in(term))
    return with_picks(draft, Picks(response, logged, covariates))


def with_family(draft: Draft, name: str) -> dict[str, Any]:
    """Change the family, and clear the options that it does not have."""
    family = family_named(name)
    cleared = dict.fromkeys(key for key in ("exposure", "trials") if key != family.size_key)
    nugget = bool(draft.arguments.get("nugget")) and family.takes_nugget
    return cleared | {"family": name, "link": None, "nugget": nugget}
