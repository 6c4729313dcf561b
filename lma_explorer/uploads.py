"""Uploaded files to a first draft of an analysis."""

import re
from pathlib import Path, PureWindowsPath
from typing import Any

import pandas as pd

from lma_engine.data.areas import has_polygons
from lma_engine.data.files import SHAPEFILE_PARTS, SUFFIXES, read_table
from lma_engine.data.sites import guess_coordinate_columns
from lma_engine.data.table import Table, canonical_key
from lma_engine.errors import InputError, listing
from lma_explorer.formula_text import quoted

MOST_BYTES = 100 * 10**6
ACCEPTED = tuple(dict.fromkeys((*SUFFIXES, *SHAPEFILE_PARTS, ".gal")))
_ID_LIKE = re.compile(r"(?i)(id|fips|code|^record|^row|^no|_no|^column_\d+|^area|^perimeter|_|_i)$")


def draft_from_upload(files: dict[str, bytes], folder: Path, current: dict[str, Any]) -> dict[str, Any]:
    """Save the files in the folder, and return the draft that they make.

    A table starts a new analysis. A neighbour file or a mesh, if it comes alone, joins the current one.
    """
    if sum(map(len, files.values())) > MOST_BYTES:
        raise InputError("The upload is over 100 MB, which is the limit. Use the command line for larger data.")
    tables, extras = {}, dict[str, Any]()
    for path in [_saved(name, content, folder) for name, content in files.items()]:
        suffix = path.suffix.lower()
        if suffix == ".gal":
            extras["neighbours"] = path
        elif suffix == ".json" and b'"triangles"' in path.read_bytes():
            extras["mesh"] = {"path": path}
        elif suffix not in SHAPEFILE_PARTS[1:]:
            tables[path] = read_table(path)
    if not tables:
        if not extras:
            raise InputError(f"{listing(files)} is only part of a shapefile. Choose the .shp, .shx and .dbf together.")
        return current | extras
    drawn = [path for path, table in tables.items() if has_polygons(table)]
    plain = [path for path in tables if path not in drawn]
    if len(drawn) > 1 or len(plain) > 1:
        raise InputError(
            f"Upload one table, with at most one file of polygons, and not {listing(p.name for p in tables)}."
        )
    path = (plain or drawn)[0]
    table, draft = tables[path], {"data": path} | extras
    if plain and drawn:
        draft |= {"shapes": drawn[0], "id": _shared_id(table, tables[drawn[0]])}
    return draft | {"formula": f"{quoted(_likely_response(table))} ~ 1"}


def _saved(name: str, content: bytes, folder: Path) -> Path:
    # The browser supplies the name, so only its last part is used.
    path = folder / re.sub(r'[\x00-\x1f:!?*"<>|]', "_", PureWindowsPath(name).name)[-120:]
    if path.suffix.lower() not in ACCEPTED:
        raise InputError(f"{path.name} is not a kind of file that can be read. Use one of {', '.join(ACCEPTED)}.")
    path.write_bytes(content)
    return path


def _shared_id(table: Table, shapes: Table) -> str | None:
    for column in shapes.columns:
        keys = shapes.frame[column].map(canonical_key)
        if keys.is_unique and (own := table.find(column)) and table.frame[own].map(canonical_key).isin(keys).all():
            return own
    return None


def _counts_rows(values: pd.Series) -> bool:
    return bool(values.is_monotonic_increasing or (values.is_unique and values.max() - values.min() == len(values) - 1))


def _likely_response(table: Table) -> str:
    """Return the first column of numbers that varies, and is neither a coordinate nor like an id."""
    numbers = table.typed().select_dtypes(["number", "bool"])
    names = [str(name) for name in numbers if numbers[name].nunique() > 1]
    names = [name for name in names if name not in guess_coordinate_columns(table)]
    measured = [name for name in names if not _ID_LIKE.search(name) and not _counts_rows(numbers[name])]
    return (measured or names or table.columns or ["response"])[0]
