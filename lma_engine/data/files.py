"""Any supported file, or a data frame, to a `Table`."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from lma_engine.data.archives import opened_zip, tables_in, unpacked
from lma_engine.data.delimited import read_grid
from lma_engine.data.frames import from_frame, read_parquet
from lma_engine.data.geojson import read_geojson
from lma_engine.data.grid import table_in
from lma_engine.data.limits import check_file, check_shape, count_pieces
from lma_engine.data.shape_files import SHAPEFILE_PARTS, read_geopackage, read_shapefile
from lma_engine.data.sheets import chosen_sheet
from lma_engine.data.table import Table
from lma_engine.data.text_files import read_text
from lma_engine.data.workbooks import WORKBOOK_SUFFIXES, read_workbook
from lma_engine.errors import InputError

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat")
R_SUFFIXES = (".rds", ".rda", ".rdata")
_UNZIPPED = (*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES, ".parquet", *R_SUFFIXES, ".geojson", ".json", ".gpkg", ".shp")
SUFFIXES = (*_UNZIPPED, ".zip")
_REMEDIES = (
    dict.fromkeys((".xls", ".xlsb", ".ods", ".numbers"), "Save it as .xlsx or as CSV.")
    | dict.fromkeys(SHAPEFILE_PARTS[1:], "It is part of a shapefile: give the .shp, with the other parts beside it.")
    | dict.fromkeys((".kml", ".kmz", ".gml", ".topojson"), "Export it as GeoJSON or as a GeoPackage.")
)


def read_table(
    source: Any,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    as_version_1: bool = False,
) -> Table:
    if isinstance(source, pd.DataFrame):
        table = from_frame(source, "DataFrame")
    elif isinstance(source, str | os.PathLike):
        path = Path(source)
        check_file(path)
        with faults_named(path, path.name):
            table = _read_file(path, path.name, sheet, encoding)
    else:
        raise InputError(f"Rows must be a pandas DataFrame or a file's path, and not a {type(source).__name__}.")
    if not len(table):
        raise InputError(f"{table.name} has 0 rows below its header. Check that it was saved whole.")
    table.decimal = decimal
    table.as_version_1 = as_version_1
    return table


def unknown_kind(name: str, suffixes: tuple[str, ...]) -> InputError:
    remedy = _REMEDIES.get(Path(name).suffix.lower(), f"Use one of {', '.join(suffixes)}.")
    return InputError(f"{name} is not a kind of file that can be read. {remedy}")


@contextlib.contextmanager
def faults_named(path: Path, name: str) -> Iterator[None]:
    """Turn whatever a format's library raises for a damaged file into a message that names the file."""
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"There is not enough memory to read {name}. Keep only what you need of it.") from None
    except Exception as error:
        cause = str(error).replace(str(path.absolute().with_suffix("")), Path(name).stem).strip()
        cause = cause.partition("\n")[0][:200].rstrip(".") or "it is damaged"
        raise InputError(f"{name} cannot be read as a {path.suffix.lower()} file: {cause}. Save it again.") from None


def _read_file(path: Path, name: str, sheet: str | None, encoding: str | None) -> Table:
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise unknown_kind(name, SUFFIXES)
    if not path.stat().st_size:
        raise InputError(f"{name} is empty.")
    if suffix in TEXT_SUFFIXES:
        return _read_delimited(path, name, encoding)
    if suffix in WORKBOOK_SUFFIXES:
        return read_workbook(path, name, sheet)
    if suffix in R_SUFFIXES:
        from lma_engine.data.r_frames import read_r_frame  # rdata brings xarray, which is slow to import

        return read_r_frame(path, name, sheet)
    match suffix:
        case ".parquet":
            return read_parquet(path, name)
        case ".gpkg":
            return read_geopackage(path, name, sheet)
        case ".shp":
            return read_shapefile(path, name, encoding)
        case ".zip":
            return _read_zip(path, name, sheet, encoding)
    return read_geojson(path, name, encoding)


def _read_delimited(path: Path, name: str, encoding: str | None) -> Table:
    check_shape(name, count_pieces(path, b"\r\n") - 1)
    notes: list[str] = []
    text = read_text(path, name, notes, encoding)
    table = table_in(read_grid(text.content, name), name, notes)
    table.encoding = text.encoding
    return table


def _read_zip(path: Path, name: str, sheet: str | None, encoding: str | None) -> Table:
    with opened_zip(path, name) as archive, tempfile.TemporaryDirectory() as folder:
        entries = tables_in(archive, _UNZIPPED, name)
        several = len(entries) > 1
        entry = chosen_sheet(entries, sheet if several else None, name, "file")
        inner = unpacked(archive, entry, Path(folder))
        with faults_named(inner, name):
            table = _read_file(inner, name, None if several else sheet, encoding)
    if several:
        table.sheet, table.sheets = entry, {each: [] for each in entries}
    return table
