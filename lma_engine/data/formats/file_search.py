"""The shapes or the boundary in a file that can hold several tables, where no `sheet` says which is meant."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import shapely

from lma_engine.data.formats.files import every_table, read_table
from lma_engine.data.places.area_ids import id_for_shapes, shapes_id_for
from lma_engine.data.places.corners import corner_columns, holds_only_corners, is_traced
from lma_engine.data.places.polygons import has_polygons
from lma_engine.data.table import Table
from lma_engine.errors import InputError, Question, listing

_BOUNDARY_NAME = re.compile(r"(?i)bound|bdr?y|bnd|border|outline|domain|coast|hull|window")
_FEWEST_AREAS = 3


def read_shapes(source: Any, table: Table, id_column: str | None, notes: list[str]) -> Table:
    """Return the polygons of the table's areas. If the file has none, the table that is returned has none."""
    usual = _usual_table(source, table.as_version_1)
    if usual is not None and has_polygons(usual) and (len(usual) >= _FEWEST_AREAS or not usual.sheets):
        notes += _own_notes(usual, notes, "shapes")
        return usual
    found = [each for each in every_table(source) if has_polygons(each)]
    if not found and usual is not None:
        return usual
    found = _narrowed(found, lambda each: len(each) >= _FEWEST_AREAS, lambda each: joins(table, each, id_column))
    return _only(found, source, "shapes", notes)


def joins(table: Table, shapes: Table, id_column: str | None = None) -> bool:
    """Tell whether the shapes have the table's ids."""
    try:
        if id_column:
            shapes_id_for(table, id_column, shapes, [])
        else:
            id_for_shapes(table, shapes, None, [])
    except InputError:
        return False
    return True


def read_boundary_table(source: Any, notes: list[str]) -> Table:
    """Return the polygons, the lines or the corners that bound a mesh."""
    usual = _usual_table(source)
    if usual is not None and (_is_drawn(usual) or (usual.geometry is None and not usual.sheets)):
        return usual
    tables = list(every_table(source))
    found = [each for each in tables if outlines(each)]
    found = found or [each for each in tables if each.geometry is None and corner_columns(each) and is_traced(each)]
    found = _narrowed(found, is_named_as_boundary, has_polygons, _is_drawn)
    return _only(found, source, "boundary", notes)


def outlines(table: Table) -> bool:
    """Tell polygons, lines, or corners in their order around a region, from a table of sites."""
    return _is_drawn(table) or (holds_only_corners(table) and is_traced(table))


def is_named_as_boundary(table: Table) -> bool:
    return bool(_BOUNDARY_NAME.search(str(table.sheet).rpartition("$")[2]))


def _is_drawn(table: Table) -> bool:
    return table.geometry is not None and bool((shapely.get_dimensions(table.geometry.to_numpy()) > 0).any())


def _usual_table(source: Any, as_version_1: bool = False) -> Table | None:
    """Return what is read when no sheet is chosen, or None where one would be asked for."""
    try:
        return read_table(source, as_version_1=as_version_1)
    except Question as question:
        if question.key == "sheet":
            return None
        # Its answer would go to the analysis's table, and not to this file.
        raise InputError(f"{str(question).partition('. ')[0]}. Save it again, as GeoJSON.") from None


def _narrowed(tables: list[Table], *tests: Callable[[Table], bool]) -> list[Table]:
    """Keep those that pass each test in turn, passing over any test that all would fail."""
    for test in tests:
        if len(tables) > 1:
            tables = [table for table in tables if test(table)] or tables
    return tables


def _only(found: list[Table], source: Any, role: str, notes: list[str]) -> Table:
    if not found:
        wanted = "polygons" if role == "shapes" else "polygon, and no corners in their order around one"
        raise InputError(f"{Path(source).name} holds no {wanted}. Give another file as the {role}.")
    labels = list(dict.fromkeys(repr(table.sheet) for table in found))
    if len(labels) > 1:
        raise InputError(
            f"{found[0].name} holds several tables that could be the {role}: {listing(labels)}. Save the one that you "
            "need in a file of its own."
        )
    notes += _own_notes(found[0], notes, role)
    return found[0]


def _own_notes(table: Table, notes: list[str], role: str) -> list[str]:
    """Leave out the advice to choose a sheet, which applies to the analysis's table alone."""
    own = [note for note in table.notes if "(data.sheet)" not in note and note not in notes]
    if table.sheet:
        own.append(f"Took '{table.sheet}' of {table.name} as the {role}.")
    return own
