"""Any supported file, or a data frame, to a `Table`."""

import os
import tempfile
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lma_engine.data.delimited import decode, read_grid
from lma_engine.data.table import Table
from lma_engine.errors import InputError, counted, listing, rows_named

MOST_ROWS = 2_000_000
MOST_UNPACKED_BYTES = 10**9
TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat")
SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
# GDAL picks a driver by content, and some drivers follow paths and URLs. A prefix or a signature pins ours.
_SIGNATURES = {".gpkg": b"SQLite format 3\0", ".shp": b"\0\0\x27\x0a"}
SUFFIXES = (*TEXT_SUFFIXES, ".xlsx", ".parquet", ".geojson", ".json", ".gpkg", ".shp", ".zip")


def read_table(source: Any) -> Table:
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise InputError(f"Rows must be a pandas DataFrame or a file's path, and not a {type(source).__name__}.")
    table = _read_file(Path(source)) if isinstance(source, str | os.PathLike) else _from_frame(source, "DataFrame")
    if not 0 < len(table) <= MOST_ROWS:
        raise InputError(f"{table.name} has {counted(len(table), 'row')}. It needs between 1 and {MOST_ROWS:,}.")
    return table


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def _read_file(path: Path) -> Table:
    suffix = path.suffix.lower()
    if not path.is_file():
        raise InputError(f"There is no file {path}. Paths in an analysis file are relative to that file's folder.")
    if suffix not in SUFFIXES:
        raise InputError(f"{path.name} is not a kind of file that can be read. Use one of {', '.join(SUFFIXES)}.")
    if suffix in TEXT_SUFFIXES:
        notes: list[str] = []
        return _from_grid(
            read_grid(decode(read_bytes(path), path.name, notes), path.name), path.name, notes, strict=True
        )
    try:
        if suffix == ".xlsx":
            return _read_workbook(path)
        if suffix == ".parquet":
            return _read_parquet(path)
        return _read_zip(path) if suffix == ".zip" else _read_shapes(path, path.name)
    except InputError:
        raise
    except Exception as error:  # each reader has errors of its own for a damaged file
        cause = str(error).replace(str(path), path.name).splitlines()[0] if str(error) else type(error).__name__
        raise InputError(f"{path.name} cannot be read as a {suffix} file: {cause.rstrip('.')}.") from None


def _from_frame(frame: Any, name: str) -> Table:
    frame = frame.reset_index(drop=True)
    geometry = None
    if getattr(frame, "active_geometry_name", None):
        geometry, frame = frame.geometry, pd.DataFrame(frame.drop(columns=frame.active_geometry_name))
    table = Table(name, frame, geometry)
    frame.columns = _distinct_names([str(column) for column in frame.columns], table)
    return table


def _from_grid(grid: pd.DataFrame, name: str, notes: list[str], strict: bool) -> Table:
    """Find the table in a grid of cells: below any title, and without empty rows and columns."""
    grid = grid.fillna("")
    filled = np.column_stack([grid[column].astype(str).str.strip().to_numpy() != "" for column in grid])
    rows, columns = filled.any(axis=1), filled.any(axis=0)
    if not rows.any():
        raise InputError(f"{name} is empty.")
    grid, widths = grid.loc[rows, columns], filled[rows].sum(axis=1)
    header = int(np.argmax(widths > 0.6 * np.median(widths)))
    if header:
        notes.append(f"Skipped {counted(header, 'line')} above the header of {name}.")
    body = grid.iloc[header + 1 :]
    # In a text file, a stray separator shifts the rest of its row into a column that has no heading.
    spilled = np.flatnonzero((body.iloc[:, -1] != "") & (grid.iloc[header, -1] == ""))
    if strict and 0 < len(spilled) < len(body):
        raise InputError(
            f"{name}, {rows_named(spilled)}: there are more cells than headings. "
            "Look for a stray separator, or give the last column a heading."
        )
    table = Table(name, body.mask(body == "").infer_objects().reset_index(drop=True), notes=notes)
    table.frame.columns = pd.Index(_distinct_names([str(cell) for cell in grid.iloc[header]], table))
    return table


def _distinct_names(names: list[str], table: Table) -> list[str]:
    names = [" ".join(name.split()) or f"column_{position + 1}" for position, name in enumerate(names)]
    seen: Counter[str] = Counter()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name}_{seen[name]}")
    if renamed := [new for old, new in zip(names, distinct, strict=True) if old != new]:
        table.notes.append(f"{table.name} repeats column names. The repeats are called {listing(renamed)}.")
    return distinct


def _read_workbook(path: Path) -> Table:
    _check_unpacked_size(path)
    sheets = pd.read_excel(path, sheet_name=None, header=None, dtype=object, keep_default_na=False)
    filled = {name: sheet for name, sheet in sheets.items() if sheet.size}
    if not filled:
        raise InputError(f"{path.name} is empty.")
    largest = max(filled, key=lambda name: filled[name].size)
    notes = [f"Read sheet '{largest}', the largest of {len(filled)} in {path.name}."] if len(filled) > 1 else []
    return _from_grid(filled[largest], path.name, notes, strict=False)


def _read_parquet(path: Path) -> Table:
    import geopandas
    import pyarrow.parquet

    has_geometry = b"geo" in (pyarrow.parquet.read_schema(path).metadata or {})
    return _from_frame((geopandas if has_geometry else pd).read_parquet(path), path.name)


def _check_unpacked_size(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MOST_UNPACKED_BYTES:
            raise InputError(f"{path.name} unpacks to more than 1 GB, which is the limit.")


def _read_zip(path: Path) -> Table:
    _check_unpacked_size(path)
    with zipfile.ZipFile(path) as archive, tempfile.TemporaryDirectory() as folder:
        entries = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
        stems = [name[:-4] for name in entries if name.lower().endswith(".shp")]
        if len(stems) != 1:
            raise InputError(f"{path.name} holds {counted(len(stems), 'shapefile')}. Zip the parts of exactly one.")
        for name in entries:
            if name[:-4] == stems[0] and name[-4:].lower() in SHAPEFILE_PARTS:
                # Entries are written under a name of our own, so none can land outside the folder.
                Path(folder, f"shapes{name[-4:].lower()}").write_bytes(archive.read(name))
        return _read_shapes(Path(folder, "shapes.shp"), path.name)


def _read_shapes(path: Path, name: str) -> Table:
    import pyogrio

    suffix, source = path.suffix.lower(), str(path.absolute())
    with path.open("rb") as file:
        if not file.read(16).startswith(_SIGNATURES.get(suffix, b"")):
            raise InputError(f"{name} is not a valid {suffix} file. Export it again.")
    if suffix == ".shp":
        present = {part.suffix.lower() for part in path.parent.iterdir() if part.stem == path.stem}
        if missing := [part for part in (".shx", ".dbf") if part not in present]:
            raise InputError(f"The shapefile {name} lacks its {listing(missing)} part. Keep its parts together.")
    elif suffix != ".gpkg":
        source = f"GeoJSON:{source}"
    layers = [layer for layer, kind in pyogrio.list_layers(source) if kind]
    table = _from_frame(pyogrio.read_dataframe(source, layer=layers[0] if layers else None), name)
    if len(layers) > 1:
        table.notes.append(f"Read layer '{layers[0]}', the first of {len(layers)} in {name}.")
    return table
