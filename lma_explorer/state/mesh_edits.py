"""What each gesture on the mesh's map does to the analysis. Places are in the data's own coordinates."""

import math
from typing import Any

import numpy as np
import shapely

from lma_engine.analysis.validation import is_path
from lma_engine.arrays import Floats
from lma_engine.errors import InputError
from lma_engine.results.layers import worst_fitted_places
from lma_engine.results.posterior import Posterior
from lma_engine.space.mesh import Mesh
from lma_engine.space.node_edits import SAME_PLACE, nodes_to_resolve
from lma_explorer.plots.backdrop import region_shown
from lma_explorer.state.drafts import Draft

RESIDUALS_RESOLVED = 10

type Changes = dict[str, Any]


def rings_of(draft: Draft) -> list[Floats]:
    """Return the drawn boundary, if there is one, and then the holes."""
    boundary = [draft.mesh["boundary"]] if has_drawn_boundary(draft) else []
    return [np.array(ring) for ring in (*boundary, *draft.mesh.get("holes", ()))]


def has_drawn_boundary(draft: Draft) -> bool:
    return "boundary" in draft.mesh and not is_path(draft.mesh["boundary"])


def with_boundary(draft: Draft, corners: Floats) -> Changes:
    return with_settings(draft, boundary=_corners(corners), outline=None, path=None)


def with_hole(draft: Draft, corners: Floats) -> Changes:
    return with_settings(draft, holes=(*draft.mesh.get("holes", ()), _corners(corners)), path=None)


def with_ring(draft: Draft, number: int, corners: Floats) -> Changes:
    """Replace one of `rings_of`. With fewer than three corners it goes."""
    ring = _corners(corners) if len(corners) >= 3 else ()
    if (hole := number - has_drawn_boundary(draft)) < 0:
        return with_settings(draft, boundary=ring)
    holes = draft.mesh.get("holes", ())
    return with_settings(draft, holes=tuple(filter(None, (*holes[:hole], ring, *holes[hole + 1 :]))))


def with_outline_as_boundary(draft: Draft) -> Changes:
    """Turn the outline of the fine region into corners that can be moved, and keep the margin."""
    if (geography := draft.geography) is None or not isinstance(geography.space, Mesh):
        return {}
    region, slack = region_shown(geography), geography.space.diagonal / 200
    hull = region.exterior if isinstance(region, shapely.Polygon) else region.convex_hull.exterior
    outline = shapely.Polygon(hull).buffer(slack).simplify(slack)
    corners = geography.places.plane.to_user(shapely.get_coordinates(outline.exterior)[:-1])
    return with_settings(
        draft, boundary=_corners(corners), outline=None, path=None, extension=geography.analysis.mesh.extension
    )


def with_nodes(draft: Draft, places: Floats) -> Changes:
    return with_settings(draft, add_nodes=(*draft.mesh.get("add_nodes", ()), *_plain(places)))


def without_node(draft: Draft, place: Floats) -> Changes:
    """Take back an added node, or else remove the mesh's own."""
    if (geography := draft.geography) is None or not isinstance(mesh := geography.space, Mesh):
        return {}
    plane, added = geography.places.plane, draft.mesh.get("add_nodes", ())
    where = plane.from_user(np.reshape(place, (1, 2)))
    if np.linalg.norm(mesh.vertices - where, axis=1).argmin() in mesh.outline_edges:
        raise InputError("A node on the mesh's edge holds its shape, and cannot be erased. Draw a boundary instead.")
    others = np.linalg.norm(plane.from_user(np.reshape(added, (-1, 2))) - where, axis=1) > SAME_PLACE * mesh.diagonal
    if not others.all():
        return with_settings(draft, add_nodes=tuple(node for node, kept in zip(added, others, strict=True) if kept))
    return with_settings(draft, remove_nodes=(*draft.mesh.get("remove_nodes", ()), *_plain(place)))


def with_residuals_resolved(draft: Draft, posterior: Posterior) -> Changes:
    if (geography := draft.geography) is None or not isinstance(geography.space, Mesh):
        return {}
    plane, worst = geography.places.plane, worst_fitted_places(posterior, RESIDUALS_RESOLVED)
    return with_nodes(draft, plane.to_user(nodes_to_resolve(geography.space, plane.from_user(worst))))


def with_settings(draft: Draft, **settings: Any) -> Changes:
    return {"mesh": {key: value for key, value in (draft.mesh | settings).items() if value not in (None, ())}}


def _corners(corners: Floats) -> tuple[tuple[float, float], ...]:
    """Round corners to 1/10,000 of their shape's size, which is still finer than a hand can click."""
    return _plain(np.round(corners, 4 - math.floor(math.log10(np.ptp(corners, axis=0).max() or 1))))


def _plain(places: Floats) -> tuple[tuple[float, float], ...]:
    """Return places as the analysis file holds them: to twelve digits, which is short enough to read."""
    return tuple((float(f"{x:.12g}"), float(f"{y:.12g}")) for x, y in np.reshape(places, (-1, 2)))
