"""The neighbour formats that are tables: edge lists and square matrices."""

import itertools
import re
from collections.abc import Iterable, Iterator

import numpy as np

from lma_engine.data.keys import bare_name, canonical_key
from lma_engine.data.neighbours.neighbour_list import Collector, NeighbourList, check_counts, check_not_distances
from lma_engine.data.number_text import is_number
from lma_engine.errors import InputError, listing

_ENDS = (
    ("from", "to"), ("source", "target"), ("focal", "neighbor"), ("origin", "destination"), ("i", "j"),
    ("id", "neighbour"), ("id", "neighbor"), ("node1", "node2"), ("id1", "id2"), ("area1", "area2"), ("v1", "v2"),
)  # fmt: skip
_WEIGHTS = ("weight", "weights", "w", "value", "adjacent", "link", "linked")
_TRUTH = {"": 0.0, "false": 0.0, "true": 1.0}
_LOOKED_AT = 5


def parse_table(rows: Iterable[list[str]], name: str) -> NeighbourList:
    """Read a square matrix or an edge list, told apart by their shapes."""
    lines = _trimmed(rows)
    top = list(itertools.islice(lines, _LOOKED_AT))
    if not top or max(map(len, top)) < 2:
        raise InputError(
            f"{name} is not a neighbour file. Use GAL, GWT, an INLA graph, WinBUGS adjacency, an edge list or a matrix."
        )
    # Three areas are the fewest that a field can have, and their matrix is as narrow as a list of weighted links.
    entries = [row[-3:] for row in top[-3:]]
    is_small_matrix = 3 <= len(top) <= 4 and all(len(row) == 3 and set(row) <= {"0", "1"} for row in entries)
    is_list = edge_columns(top[0]) is not None or max(map(len, top)) <= 3
    parse = _edge_list if is_list and not is_small_matrix else _matrix
    return parse(itertools.chain(top, lines), name)


def edge_columns(headings: list[str]) -> tuple[int, int] | None:
    """Return the columns of a link's two ends, where their headings tell."""
    names = [bare_name(heading) for heading in headings]
    if "v3" in names:  # R's names for the columns of any matrix
        return None
    return next(((names.index(a), names.index(b)) for a, b in _ENDS if a in names and b in names), None)


def _trimmed(rows: Iterable[list[str]]) -> Iterator[list[str]]:
    for row in rows:
        cells = [cell.strip() for cell in row]
        if any(cells) and not (cells[0].startswith("#") and not any(cells[1:])):
            yield cells


def _edge_list(lines: Iterator[list[str]], name: str) -> NeighbourList:
    first, top = next(lines), list(itertools.islice(lines, _LOOKED_AT))
    named, names = edge_columns(first), [bare_name(cell) for cell in first]
    # R's row names have no heading, or an empty one.
    shift = int(bool(named and top) and all(len(row) == len(first) + 1 for row in top))
    ends = named or ((1, 2) if len(first) == 3 and not first[0] else (0, 1))
    weight = next((names.index(each) for each in _WEIGHTS if each in names), None)
    if weight is None and not named and ends == (0, 1) and len(first) == 3 and is_number(first[2]):
        weight = 2
    found, sizes = Collector(name), set[float]()

    def add(row: list[str], number: int) -> None:
        source, target, value = (row[at] if at is not None and at < len(row) else "" for at in (*ends, weight))
        if not source:
            raise InputError(f"{name}, row {number}: an edge list needs two ids in each row.")
        sizes.add(size := _entry(value, name, number) if value else 1.0)
        area = found.area(source)
        if target and not (target == "NA" and is_number(source)):  # an island is listed with nothing beside it
            found.area(target)
            found.link(area, [target] if size else [])

    for number, row in enumerate(itertools.chain(top, lines), 2):
        add(row[shift:], number)
    remark = ""
    if not named and any(is_number(cell) or found.has(cell) for cell in first):
        add(first, 1)
    elif not named:
        remark = f"Took {listing(map(repr, first))} as the headings of {name}."
    return NeighbourList(name, found.ids, found.links, complete=False, weighted=not sizes <= {0, 1}, remark=remark)


def _matrix(lines: Iterator[list[str]], name: str) -> NeighbourList:
    """Read a matrix with or without ids along its top and its side. Only its entries other than 0 are kept."""
    first = next(lines)
    check_counts(name, len(first) - 1, 0)
    sides = list[str]()
    entries = []
    width = 0
    links = 0
    for number, row in enumerate(lines, 2):
        width = width or len(row)
        if len(row) != width or number > width + 1:
            raise _not_square(
                name, f"row {number} has {len(row)} cells" + f", and row 2 has {width}" * (len(row) != width)
            )
        sides.append(row[0])
        entries.append(_nonzero(row, 1, name, number))
        check_counts(name, 0, links := links + len(entries[-1]))
    has_top = len(sides) == width or len(first) == width - 1 or (len(sides) == width - 1 and _is_heading(first, sides))
    size = len(sides) + (not has_top)
    has_side = width == size + 1
    if width - has_side != size or len(first) not in (size, width):
        raise _not_square(name, f"it has {len(sides) + 1} rows of {width or len(first)} cells")
    if not has_top:
        sides, entries = [first[0], *sides], [_nonzero(first, 1, name, 1), *entries]
    if not has_side:
        for number, (cell, line) in enumerate(zip(sides, entries, strict=True), 1 + has_top):
            line |= _nonzero([cell], 0, name, number)
    ids, order = _matrix_ids(first[-size:] if has_top else None, sides if has_side else None, size, name)
    pairs = [(area, order[column - has_side]) for area, line in enumerate(entries) for column in line]
    values = np.array([value for line in entries for value in line.values()])
    check_not_distances(name, size, values)
    labels = ids or [str(area + 1) for area in range(size)]
    links_found = np.array(pairs, np.int64).reshape(-1, 2)
    return NeighbourList(name, labels, links_found, numbered=ids is None, weighted=bool((values != 1).any()))


def _is_heading(first: list[str], sides: list[str]) -> bool:
    """Tell whether the first row of a square of cells is its ids, with a corner cell before them."""
    keys = {canonical_key(cell) for cell in first[1:]}
    is_entry = all(cell.lower() in _TRUTH or is_number(cell) for cell in first)
    return len(keys) == len(sides) > 2 and (not is_entry or keys == {canonical_key(cell) for cell in sides})


def _matrix_ids(
    top: list[str] | None, side: list[str] | None, size: int, name: str
) -> tuple[list[str] | None, list[int]]:
    """Return the ids of the rows, if there are any, and the row that each column stands for."""
    in_order = list(range(size))
    if top and all(re.fullmatch(r"X\d+", cell) for cell in top):
        top = [cell[1:] for cell in top]  # R puts an X before a name that begins with a digit
    if top in ([f"V{i + 1}" for i in in_order], [str(i + 1) for i in in_order], [str(i) for i in in_order]):
        top = top if side and set(top) == set(map(canonical_key, side)) else None
    if not (ids := side or top):
        return None, in_order
    index = {canonical_key(label): area for area, label in enumerate(ids)}
    if len(index) < size or "" in index:
        raise _not_square(name, "its first row or column holds neither entries nor an id for each area")
    if not (top and side):
        return ids, in_order
    if top == [re.sub(r"[^\w.]", ".", label) for label in side]:  # as R mends the names of columns
        return ids, in_order
    if strangers := sorted(index.keys() ^ set(map(canonical_key, top))):
        raise InputError(f"The rows and the columns of {name} must have the same ids, but see {listing(strangers)}.")
    return ids, [index[canonical_key(label)] for label in top]


def _nonzero(row: list[str], start: int, name: str, number: int) -> dict[int, float]:
    others = ((at, _entry(row[at], name, number)) for at in range(start, len(row)) if row[at] not in ("0", "0.0"))
    return {at: value for at, value in others if value}


def _entry(cell: str, name: str, number: int) -> float:
    if cell.lower() in _TRUTH:
        return _TRUTH[cell.lower()]
    try:
        if np.isfinite(value := float(cell.replace(",", "."))):
            return value
    except ValueError:
        pass
    raise InputError(
        f"{name}, row {number}: {cell[:30]!r} is not a weight. An edge list has two ids and perhaps a weight in each "
        "row, and a matrix has 0 for areas that are not neighbours."
    )


def _not_square(name: str, cause: str) -> InputError:
    return InputError(
        f"{name} is not a square matrix: {cause}. If it is an edge list, head its columns 'from' and 'to'."
    )
