"""Any supported file, or a data frame, to a `Table`."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from lma_engine.data.formats.archives import opened_zip, tables_in, unpacked
from lma_engine.data.formats.compression import COMPRESSED_SUFFIXES, content_suffix, is_compressed, unpacked_file
from lma_engine.data.formats.delimited import read_grid, with_quotes_doubled
from lma_engine.data.formats.frames import blank_declared_codes, declared_in_frame, from_frame, read_parquet
from lma_engine.data.formats.geojson import read_geojson
from lma_engine.data.formats.grid import table_in
from lma_engine.data.formats.r.frames import every_r_table, read_r_frame
from lma_engine.data.formats.remedies import unknown_kind
from lma_engine.data.formats.shape_files import read_geopackage, read_shapefile
from lma_engine.data.formats.sheets import chosen_sheet
from lma_engine.data.formats.text_files import read_text
from lma_engine.data.formats.workbooks import WORKBOOK_SUFFIXES, read_workbook
from lma_engine.data.limits import MOST_SHEETS, check_file, check_shape, count_pieces
from lma_engine.data.table import Table
from lma_engine.errors import InputError, Question

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat")
R_SUFFIXES = (".rds", ".rda", ".rdata")
_SINGLE_FILES = (*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES, ".parquet", *R_SUFFIXES, ".geojson", ".json", ".gpkg")
_UNZIPPED = (*_SINGLE_FILES, ".shp")
SUFFIXES = (*_UNZIPPED, ".zip", *COMPRESSED_SUFFIXES)


class _Options(NamedTuple):
    sheet: str | None
    encoding: str | None
    as_version_1: bool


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
        if not as_version_1:
            blank_declared_codes(table, declared_in_frame(source))
    elif isinstance(source, str | os.PathLike):
        path = Path(source)
        check_file(path)
        with faults_named(path, path.name):
            table = _read_file(path, path.name, _Options(sheet, encoding, as_version_1))
    else:
        raise InputError(f"Rows must be a pandas DataFrame or a file's path, and not a {type(source).__name__}.")
    if not len(table):
        raise InputError(f"{table.name} has 0 rows below its header. Check that it was saved whole.")
    table.decimal = decimal
    table.as_version_1 = as_version_1
    return table


def every_table(source: Any) -> Iterator[Table]:
    """Yield each table of a file that can be read: its sheets, its layers, its R objects or its zipped files."""
    if isinstance(source, str | os.PathLike) and content_suffix(path := Path(source)) in R_SUFFIXES:
        check_file(path)
        with faults_named(path, path.name), uncompressed(path, path.name) as plain:
            yield from every_r_table(plain, path.name)
        return
    try:
        usual = read_table(source)
    except Question as question:
        others = list(question.choices.values()) if question.key == "sheet" else []
    else:
        yield usual
        others = [sheet for sheet in usual.sheets if sheet != usual.sheet]
    for sheet in others[:MOST_SHEETS]:
        with contextlib.suppress(InputError):
            yield read_table(source, sheet=sheet)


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


@contextlib.contextmanager
def uncompressed(path: Path, name: str) -> Iterator[Path]:
    """Yield the file itself, or a copy of its content if it is compressed."""
    suffix = path.suffix.lower()
    if suffix in COMPRESSED_SUFFIXES or (suffix in TEXT_SUFFIXES and is_compressed(path)):
        with unpacked_file(path, name) as copy:
            yield copy
    else:
        yield path


def _read_file(path: Path, name: str, options: _Options) -> Table:
    readable = _SINGLE_FILES if path.suffix.lower() in COMPRESSED_SUFFIXES else SUFFIXES
    if content_suffix(path) not in readable:
        raise unknown_kind(name, SUFFIXES)
    with uncompressed(path, name) as plain:
        return _read_format(plain, name, options)


def _read_format(path: Path, name: str, options: _Options) -> Table:
    suffix = path.suffix.lower()
    if not path.stat().st_size:
        raise InputError(f"{name} is empty.")
    if suffix in TEXT_SUFFIXES:
        return _read_delimited(path, name, options)
    if suffix in WORKBOOK_SUFFIXES:
        return read_workbook(path, name, options.sheet, options.as_version_1)
    if suffix in R_SUFFIXES:
        return read_r_frame(path, name, options.sheet, options.as_version_1)
    match suffix:
        case ".parquet":
            return read_parquet(path, name, options.as_version_1)
        case ".gpkg":
            return read_geopackage(path, name, options.sheet)
        case ".shp":
            return read_shapefile(path, name, options.encoding)
        case ".zip":
            return _read_zip(path, name, options)
    return read_geojson(path, name, options.encoding)


def _read_delimited(path: Path, name: str, options: _Options) -> Table:
    check_shape(name, count_pieces(path, b"\r\n") - 1)
    notes: list[str] = []
    text = read_text(path, name, notes, options.encoding)
    content = text.content if options.as_version_1 else with_quotes_doubled(text.content)
    table = table_in(read_grid(content, name), name, notes, options.as_version_1)
    table.encoding = text.encoding
    return table


def _read_zip(path: Path, name: str, options: _Options) -> Table:
    with opened_zip(path, name) as archive, tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        entries = tables_in(archive, _UNZIPPED, name)
        several = len(entries) > 1
        entry = chosen_sheet(entries, options.sheet if several else None, name, "file")
        inner = unpacked(archive, entry, Path(folder))
        with faults_named(inner, name):
            table = _read_format(inner, name, options._replace(sheet=None) if several else options)
    if several:
        table.sheet, table.sheets = entry, {each: [] for each in entries}
    return table
