"""What linking and unlinking areas does to the analysis."""

from typing import Any

import numpy as np
import shapely

from lma_engine.data.keys import canonical_key
from lma_engine.data.places.areas import Areas
from lma_engine.errors import InputError, suggestion
from lma_explorer.state.drafts import Draft


def with_link_toggled(draft: Draft, first: str, second: str) -> dict[str, Any]:
    """Link two areas, or unlink them if they are linked. An earlier edit of the pair is taken back."""
    if draft.mapped is None or not isinstance(areas := draft.mapped.places, Areas):
        return {}
    index = {canonical_key(label): position for position, label in enumerate(areas.labels)}
    for label in (first, second):
        if canonical_key(label) not in index:
            raise InputError(f"There is no area '{label}'. {suggestion(label, areas.labels)}")
    ends = sorted(index[canonical_key(label)] for label in (first, second))
    if ends[0] == ends[1]:
        raise InputError("An area cannot be linked to itself. Choose two.")
    keys = {canonical_key(first), canonical_key(second)}
    edits = {key: tuple(draft.arguments.get(key) or ()) for key in ("link_areas", "unlink_areas")}
    kept = {key: tuple(pair for pair in pairs if set(map(canonical_key, pair)) != keys) for key, pairs in edits.items()}
    is_linked = bool((areas.graph.edges == ends).all(axis=1).any())
    wanted, opposite = ("unlink_areas", "link_areas") if is_linked else ("link_areas", "unlink_areas")
    if kept[opposite] == edits[opposite]:
        kept[wanted] += (tuple(areas.labels[end] for end in ends),)
    return {key: pairs or None for key, pairs in kept.items()}


def with_islands_linked(draft: Draft, only: str | None = None) -> dict[str, Any]:
    """Link each island, or this one, to the area whose border is nearest."""
    if draft.geography is None or not isinstance(areas := draft.geography.places, Areas) or areas.shapes is None:
        return {}
    mainland = np.setdiff1d(np.arange(areas.graph.size), areas.graph.islands)
    islands = [i for i in areas.graph.islands if areas.shapes[i] is not None and only in (None, areas.labels[i])]
    nearest = mainland[shapely.STRtree(areas.shapes[mainland]).nearest(areas.shapes[islands])]
    pairs = [(areas.labels[island], areas.labels[other]) for island, other in zip(islands, nearest, strict=True)]
    unlinked = [pair for pair in draft.arguments.get("unlink_areas") or () if set(pair) not in map(set, pairs)]
    return {"link_areas": (*(draft.arguments.get("link_areas") or ()), *pairs), "unlink_areas": tuple(unlinked) or None}
