"""The neighbours in an R file: spdep's nb or listw, or a square matrix, dense or sparse."""

import re
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from lma_engine.data.formats.r.contents import Place, places_in
from lma_engine.data.formats.r.objects import (
    NUMERIC,
    RObject,
    classes,
    dimensions,
    members,
    numbers,
    parts,
    side_names,
    strings,
)
from lma_engine.data.formats.r.parser import read_r_file
from lma_engine.data.neighbours.neighbour_list import NeighbourList, check_counts, from_matrix
from lma_engine.errors import InputError, listing

# Matrix's classes: numbers, logicals or a pattern; general or symmetric; by columns, by rows or in triplets.
_SPARSE_CLASS = re.compile(r"[dln](?P<shape>[gs])(?P<layout>[CRT])Matrix")


def read_r_neighbours(path: Path, name: str) -> NeighbourList:
    places = (place for place in places_in(read_r_file(path, name)) if not place.in_model)
    ranked = [(rank, place) for place in places if (rank := _rank(place))]
    best = min((rank for rank, _ in ranked), default=None)
    found = [place for rank, place in ranked if rank == best]
    # Weights are saved beside the nb that they were made from.
    found = [place for place in found if "listw" not in classes(place.item)] or found
    if len(found) != 1:
        raise InputError(
            f"{name} must hold one nb, listw or square matrix, and holds "
            f"{listing(place.label for place in found) or 'none'}. Save the one that you need with saveRDS."
        )
    item = found[0].item
    if "listw" in classes(item):
        return _from_nb(members(item)["neighbours"], name)
    if "nb" in classes(item):
        return _from_nb(item, name)
    if form := _sparse_form(item):
        return _from_sparse(item, form, name)
    return from_matrix(numbers(item), name, [str(each) for each in side_names(item, 0)] or None)


def _rank(place: Place) -> tuple[int, int] | None:
    """Return a key that puts the likeliest first, or None for an object that holds no neighbours."""
    item = place.item
    if "nb" in classes(item):  # a listw is one too
        return place.depth, 0
    sides = dimensions(item)
    if item.kind in NUMERIC and len(sides) == 2 and sides[0] == sides[1]:
        return place.depth, 1
    return (place.depth, 2) if _sparse_form(item) else None


def _sparse_form(item: RObject) -> re.Match[str] | None:
    return _SPARSE_CLASS.fullmatch(next(iter(classes(item)), None) or "")


def _from_nb(item: RObject, name: str) -> NeighbourList:
    size = len(parts(item))
    check_counts(name, size, sum(len(others.value) for others in parts(item)) - size)
    # An island's one neighbour is 0.
    pairs = [(area, int(other) - 1) for area, others in enumerate(parts(item)) for other in others.value if other]
    check_counts(name, size, len(pairs))
    links = np.array(pairs, np.int64).reshape(-1, 2)
    ids = _region_ids(item.attribute("region.id"))
    if ((links < 0) | (links >= size)).any() or len(ids) not in (0, size):
        raise InputError(f"The nb object in {name} names areas that it does not have. Make it again.")
    in_order = [str(area + 1) for area in range(size)]
    return NeighbourList(name, ids or in_order, links, numbered=ids in ([], in_order))


def _region_ids(given: RObject) -> list[str]:
    return [str(each) for each in strings(given)] or [str(each).removesuffix(".0") for each in numbers(given).tolist()]


def _from_sparse(item: RObject, form: re.Match[str], name: str) -> NeighbourList:
    shape = tuple(int(side) for side in numbers(item.attribute("Dim")))
    check_counts(name, max(shape), 0)
    rows, columns, starts = (numbers(item.attribute(slot)).astype(np.int64) for slot in "ijp")
    if form["layout"] != "T":
        counts = np.diff(starts)
        if counts.sum() != max(len(rows), len(columns)) or (counts < 0).any():
            raise InputError(f"The sparse matrix in {name} is damaged. Make it again.")
        spread = np.repeat(np.arange(len(counts)), counts)
        rows, columns = (rows, spread) if form["layout"] == "C" else (spread, columns)
    entries = numbers(item.attribute("x")) if "x" in item.attributes else np.ones(len(rows))
    matrix = sp.coo_array((entries, (rows, columns)), shape)
    if form["shape"] == "s":  # one triangle is stored
        matrix = matrix + matrix.T
    ids = strings(parts(item.attribute("Dimnames"))[0])
    return from_matrix(matrix, name, [str(each) for each in ids] or None)
