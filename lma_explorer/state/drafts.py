"""The analysis that is being edited, and as much as the engine can make of it."""

import dataclasses
import functools
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from lma_engine.analysis.description import GEOGRAPHY_KEYS, READING_KEYS, Analysis
from lma_engine.data.places.polygons import has_polygons
from lma_engine.data.table import Table
from lma_engine.errors import InputError, Question
from lma_engine.model.priors import DEFAULT, is_term_key, name_meant
from lma_engine.preparation.geography import Geography, read_data, read_geography
from lma_engine.preparation.problem import Problem, prepare
from lma_engine.results.folds import Folds, make_folds
from lma_engine.runs.storage.inputs import copy_input, with_inputs_moved
from lma_explorer.state.blame import blamed_for
from lma_explorer.state.examples import EXAMPLES


@dataclass(frozen=True, eq=False)
class Draft:
    arguments: dict[str, Any]  # of an `Analysis`; they need not be valid yet
    table: Table
    example: str | None = None
    guessed_response: bool = False
    geography: Geography | None = None
    problem: Problem | None = None
    folds: Folds | None = None
    error: str = ""
    question: Question | None = None  # the error, where a choice settles it
    blamed: frozenset[str] = frozenset()  # the arguments that the error is about
    folds_error: str = ""  # it holds up a cross-validation, and not a fit
    last_geography: Geography | None = None  # of this table, to keep a map up while the present one fails

    @property
    def mapped(self) -> Geography | None:
        return self.geography or self.last_geography

    @property
    def areal(self) -> bool:
        if self.geography:
            return self.geography.support == "areas"
        return has_polygons(self.table) or any(self.arguments.get(key) for key in ("neighbours", "shapes"))

    @property
    def mesh(self) -> dict[str, Any]:
        return dict(self.arguments.get("mesh") or {})

    def bare(self) -> "Draft":
        """Return what it takes to prepare this again, which is light enough to keep for an undo."""
        return Draft(self.arguments, self.table, self.example, self.guessed_response)


def from_arguments(arguments: dict[str, Any]) -> Draft:
    return prepared(Draft(arguments, read_data(_part(arguments, READING_KEYS))))


def from_analysis(analysis: Analysis) -> Draft:
    return from_arguments(_arguments(analysis))


def from_file(analysis_file: Path) -> Draft:
    return from_analysis(Analysis.from_toml(analysis_file))


@functools.cache
def from_example(name: str) -> Draft:
    return replace(from_file(EXAMPLES[name].analysis_file), example=name)


def from_problem(problem: Problem, folder: Path) -> Draft:
    """Return the draft of a run's problem, with its inputs copied into the folder so that it outlives the run."""
    analysis = with_inputs_moved(problem.analysis, lambda role, source: copy_input(role, source, folder))
    if problem.geography.table.as_version_1:
        # What is fitted from here on is saved in today's format, and so must be read as that is.
        return from_analysis(analysis)
    placed = problem.geography.analysis.replace(**{key: getattr(analysis, key) for key in ("mesh", "neighbours")})
    geography = dataclasses.replace(problem.geography, analysis=placed)
    return prepared(Draft(_arguments(analysis), geography.table.whole, geography=geography))


def edited(old: Draft, arguments: dict[str, Any]) -> Draft:
    if arguments.get("strata") and old.arguments.get("exposure") and not arguments.get("exposure"):
        arguments = arguments | {"strata": None}  # they go with the population that they divide
    changed = frozenset(key for key in arguments | old.arguments if arguments.get(key) != old.arguments.get(key))
    draft = Draft(
        arguments,
        old.table if changed.isdisjoint(READING_KEYS) else read_data(_part(arguments, READING_KEYS)),
        old.example,
        old.guessed_response and "formula" not in changed,
        old.geography if changed.isdisjoint(GEOGRAPHY_KEYS) else None,
    )
    draft = prepared(draft)
    if draft.error and "priors" not in changed:
        draft = _without_stale_priors(draft)
    blamed = draft.blamed
    if draft.error:
        blamed = old.blamed if draft.error == old.error else blamed_for(draft.error, changed, was_valid=not old.error)
    same_places = changed.isdisjoint({*GEOGRAPHY_KEYS} - {"keep", "mesh", "neighbours", "link_areas", "unlink_areas"})
    return replace(
        draft,
        blamed=blamed,
        last_geography=old.mapped if same_places and draft.geography is None else None,
    )


def prepared(draft: Draft) -> Draft:
    try:
        if draft.geography is None:
            # The map does not wait for a valid model.
            draft = replace(draft, geography=read_geography(_part(draft.arguments, GEOGRAPHY_KEYS), draft.table))
        if not str(draft.arguments.get("formula") or "").strip():
            raise InputError("Choose the response: the column that the model is to explain.")
        problem = prepare(Analysis(**draft.arguments), draft.geography)
    except InputError as error:
        question = error if isinstance(error, Question) else None
        return replace(draft, error=str(error), question=question, blamed=blamed_for(str(error)))
    try:
        return replace(draft, problem=problem, folds=make_folds(problem))
    except InputError as error:
        return replace(draft, problem=problem, folds_error=str(error))


def _without_stale_priors(draft: Draft) -> Draft:
    """Return a draft that has failed, less any priors on terms that its formula no longer has."""
    priors = draft.arguments.get("priors") or {}
    of_terms = [key for key, text in priors.items() if is_term_key(key) and text != DEFAULT]
    if not of_terms or draft.geography is None:
        return draft

    def without(keys: Collection[str]) -> Draft:
        kept = {key: text for key, text in priors.items() if key not in keys}
        return prepared(
            replace(draft, arguments=draft.arguments | {"priors": kept}, error="", question=None, blamed=frozenset())
        )

    # Only a model that is built knows its parameters.
    plain = without(of_terms)
    if plain.problem is None:
        return draft
    try:
        stale = [key for key in of_terms if name_meant(key, plain.problem.parameters) is None]
    except InputError:
        return draft  # a key could mean either of two terms, as the draft's error says
    if not stale:
        return draft
    return plain if stale == of_terms else without(stale)


def _part(arguments: dict[str, Any], keys: tuple[str, ...]) -> Analysis:
    return Analysis(formula="y ~ 1", **{key: value for key, value in arguments.items() if key in keys})


def _arguments(analysis: Analysis) -> dict[str, Any]:
    return vars(analysis) | {"mesh": analysis.mesh.given()}
