"""The tables in an R file: data frames, sf and sp objects, matrices, and loose vectors of one length."""

import contextlib
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from lma_engine.data.formats.frames import from_frame
from lma_engine.data.formats.r.columns import Columns, rows_in, width_of
from lma_engine.data.formats.r.contents import MESH_CLASSES, RASTER_CLASSES, Candidate, Rank, candidates_in, places_in
from lma_engine.data.formats.r.geometry import is_sfc, is_sp, sf_geometry, sp_geometry, sp_rows
from lma_engine.data.formats.r.objects import (
    ATOMIC,
    Kind,
    RObject,
    classes,
    members,
    named_parts,
    parts,
    side_names,
    strings,
)
from lma_engine.data.formats.r.parser import read_r_file
from lma_engine.data.formats.remedies import MESH_REMEDY, RASTER_REMEDY
from lma_engine.data.formats.sheets import chosen_sheet
from lma_engine.data.limits import MOST_ROWS, MOST_SHEETS, check_shape, check_unpacked
from lma_engine.data.table import Table
from lma_engine.errors import InputError, listing


def read_r_frame(path: Path, name: str, wanted: str | None, as_version_1: bool = False) -> Table:
    """Read the table that is wanted, or else the one that is likelier than any other."""
    root = read_r_file(path, name, as_version_1)
    found = candidates_in(root)
    if as_version_1:
        frames = {label: each for label, each in found.items() if "data.frame" in classes(each.item)}
        found = {label: each for label, each in frames.items() if each.depth <= 1} or found
    if not found:
        raise _no_table(root, name)
    chosen = _chosen(found, wanted, name)
    table = _table(found[chosen].item, name, as_version_1)
    if len(found) > 1:
        offered = [*itertools.islice(found, MOST_SHEETS), chosen]
        table.sheet = chosen
        table.sheets = {label: _column_names(found[label].item) for label in offered}
    others = [repr(label) for label, each in found.items() if label != chosen and each.rank is not Rank.IN_MODEL]
    if wanted is None and others:
        table.notes.append(f"Read '{chosen}' of {name}. To read {listing(others)} instead, choose it (data.sheet).")
    elif found[chosen].rank is Rank.VECTORS:
        table.notes.append(f"Took the vectors of length {len(table):,} in {name} as columns: {listing(table.columns)}.")
    return table


def every_r_table(path: Path, name: str) -> Iterator[Table]:
    """Yield each table that can be read, and a table with several columns of geometry once with each."""
    found = candidates_in(read_r_file(path, name))
    labels = sorted(found, key=lambda label: not _has_geometry(found[label].item))
    for label in labels[:MOST_SHEETS]:
        item = found[label].item
        if found[label].rank is Rank.IN_MODEL:
            continue
        for column in _geometry_columns(item) or [""]:
            with contextlib.suppress(InputError):
                table = _table(item, name, False, column)
                table.sheet = label
                yield table


def _chosen(found: dict[str, Candidate], wanted: str | None, name: str) -> str:
    if "" in found:
        return ""
    if wanted is not None:
        endings = [label for label in found if label.endswith(f"${wanted}")]
        if wanted not in found and len(endings) == 1:
            return endings[0]
        return chosen_sheet(found, wanted, name, "table")
    best = min(each.rank for each in found.values())
    likeliest = [label for label, each in found.items() if each.rank is best]
    if len(likeliest) == 1:
        return likeliest[0]
    offered = [label for label, each in found.items() if each.rank is best or each.rank <= Rank.OTHER_FRAME]
    noun = "table" if best in (Rank.VECTORS, Rank.BARE) else "data frame"
    return chosen_sheet(offered[:MOST_SHEETS], None, name, noun)


def _no_table(root: RObject, name: str) -> InputError:
    items = [place.item for place in places_in(root)]
    kinds = {kind for item in items for kind in classes(item)}
    if kinds & MESH_CLASSES:
        return InputError(f"{name} holds a mesh of R's, which cannot be read, and no table. {MESH_REMEDY}")
    if kinds & RASTER_CLASSES:
        return InputError(f"{name} holds a raster, which cannot be read, and no table. {RASTER_REMEDY}")
    if any(item.kind in ATOMIC and len(item.value) > MOST_ROWS for item in items):
        return _too_long(name)
    return InputError(
        f"{name} holds no data frame, sf or sp object, oblong matrix or vectors of one length. In R, convert the "
        "data with as.data.frame, and save the result with saveRDS."
    )


def _too_long(name: str) -> InputError:
    return InputError(
        f"{name} holds a vector of over {MOST_ROWS:,} values, which is the limit on rows. Use a sample, or aggregate "
        "them."
    )


def _column_names(item: RObject) -> list[str]:
    if is_sp(item):
        return list(members(item.attribute("data")))
    return list(members(item)) or [name for name in side_names(item, 1) if name]


def _geometry_columns(item: RObject) -> list[str]:
    """Return the names of a table's columns of geometry, the active one first."""
    active = strings(item.attribute("sf_column"))
    return sorted((name for name, part in named_parts(item) if is_sfc(part)), key=lambda name: name not in active)


def _has_geometry(item: RObject) -> bool:
    return is_sp(item) or is_sfc(item) or "sfg" in classes(item) or bool(_geometry_columns(item))


def _table(item: RObject, name: str, as_version_1: bool, geometry_column: str = "") -> Table:
    columns = Columns(as_version_1)
    notes: list[str] = []
    geometry = None
    if "sfg" in classes(item):
        geometry = sf_geometry(RObject(Kind.LIST, [item]), name)
    elif is_sfc(item):
        _check_size(name, len(item.value), 1)
        geometry = sf_geometry(item, name)
        _add_row_names(columns, strings(item.attribute("names")))
    elif is_sp(item):
        geometry = _add_sp(columns, item, name)
    elif item.kind in ATOMIC:
        _check_size(name, rows_in(item) or 0, width_of(item))
        columns.add("", item, by_column_names=True)
        _add_row_names(columns, side_names(item, 0))
    else:
        _add_list(columns, item, name)
        _add_row_names(columns, strings(item.attribute("row.names")))
        if drawn := _geometry_columns(item):
            first = next(label for label, part in named_parts(item) if is_sfc(part))
            used = first if as_version_1 else geometry_column or drawn[0]
            geometry = sf_geometry(next(part for label, part in named_parts(item) if label == used), name)
            if others := [repr(label) for label in drawn if label != used]:
                notes.append(f"Took the geometry of {name} from '{used}', and left out {listing(others)}.")
    table = from_frame(_frame(columns, geometry, name), name)
    table.geometry = geometry
    table.notes += notes + columns.blanker.notes(name)
    if columns.left_out:
        left_out = listing(columns.left_out)
        table.notes.append(f"Left out the columns of {name} that hold neither numbers nor text: {left_out}.")
    return table


def _check_size(name: str, rows: int, columns: int) -> None:
    if rows > MOST_ROWS:
        raise _too_long(name)
    check_shape(name, rows, columns)
    check_unpacked(name, 8 * rows * columns)


def _add_list(columns: Columns, item: RObject, name: str) -> None:
    """Add the columns of a data frame, or loose vectors."""
    rows = max((rows_in(part) or 0 for part in parts(item)), default=0)
    _check_size(name, rows, sum(width_of(part) for part in parts(item)))
    is_frame = "data.frame" in classes(item)
    for position, (label, part) in enumerate(named_parts(item), 1):
        if not is_sfc(part):
            columns.add(label or f"column_{position}", part, item, by_column_names=not is_frame)


def _add_sp(columns: Columns, item: RObject, name: str) -> Any:
    """Add an sp object's data, and its ids or coordinates. Return its geometry."""
    _check_size(name, sp_rows(item), 1)
    geometry, brought = sp_geometry(item)
    frame = item.attribute("data")
    _add_list(columns, frame, name)
    for label, values in brought.items():
        if label not in columns.names:
            columns.append(label, values)
    if not any(label.endswith("_id") for label in brought):  # or else they are the row names too
        _add_row_names(columns, strings(frame.attribute("row.names")))
    return geometry


def _add_row_names(columns: Columns, names: list[str | None]) -> None:
    if names:
        columns.append("row_names", names)


def _frame(columns: Columns, geometry: Any, name: str) -> pd.DataFrame:
    lengths = {len(cells) for cells in columns.cells}
    if geometry is not None:
        lengths.add(len(geometry))
    if len(lengths) > 1:
        raise InputError(f"The columns of {name} differ in length. Make the data frame again.")
    frame = pd.DataFrame(dict(enumerate(columns.cells)), index=range(max(lengths, default=0)))
    return frame.set_axis(columns.names, axis=1)
