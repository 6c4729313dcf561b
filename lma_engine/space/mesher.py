"""The automatic mesh: a node at each site, graded to their spacing, with a coarser margin."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
import shapely
from scipy.spatial import KDTree

from lma_engine.analysis.mesh_settings import MeshSettings
from lma_engine.arrays import Bools, Floats, Ints
from lma_engine.errors import InputError, counted
from lma_engine.space.grading import Spacing, grading_nodes, with_feet
from lma_engine.space.mesh import MOST_NODES, Mesh, distinct_places
from lma_engine.space.outline import TOLERANCE, corners_in, is_detailed, simplified
from lma_engine.space.triangulation import Refinement, triangulate

# With no cutoff given, sites are thinned until at most this many remain.
SITE_BUDGET = 20_000
# Of the sites' diagonal. Nearer sites share a node: the precision matrix grows as 1/edge², and would lose its digits.
LEAST_CUTOFF = 1e-5
# Coordinates are scaled to a unit diagonal and rounded, so that neither their unit nor origin changes the mesh.
_DIGITS = 9
_AT_A_NODE = 2 * 10.0**-_DIGITS
_LEAST_REFINED_CUTOFF = 1e-4  # refinement to an angle makes edges well below the cutoff
_USUAL_ANGLE = 21.0
_LONGEST = 1e6
_WIDEST_MARGIN = 1e3
_SPLITTING_ROUNDS = 12
_GRADING_ROUNDS = 40
_SAMPLED_SITES = 100_000
_CELLS_IN_REACH = 25  # of half the cutoff, within the cutoff of one site
_SMALLEST_TILE = 16  # in points of a lattice
_CONCAVITY = 0.15
_NARROWEST_INLET = 0.12
_FURTHEST_STRAY = 0.05  # of the data's diagonal: a site further outside a boundary is taken for a mistake
_STRAY_CLEARANCE = 1.2  # the margin's own outline is simplified by a twelfth of its width


@dataclass(frozen=True)
class GeneratedMesh:
    mesh: Mesh
    settings: MeshSettings  # with every default filled in
    sites: int  # distinct places in the data
    sites_kept: int  # those that became nodes
    has_node: Bools  # over the points as they were given
    region: shapely.Geometry  # the finely meshed part
    notes: tuple[str, ...] = ()


def generate_mesh(
    points: Floats,
    settings: MeshSettings,
    boundary: shapely.Geometry | None = None,
    holes: shapely.Geometry | None = None,
    coarse: bool = False,
) -> GeneratedMesh:
    """Mesh the points. The result depends on their set alone, and not on their order.

    `coarse` raises the default cutoff, for smooth fields: their operators lose precision on short edges.
    """
    origin, diagonal = points.min(axis=0), float(np.hypot(*np.ptp(points, axis=0)))

    def scaled(coordinates: Floats) -> Floats:
        return np.round((coordinates - origin) / diagonal, _DIGITS)

    def length(given: float | None, default: float) -> float:
        return round(default if given is None else min(given / diagonal, _LONGEST), _DIGITS)

    sites, site_of_point = distinct_places(scaled(points))
    max_edge = max(length(settings.max_edge, 1 / 16), 10.0**-_DIGITS)
    outer_edge = max(length(settings.outer_edge, 3 * max_edge), max_edge)
    extension = length(settings.extension, 0.25 if boundary is None else 0.0)
    min_angle = settings.min_angle
    if min_angle is None:
        min_angle = _USUAL_ANGLE if coarse or settings.cutoff is not None else 0.0
    if min_angle > 0:
        cutoff = max(length(settings.cutoff, max_edge / (2.5 if coarse else 10)), _LEAST_REFINED_CUTOFF)
    else:
        cutoff = max(length(settings.cutoff, max_edge / 2.5 if coarse else 0.0), LEAST_CUTOFF)

    _check_size(1 / max_edge)
    outline = None if boundary is None else shapely.transform(boundary, scaled)
    notes: list[str] = []
    if outline is not None and is_detailed(outline, max_edge):
        outline = _simplified_with_note(outline, sites, max_edge, notes)
        if settings.extension is None:
            extension = _margin_for_strays(outline, sites, max_edge, notes)
    if extension > _WIDEST_MARGIN:
        raise InputError("The margin (extension) must be within 1,000 times the data's span. Check its unit.")
    inner, domain = _regions(sites, outline, max_edge, extension, settings.outline == "concave")
    if holes is not None:
        cut_out = shapely.transform(holes, scaled).intersection(domain.envelope.buffer(max_edge))
        inner, domain = (each.difference(cut_out.segmentize(max_edge)) for each in (inner, domain))
        if domain.is_empty:
            raise InputError("The holes cover the whole mesh. Make them smaller.")
    _check_size(inner.area / max_edge**2 + domain.area / outer_edge**2 + domain.length / outer_edge)
    if settings.cutoff is None:
        kept, cutoff = _thinned_to_budget(sites, cutoff)
    else:
        _check_size(len(_one_per_cell(sites, cutoff)) / _CELLS_IN_REACH)
        kept = _thinned(sites, cutoff)
    _check_size(len(kept))

    rim_edge, rim = outer_edge if extension > 0 else max_edge, domain.boundary
    _check_size(max(domain.length / rim_edge, shapely.get_num_coordinates(domain)))
    rings = _rings(domain, rim_edge)
    shapely.prepare([rim, inner, domain])
    clear = ~_near(rim, kept, min(cutoff, max_edge) / 4)
    nodes = kept[clear & shapely.contains_xy(domain, *kept.T)]
    spacing = Spacing(kept, max_edge)
    nodes = _filled(nodes, inner.intersection(domain.buffer(-0.4 * max_edge)), max_edge)
    nodes = _filled(nodes, domain.buffer(-0.4 * outer_edge).difference(inner), outer_edge)

    budget = min(4 * (len(nodes) + sum(map(len, rings))) + 1000, MOST_NODES)
    newest = kept
    for _ in range(_SPLITTING_ROUNDS):
        _check_size(len(nodes) + sum(map(len, rings)))
        if min_angle > 0:
            mesh = _triangulated(rings, nodes, Refinement(min_angle, budget, min(cutoff, max_edge) / 4))
        else:
            rings = [with_feet(ring, newest, spacing, rim_edge, cutoff) for ring in rings]
            mesh = _graded(rings, nodes, spacing, domain)
        _check_size(len(mesh.vertices))
        newest = _long_edge_midpoints(mesh, inner, rim, max_edge, outer_edge)
        if not len(newest):
            break
        nodes = np.vstack([mesh.vertices[~_near(rim, mesh.vertices, 10.0**-_DIGITS)], newest])
    lengths = {"max_edge": max_edge, "outer_edge": outer_edge, "extension": extension, "cutoff": cutoff}
    resolved = replace(settings, min_angle=min_angle, **{name: value * diagonal for name, value in lengths.items()})  # type: ignore[arg-type]
    region = shapely.transform(inner, lambda corners: corners * diagonal + origin)
    has_node = KDTree(mesh.vertices).query(sites, distance_upper_bound=_AT_A_NODE)[0] < _AT_A_NODE
    mesh = Mesh(mesh.vertices * diagonal + origin, mesh.triangles)
    return GeneratedMesh(mesh, resolved, len(sites), int(has_node.sum()), has_node[site_of_point], region, tuple(notes))


def _simplified_with_note(
    boundary: shapely.Geometry, sites: Floats, max_edge: float, notes: list[str]
) -> shapely.Geometry:
    outline = simplified(boundary, sites, max_edge)
    before, after = corners_in(boundary), corners_in(outline)
    if after < before:
        notes.append(
            f"Simplified the boundary from {before:,} corners to {after:,}, moving it by at most {TOLERANCE:.0%} of "
            "the longest edge (max_edge). Every site that was inside it still is."
        )
    return outline


def _margin_for_strays(outline: shapely.Geometry, sites: Floats, max_edge: float, notes: list[str]) -> float:
    """Return a margin that takes in the sites just beyond a border, or 0 if there are none, or one is far beyond."""
    filled = _without_holes(outline)
    shapely.prepare(filled)
    strays = sites[~shapely.intersects_xy(filled, *sites.T)]
    if not 0 < len(strays) < len(sites) / 2:
        return 0.0
    furthest = float(shapely.distance(filled, shapely.points(strays)).max())
    if furthest > _FURTHEST_STRAY:
        return 0.0
    notes.append(
        f"Gave the mesh a narrow margin, to take in {counted(len(strays), 'site')} just outside the boundary. To have "
        "their rows named instead, ask for no margin (extension = 0)."
    )
    return round(max(_STRAY_CLEARANCE * furthest, max_edge / 2), _DIGITS)


def _without_holes(region: shapely.Geometry) -> shapely.Geometry:
    return shapely.union_all(shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(region))))


def _check_size(nodes: float) -> None:
    if nodes > MOST_NODES:
        raise InputError(
            f"These mesh settings need over {MOST_NODES:,} nodes, which is the limit. "
            "Raise the longest edge (max_edge) or the merging distance (cutoff), or narrow the margin (extension)."
        )


def _near(rim: shapely.Geometry, places: Floats, distance: float) -> Bools:
    return shapely.dwithin(rim, shapely.points(places), distance)


def _regions(
    sites: Floats, outline: shapely.Geometry | None, max_edge: float, extension: float, concave: bool
) -> tuple[shapely.Geometry, shapely.Geometry]:
    """Return the finely meshed region, and the whole domain."""
    if outline is None:
        rim = min(max_edge, 0.1) / 2
        hull = _concave_hull(sites, rim / 2) if concave else shapely.linestrings(sites).convex_hull
        reach = max(extension, rim)
        return hull.buffer(rim), hull.buffer(reach).simplify(reach / 12)
    if extension == 0:
        return outline, outline
    filled = _without_holes(outline)
    return outline, filled.buffer(extension).simplify(extension / 12).difference(filled.difference(outline))


def _concave_hull(sites: Floats, tolerance: float) -> shapely.Geometry:
    """Return an outline that passes within the tolerance of every site, with its narrow inlets closed."""
    hull = shapely.concave_hull(shapely.multipoints(_thinned(sites, tolerance / 2)), ratio=_CONCAVITY)
    closed = hull.buffer(_NARROWEST_INLET / 2).buffer(-_NARROWEST_INLET / 2 + tolerance / 10)
    return shapely.union_all([closed, hull.buffer(tolerance / 10)])


def _one_per_cell(sites: Floats, cutoff: float) -> Floats:
    cells = np.floor(sites / (cutoff / 2)).astype(np.int64)
    return sites[np.sort(np.unique(cells[:, 0] * 2**31 + cells[:, 1], return_index=True)[1])]


def _thinned(sites: Floats, cutoff: float) -> Floats:
    """Keep sites, in order, that lie further than the cutoff from all those kept before."""
    # One site per small cell goes first, so that a million rows cost no more than the cells do.
    candidates = _one_per_cell(sites, cutoff)
    pairs = KDTree(candidates).query_pairs(cutoff, output_type="ndarray")
    later = sp.csr_array((np.ones(len(pairs), bool), tuple(pairs.T)), (len(candidates),) * 2)
    starts, dropped = later.indptr.tolist(), np.zeros(len(candidates), bool)
    for i in np.flatnonzero(np.diff(later.indptr)).tolist():
        if not dropped[i]:
            dropped[later.indices[starts[i] : starts[i + 1]]] = True
    return candidates[~dropped]


def _thinned_to_budget(sites: Floats, cutoff: float) -> tuple[Floats, float]:
    """Raise the cutoff by steps until few enough sites remain, and return them and it."""
    # A sample takes the cutoff most of the way, at a small part of the cost.
    for some in (sites[:: len(sites) // _SAMPLED_SITES + 1], sites):
        while len(kept := _thinned(some, cutoff)) > SITE_BUDGET:
            cutoff = round(cutoff * max(math.sqrt(len(kept) / SITE_BUDGET), 1.05), _DIGITS)
    return kept, cutoff


def _rings(domain: shapely.Geometry, longest: float) -> list[Floats]:
    rings = shapely.get_rings(shapely.get_parts(shapely.segmentize(domain, longest)))
    return [shapely.get_coordinates(ring)[:-1] for ring in rings]


def _filled(nodes: Floats, region: shapely.Geometry, longest: float) -> Floats:
    """Add a triangular lattice over the region, wherever no node is near."""
    if region.is_empty:
        return nodes
    spacing = 0.75 * longest
    left, bottom, right, top = region.bounds
    steps = np.array([spacing, spacing * math.sqrt(3) / 2])
    _check_size(max((right - left) / steps[0], (top - bottom) / steps[1]) / 10)
    across, up = np.arange(left, right, steps[0]), np.arange(bottom, top, steps[1])
    column, row = _lattice_cells(region, steps, len(across), len(up)).T
    lattice = np.column_stack([across[column] + row % 2 * spacing / 2, up[row]])
    lattice = lattice[shapely.contains_xy(region, *lattice.T)]
    if len(nodes) and len(lattice):
        lattice = lattice[KDTree(nodes).query(lattice)[0] > 0.65 * spacing]
    return np.vstack([nodes, lattice])


def _lattice_cells(region: shapely.Geometry, steps: Floats, columns: int, rows: int) -> Ints:
    """Return the lattice's columns and rows near the region. A thin region can have a vast bounding box."""
    shapely.prepare(region)
    origin, tiles = np.array(region.bounds[:2]), np.zeros((1, 2), np.int64)
    size = 2 ** max(columns, rows, _SMALLEST_TILE).bit_length()
    while size > 1:
        size //= 2
        tiles = (tiles[:, None] + size * np.array([[0, 0], [0, 1], [1, 0], [1, 1]])).reshape(-1, 2)
        tiles = tiles[(tiles < [columns, rows]).all(axis=1)]
        if size >= _SMALLEST_TILE:
            corners = np.hstack([origin + (tiles - 1) * steps, origin + (tiles + size + 1) * steps])
            tiles = tiles[shapely.intersects(region, shapely.box(*corners.T))]
    return tiles


def _triangulated(rings: list[Floats], nodes: Floats, refinement: Refinement | None = None) -> Mesh:
    ends = np.cumsum([len(ring) for ring in rings])
    loops = np.split(np.arange(ends[-1]), ends[:-1])
    edges = np.vstack([np.column_stack([loop, np.roll(loop, -1)]) for loop in loops])
    return triangulate(np.vstack([*rings, nodes]), edges, refinement)


def _graded(rings: list[Floats], nodes: Floats, spacing: Spacing, domain: shapely.Geometry) -> Mesh:
    for _ in range(_GRADING_ROUNDS):
        mesh = _triangulated(rings, nodes)
        layer = grading_nodes(mesh, spacing, domain)
        if not len(layer):
            break
        nodes = np.vstack([nodes, layer])
        _check_size(len(nodes))
    return mesh


def _long_edge_midpoints(
    mesh: Mesh, inner: shapely.Geometry, rim: shapely.Geometry, max_edge: float, outer_edge: float
) -> Floats:
    ends = mesh.vertices[mesh.edges]
    middles, lengths = ends.mean(axis=1), np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)
    fine = shapely.intersects_xy(inner, ends[..., 0], ends[..., 1]).all(axis=1)
    middles = middles[lengths > np.where(fine, max_edge, outer_edge) * (1 + 1e-6)]
    middles = middles[~_near(rim, middles, 10.0**-_DIGITS)]
    return _thinned(middles, 0.55 * max_edge) if len(middles) else middles
