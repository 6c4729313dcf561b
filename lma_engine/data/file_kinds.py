"""What a file holds, where nobody has said: a table, polygons, neighbours or a mesh."""

import contextlib
import re
from pathlib import Path
from typing import Literal, NamedTuple

import pandas as pd

from lma_engine.data.coordinate_columns import coordinate_pairs, guess_coordinate_columns
from lma_engine.data.files import R_SUFFIXES, TEXT_SUFFIXES, read_table
from lma_engine.data.mesh_files import RING_COLUMNS, read_mesh_arrays
from lma_engine.data.neighbour_files import NEIGHBOUR_SUFFIXES, is_word_list, read_neighbours
from lma_engine.data.neighbour_list import NeighbourList
from lma_engine.data.neighbour_tables import edge_columns
from lma_engine.data.polygons import has_polygons
from lma_engine.data.table import Table
from lma_engine.data.workbooks import WORKBOOK_SUFFIXES
from lma_engine.errors import InputError, Question

_NO_ROWS = Table("", pd.DataFrame())
_START = 10_000


class Contents(NamedTuple):
    kind: Literal["table", "polygons", "neighbours", "mesh"]
    path: Path
    table: Table = _NO_ROWS


def contents_of(path: Path) -> Contents:
    """Read the file, and refuse it if it is damaged. A question about it is left for when it is read again."""
    suffix = path.suffix.lower()
    if suffix == ".json" and _is_mesh(path.read_bytes().replace(b"\0", b"")):
        read_mesh_arrays(path, [])
        return Contents("mesh", path)
    if suffix in NEIGHBOUR_SUFFIXES:
        read_neighbours(path, [])
        return Contents("neighbours", path)
    try:
        table = _first_reading(path)
    except InputError:
        if _holds_neighbours(path, None):
            return Contents("neighbours", path)
        if suffix in TEXT_SUFFIXES and _starts_as_word_list(path):
            read_neighbours(path, [])  # its own fault is the one to report
        raise
    if has_polygons(table):
        return Contents("polygons", path, table)
    return Contents("neighbours", path) if _holds_neighbours(path, table) else Contents("table", path, table)


def holds_only_corners(table: Table) -> bool:
    """Tell a table of a boundary's corners, which has nothing to model."""
    corners = {*guess_coordinate_columns(table), *map(table.find, RING_COLUMNS), "column_1"}
    return bool(coordinate_pairs(table)) and corners.issuperset(table.columns)


def _is_mesh(content: bytes) -> bool:
    return bool(re.search(rb'"(triangles|vertices)"', content)) and not re.search(rb'"(features|coordinates)"', content)


def _first_reading(path: Path) -> Table:
    try:
        return read_table(path)
    except Question as question:
        return read_table(path, **{question.key: next(iter(question.choices.values()))})


def _starts_as_word_list(path: Path) -> bool:
    with path.open("rb") as file:
        return is_word_list(file.read(_START).replace(b"\0", b"").decode(errors="ignore").replace("\r", "\n"))


def _holds_neighbours(path: Path, table: Table | None) -> bool:
    suffix = path.suffix.lower()
    if table is not None and (suffix in R_SUFFIXES or coordinate_pairs(table)):
        return False
    if suffix in (*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES, *R_SUFFIXES):
        with contextlib.suppress(InputError):
            listed = read_neighbours(path, [])
            declared = table is not None and edge_columns(table.columns) is not None
            return declared or _is_graph(listed, suffix in TEXT_SUFFIXES and _starts_as_word_list(path))
    return False


def _is_graph(listed: NeighbourList, has_own_format: bool) -> bool:
    """Any table of two columns reads as an edge list. In a real one, most areas appear at both ends."""
    if listed.complete or has_own_format:
        return True
    sources, targets = (set(ends) for ends in listed.links.T.tolist())
    return len(sources & targets) > len(listed.ids) / 2 and len(listed.links) > len(sources)
