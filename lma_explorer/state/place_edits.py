"""What another area id, or another CRS, does to the analysis. What was drawn or linked by hand is carried over."""

from typing import Any

import numpy as np

from lma_engine.data.keys import canonical_key
from lma_engine.data.places.areas import Areas
from lma_engine.data.places.sites import Sites
from lma_engine.errors import InputError
from lma_explorer.state import drafts
from lma_explorer.state.drafts import Draft

_LINKS = ("link_areas", "unlink_areas")
_LENGTHS = ("max_edge", "outer_edge", "extension", "cutoff")


def with_id(draft: Draft, column: str | None) -> dict[str, Any]:
    changes: dict[str, Any] = {"id": column, "shapes_id": None}
    old = draft.mapped.places if draft.mapped else None
    if not isinstance(old, Areas) or not any(draft.arguments.get(key) for key in _LINKS):
        return changes
    new = _places_after(draft, changes | dict.fromkeys(_LINKS))
    assert isinstance(new, Areas)
    renamed = _renamed(old, new)
    for key in _LINKS:
        pairs = [tuple(renamed.get(canonical_key(end)) for end in pair) for pair in draft.arguments.get(key) or ()]
        changes[key] = tuple(dict.fromkeys(pair for pair in pairs if None not in pair and pair[0] != pair[1])) or None
    return changes


def with_crs(draft: Draft, crs: str | None) -> dict[str, Any]:
    """A boundary, holes and nodes are in the data's own coordinates, and stay. Lengths are put in the new unit."""
    changes: dict[str, Any] = {"crs": crs, "unit": None}
    old = draft.mapped.places if draft.mapped else None
    lengths = {key: value for key, value in draft.mesh.items() if key in _LENGTHS}
    if not isinstance(old, Sites) or not lengths:
        return changes
    new = _places_after(draft, changes | {"mesh": {}})
    assert isinstance(new, Sites)
    ratio = _diagonal(new) / _diagonal(old)
    converted = {key: float(f"{length * ratio:.3g}") for key, length in lengths.items()}
    return changes if np.isclose(ratio, 1) else changes | {"mesh": draft.mesh | converted}


def _places_after(draft: Draft, changes: dict[str, Any]) -> Areas | Sites:
    """A change that leaves the rows with no places is turned away, since nothing could be carried over."""
    tried = drafts.edited(draft, draft.arguments | changes)
    if tried.geography is None:
        raise InputError(tried.error)
    return tried.geography.places


def _renamed(old: Areas, new: Areas) -> dict[str, str]:
    """Return each area's new label, by its old key. An area is known by its rows, or failing that by its shape."""
    positions = {}
    if old.shapes is not None and new.shapes is not None:
        by_shape = {shape: position for position, shape in enumerate(new.shapes) if shape is not None}
        positions = {position: by_shape[shape] for position, shape in enumerate(old.shapes) if shape in by_shape}
    both = old.located & new.located
    positions |= dict(zip(old.area_of_row[both].tolist(), new.area_of_row[both].tolist(), strict=True))
    return {canonical_key(old.labels[before]): new.labels[after] for before, after in positions.items()}


def _diagonal(sites: Sites) -> float:
    return float(np.hypot(*np.ptp(sites.points[sites.located], axis=0)))
