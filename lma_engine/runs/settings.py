"""A problem's settings: what differs between two problems, and changes that leave its models as they are."""

import copy
import hashlib
from typing import Any, NamedTuple

import numpy as np

from lma_engine.analysis.description import GEOGRAPHY_KEYS
from lma_engine.errors import counted
from lma_engine.preparation.problem import Problem
from lma_engine.runs.storage.inputs import inputs_of
from lma_engine.space.mesh import Mesh

# These decide how long a run is, or how it is scored, and not which draws it makes.
OPEN_ENDED = ("draws", "max_draws", "folds", "by")


class Change(NamedTuple):
    key: str  # such as "seed", "mesh.max_edge" or "priors.sd"; or "data", "mesh" or "graph", for their contents
    old: str
    new: str


def with_settings(problem: Problem, **changes: Any) -> Problem:
    """Return the problem with changes to settings on which its models do not depend. It shares those."""
    changed = copy.copy(problem)
    vars(changed)["analysis"] = problem.analysis.replace(**changes)
    return changed


def changes_between(old: Problem, new: Problem) -> list[Change]:
    """Return what differs. Files are compared by what was read from them, wherever they lie."""
    before, after = _settings(old), _settings(new)
    changes = [
        Change(key, _in_words(before.get(key)), _in_words(after.get(key)))
        for key in before | after
        if not _same(before.get(key), after.get(key))
    ]
    keys = {change.key.partition(".")[0] for change in changes}
    if _digest(old) != _digest(new) and keys.isdisjoint(("formula", "exposure", "trials", *GEOGRAPHY_KEYS)):
        changes.insert(0, Change("data", *_told_apart(_rows(old), _rows(new), "other values")))
    elif old.geography.table.name != new.geography.table.name and _digest(old) != _digest(new):
        changes.insert(0, Change("data", _rows(old), _rows(new)))
    if not same_space(old, new):
        key = "mesh" if isinstance(new.geography.space, Mesh) else "graph"
        changes.append(Change(key, *_told_apart(_space(old), _space(new), "in other places")))
    return changes


def same_space(first: Problem, second: Problem) -> bool:
    one, other = first.geography.space, second.geography.space
    same_nodes = np.array_equal(getattr(one, "vertices", 0), getattr(other, "vertices", 0))
    return same_nodes and np.array_equal(one.edges, other.edges)


def _settings(problem: Problem) -> dict[str, Any]:
    analysis = problem.analysis
    settings = {key: value for key, value in vars(analysis).items() if key not in ("mesh", "priors")}
    settings |= {f"mesh.{key}": value for key, value in analysis.mesh.given().items()}
    settings |= {f"priors.{key}": text for key, text in analysis.priors.items()}
    for role in inputs_of(analysis):
        settings[{"mesh": "mesh.path", "boundary": "mesh.boundary"}.get(role, role)] = "from a file"
    return settings


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, float) and isinstance(second, float):
        return bool(np.isclose(first, second, rtol=1e-9, atol=0))
    return bool(first == second)


def _in_words(value: Any) -> str:
    if value is None:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, tuple):
        return ", ".join(value) if isinstance(value[0], str) else f"{len(value):,} given"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _digest(problem: Problem) -> bytes:
    data = problem.dataset
    places = problem.geography.places
    digest = hashlib.sha256()
    where = getattr(places, "points", getattr(places, "area_of_row", None))
    for values in (data.kept, data.response, data.size, data.design, *data.variables.values(), where):
        digest.update(np.ascontiguousarray(values))
    return digest.digest()


def _rows(problem: Problem) -> str:
    return f"{problem.geography.table.name}, {counted(problem.dataset.fitted.sum(), 'row')}"


def _space(problem: Problem) -> str:
    space = problem.geography.space
    return counted(problem.geography.nodes, "node") if isinstance(space, Mesh) else counted(len(space.edges), "link")


def _told_apart(old: str, new: str, remark: str) -> tuple[str, str]:
    return old, f"{new}, {remark}" if old == new else new
