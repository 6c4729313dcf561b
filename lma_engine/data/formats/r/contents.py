"""Which of the objects in an R file could be a table, and what each is called."""

import enum
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from lma_engine.data.formats.r.columns import rows_in, width_of
from lma_engine.data.formats.r.geometry import is_sfc, is_sp
from lma_engine.data.formats.r.objects import ATOMIC, Kind, RObject, classes, dimensions, members, named_parts, parts
from lma_engine.data.limits import MOST_R_LIST_DEPTH

MESH_CLASSES = {"inla.mesh", "fm_mesh_2d", "sdmTMBmesh", "inla.spde"}
RASTER_CLASSES = {"RasterLayer", "RasterStack", "RasterBrick", "SpatRaster", "PackedSpatRaster", "stars", "im"}
# These are lists, but their parts are no tables.
_WHOLES = {"data.frame", "sfc", "sfg", "POSIXlt", "crs", "nb", "listw", *MESH_CLASSES, *RASTER_CLASSES}
_FEWEST_LOOSE_ROWS = 3
_WIDEST_LOOSE_MATRIX = 100  # a wider one beside vectors of its length holds draws or distances, and no covariates


class Rank(enum.IntEnum):
    """How likely an object is to be the table that is meant, the likeliest first."""

    FRAME = enum.auto()  # a data frame, by itself or directly inside a list
    OTHER_FRAME = enum.auto()  # one that lies deeper, or an sp object with data
    VECTORS = enum.auto()
    BARE = enum.auto()  # a matrix, or geometry with no data
    IN_MODEL = enum.auto()  # the copy of its data that a fitted model keeps


class Place(NamedTuple):
    """An object, and where it lies in the file."""

    label: str  # as R would reach it, such as scotland$data; "" for the file's one object
    item: RObject
    depth: int  # 0 for the whole of an .rds file, and for each object of a workspace
    in_model: bool = False


class Candidate(NamedTuple):
    item: RObject  # loose vectors are gathered in a list
    rank: Rank
    depth: int


def places_in(root: RObject) -> Iterator[Place]:
    """Yield the file's objects, and those inside its lists and environments."""
    is_workspace = root.kind is Kind.PAIRLIST
    return _places(Place("", root, -1 if is_workspace else 0), set())


def _places(place: Place, environments: set[RObject]) -> Iterator[Place]:
    yield place
    if not _is_open(place) or place.depth >= MOST_R_LIST_DEPTH or place.item in environments:
        return
    if place.item.kind is Kind.ENVIRONMENT:  # it can hold itself
        environments.add(place.item)
    is_model = place.depth >= 0 and _is_model(place.item)
    taken = set()
    for position, (name, part) in enumerate(named_parts(place.item), 1):
        if name and name not in taken:
            label = f"{place.label}${name}" if place.label else name
        else:
            label = f"{place.label}[[{position}]]"
        taken.add(name)
        yield from _places(Place(label, part, place.depth + 1, is_model), environments)


def _is_open(place: Place) -> bool:
    return bool(parts(place.item)) and not place.in_model and _WHOLES.isdisjoint(classes(place.item))


def _is_model(item: RObject) -> bool:
    return bool(classes(item)) and not {"call", "terms"}.isdisjoint(members(item))


def candidates_in(root: RObject) -> dict[str, Candidate]:
    """Return all that could be read as a table, by label, the likeliest first."""
    found = {}
    for place in places_in(root):
        if rank := _rank(place):
            found[place.label] = Candidate(place.item, rank, place.depth)
        elif _is_open(place) and not _is_model(place.item):
            found |= _loose_vectors(place)
    return dict(sorted(found.items(), key=lambda entry: entry[1].rank))


def _rank(place: Place) -> Rank | None:
    item = place.item
    if "data.frame" in classes(item):
        if place.in_model:
            return Rank.IN_MODEL
        return Rank.FRAME if place.depth <= 1 else Rank.OTHER_FRAME
    if place.in_model:
        return None
    if is_sp(item):
        return Rank.OTHER_FRAME if "data" in item.attributes else Rank.BARE
    if is_sfc(item) or "sfg" in classes(item) or _is_oblong_matrix(item):
        return Rank.BARE
    return None


def _is_oblong_matrix(item: RObject) -> bool:
    """A square one holds neighbours or distances."""
    sides = dimensions(item) if item.kind in ATOMIC else ()
    return len(sides) == 2 and sides[0] != sides[1] and min(sides) > 1


def _loose_vectors(place: Place) -> dict[str, Candidate]:
    """Gather the named vectors of each length, with any narrow matrix or geometry that has as many rows."""
    by_length: dict[int, dict[str, RObject]] = defaultdict(dict)
    for name, part in members(place.item).items():
        rows = len(part.value) if is_sfc(part) else _loose_rows(part)
        if rows >= _FEWEST_LOOSE_ROWS and not name.startswith("."):  # as R hides .Random.seed
            by_length[rows][name] = part
    groups = {rows: group for rows, group in by_length.items() if len(group) > 1}
    found = {}
    for rows, group in groups.items():
        label = place.label if place.label and len(groups) == 1 else f"{place.label} vectors of length {rows}".strip()
        attributes = place.item.attributes | {"names": RObject(Kind.CHARACTER, list(group))}
        found[label] = Candidate(RObject(Kind.LIST, list(group.values()), attributes), Rank.VECTORS, place.depth)
    return found


def _loose_rows(item: RObject) -> int:
    if "data.frame" in classes(item) or "sfg" in classes(item):
        return 0
    rows = rows_in(item) or 0
    return rows if width_of(item) < min(rows, _WIDEST_LOOSE_MATRIX) else 0
