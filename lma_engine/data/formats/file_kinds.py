"""What a file holds, where nobody has said: a table, polygons, neighbours or a mesh."""

import contextlib
import re
from pathlib import Path
from typing import Literal, NamedTuple

import pandas as pd

from lma_engine.data.formats.compression import content_suffix
from lma_engine.data.formats.files import R_SUFFIXES, TEXT_SUFFIXES, every_table, faults_named, read_table, uncompressed
from lma_engine.data.formats.mesh_files import read_mesh_arrays
from lma_engine.data.formats.workbooks import WORKBOOK_SUFFIXES
from lma_engine.data.neighbours.files import NEIGHBOUR_SUFFIXES, is_word_list, read_neighbours
from lma_engine.data.neighbours.neighbour_list import NeighbourList
from lma_engine.data.neighbours.tables import edge_columns
from lma_engine.data.places.coordinate_columns import coordinate_pairs
from lma_engine.data.places.polygons import has_polygons
from lma_engine.data.table import Table
from lma_engine.errors import InputError, Question

NO_ROWS = Table("", pd.DataFrame())
_START = 10_000


class Contents(NamedTuple):
    kind: Literal["table", "polygons", "neighbours", "mesh"]
    path: Path
    table: Table = NO_ROWS
    sheet: str | None = None  # which the analysis must name, to get this table


def contents_of(path: Path) -> Contents:
    """Read the file, and refuse it if it is damaged. A question about it is left for when it is read again."""
    suffix = content_suffix(path)
    if path.suffix.lower() == ".json" and _is_mesh(path.read_bytes().replace(b"\0", b"")):
        read_mesh_arrays(path, [])
        return Contents("mesh", path)
    if suffix in NEIGHBOUR_SUFFIXES:
        read_neighbours(path, [])
        return Contents("neighbours", path)
    try:
        table, sheet = _likeliest_table(path)
    except InputError:
        if _holds_neighbours(path, None):
            return Contents("neighbours", path)
        if suffix in TEXT_SUFFIXES and _starts_as_word_list(path):
            read_neighbours(path, [])  # its own fault is the one to report
        raise
    if has_polygons(table):
        return Contents("polygons", path, table, sheet)
    if _holds_neighbours(path, table):
        return Contents("neighbours", path)
    return Contents("table", path, table, sheet)


def _is_mesh(content: bytes) -> bool:
    return bool(re.search(rb'"(triangles|vertices)"', content)) and not re.search(rb'"(features|coordinates)"', content)


def _likeliest_table(path: Path) -> tuple[Table, str | None]:
    """Return a table, and its sheet where the reader would ask for one, but one is larger than all others."""
    try:
        return read_table(path), None
    except Question as question:
        choices = list(question.choices.values())
        if question.key != "sheet" or content_suffix(path) not in R_SUFFIXES:
            return read_table(path, **{question.key: choices[0]}), None
    sizes = {table.sheet: table.frame.size for table in every_table(path) if table.sheet in choices}
    largest = [sheet for sheet, size in sizes.items() if size == max(sizes.values())] or choices
    return read_table(path, sheet=largest[0]), largest[0] if len(largest) == 1 else None


def _starts_as_word_list(path: Path) -> bool:
    with faults_named(path, path.name), uncompressed(path, path.name) as plain, plain.open("rb") as file:
        return is_word_list(file.read(_START).replace(b"\0", b"").decode(errors="ignore").replace("\r", "\n"))


def _holds_neighbours(path: Path, table: Table | None) -> bool:
    suffix = content_suffix(path)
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
