"""Shapefiles and GeoPackages, through GDAL.

GDAL picks a driver by content, and some drivers follow paths and URLs. A file reaches it only if its first bytes
leave no choice of driver, and then as a copy under a plain name, with none of its neighbours.
"""

import contextlib
import re
import shutil
import sqlite3
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from lma_engine.data.formats.frames import from_frame
from lma_engine.data.formats.gdal_folder import gdal_folder
from lma_engine.data.formats.sheets import chosen_sheet
from lma_engine.data.limits import check_shape, check_unpacked
from lma_engine.data.table import Table
from lma_engine.errors import InputError, listing

SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_SHX_HEADER = 100
_SHX_RECORD = 8


def shapefile_parts(path: Path) -> dict[str, Path]:
    """Return a shapefile's parts by suffix. As on Windows and macOS, a name's case and form of accents may differ."""
    stem = _folded(path.stem)
    parts = [
        part for part in path.parent.iterdir() if part.suffix.lower() in SHAPEFILE_PARTS and _folded(part.stem) == stem
    ]
    if sum(part.suffix.lower() == ".shp" for part in parts) > 1:  # here, case tells two shapefiles apart
        parts = [part for part in parts if part.stem == path.stem]
    parts.sort(key=lambda part: part.stem == path.stem)
    return {part.suffix.lower(): part for part in parts} | {".shp": path}


def read_shapefile(path: Path, name: str, encoding: str | None) -> Table:
    import pyogrio

    _check_signature(path, name, b"\0\0\x27\x0a")
    parts = shapefile_parts(path)
    if missing := [part for part in (".shx", ".dbf") if part not in parts]:
        raise InputError(f"The shapefile {name} lacks its {listing(missing)} part. Keep its parts together.")
    check_unpacked(name, sum(part.stat().st_size for part in parts.values()))
    shapes = (parts[".shx"].stat().st_size - _SHX_HEADER) // _SHX_RECORD
    check_shape(name, shapes)
    attributes = parts[".dbf"].read_bytes()
    if (records := int.from_bytes(attributes[4:8], "little")) != shapes:
        raise InputError(
            f"The shapefile {name} has {shapes:,} shapes, but {records:,} rows in its .dbf part. Its parts do not "
            "belong together: export it again."
        )
    notes, text = [], attributes[int.from_bytes(attributes[8:10], "little") :]
    if encoding is None and ".cpg" not in parts and not text.isascii():
        try:
            text.decode()
            encoding = "utf-8"
        except UnicodeDecodeError:
            notes.append(f"{name} has no .cpg part. If accents look wrong, choose its encoding (data.encoding).")
    if ".prj" not in parts:
        notes.append(f"{name} has no .prj part, so it names no CRS.")
    with _copied(parts, name) as stem:
        table = from_frame(pyogrio.read_dataframe(stem.with_suffix(".shp"), encoding=encoding), name)
    table.notes += notes
    table.encoding = encoding
    return table


def read_geopackage(path: Path, name: str, layer: str | None) -> Table:
    _check_signature(path, name, b"SQLite format 3\0")
    parts = {".gpkg": path}
    # While a GIS has the file open, its latest edits are in SQLite's write-ahead log.
    log = path.with_name(f"{path.name}-wal")
    if log.is_file() and log.stat().st_size:
        check_unpacked(name, path.stat().st_size + log.stat().st_size)
        parts[".gpkg-wal"] = log
    with _copied(parts, name) as stem:
        table = _read_layer(stem.with_suffix(".gpkg"), name, layer)
    if ".gpkg-wal" in parts:
        table.notes.append(
            f"{name} is open in another program. Close it there before fitting, or the run's copy may lack its edits."
        )
    return table


def _read_layer(path: Path, name: str, layer: str | None) -> Table:
    import pyogrio

    with contextlib.closing(sqlite3.connect(path)) as database:
        stored = _stored_tables(database, name)
        kinds = {str(each): kind for each, kind in pyogrio.list_layers(path) if each in stored}
        if not kinds:
            raise InputError(f"{name} has no layer of stored rows. Export the layer that you need.")
        drawn = [each for each, kind in kinds.items() if kind]
        chosen = (drawn or list(kinds))[0] if layer is None else chosen_sheet(kinds, layer, name, "layer")
        quoted = chosen.replace('"', '""')
        check_shape(name, database.execute(f'SELECT count(*) FROM "{quoted}"').fetchone()[0], len(stored[chosen]))
    table = from_frame(pyogrio.read_dataframe(path, layer=chosen), name)
    if len(kinds) > 1:
        table.sheet, table.sheets = chosen, {each: stored[each] for each in kinds}
    if len(kinds) > 1 and layer is None:
        others = listing(repr(each) for each in kinds if each != chosen)
        table.notes.append(f"Read layer '{chosen}' of {name}. To read {others} instead, choose the layer (data.sheet).")
    return table


@contextlib.contextmanager
def _copied(parts: dict[str, Path], name: str) -> Iterator[Path]:
    """Give the path, less its suffix, of a copy for GDAL. An error names the user's file, and not the copy."""
    from pyogrio.errors import DataLayerError, DataSourceError

    with gdal_folder() as folder:
        stem = folder / "table"
        for suffix, part in parts.items():
            shutil.copyfile(part, stem.with_suffix(suffix))
        try:
            yield stem
        except (DataLayerError, DataSourceError) as error:
            raise ValueError(str(error).replace(str(stem), Path(name).stem)) from error


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _check_signature(path: Path, name: str, signature: bytes) -> None:
    with path.open("rb") as file:
        if file.read(len(signature)) != signature:
            raise InputError(f"{name} is not a valid {path.suffix.lower()} file. Export it again.")


def _stored_tables(database: sqlite3.Connection, name: str) -> dict[str, list[str]]:
    """Return each plain table's columns. A virtual table can read other files, and a view can run for ever."""
    tables = {}
    schema = "SELECT name, sql, rootpage FROM sqlite_master WHERE lower(type) IN ('table', 'view')"
    for table, sql, page in database.execute(schema).fetchall():
        if re.fullmatch(r"""(?is)CREATE VIRTUAL TABLE (\w+|"[^"]*"|'[^']*') USING rtree ?\([\w, ]*\)""", sql):
            continue
        if re.match(r"(?i)CREATE VIEW\b", sql) and not table.lower().startswith(("gpkg", "rtree")):
            continue
        plain = page and re.match(r"(?i)CREATE TABLE\b", sql)
        columns = (
            database.execute("SELECT name, hidden FROM pragma_table_xinfo(?)", [table]).fetchall() if plain else []
        )
        if not plain or any(computed == 2 for _, computed in columns):
            raise InputError(
                f"{name} has a table, '{table}', that is computed or that refers to other files. "
                "Export the layer that you need to a new GeoPackage."
            )
        tables[table] = [column for column, _ in columns]
    return tables
