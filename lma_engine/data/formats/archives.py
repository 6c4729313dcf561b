"""Zip files. Nothing is unpacked under a name that the archive chose."""

import shutil
import zipfile
from collections.abc import Collection
from pathlib import Path, PurePosixPath

from lma_engine.data.formats.shape_files import SHAPEFILE_PARTS
from lma_engine.data.limits import check_unpacked
from lma_engine.errors import InputError, listing


def opened_zip(path: Path, name: str) -> zipfile.ZipFile:
    """Open an archive of a size within the limit. zipfile gives no more than an entry's declared size."""
    with zipfile.ZipFile(path) as archive:
        entries = archive.infolist()
    check_unpacked(name, sum(entry.file_size for entry in entries))
    if any(entry.flag_bits & 1 for entry in entries):
        raise InputError(f"{name} has a password. Save it without one.")
    # The other methods are unpacked with no bound on the memory that one step takes.
    if any(entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for entry in entries):
        raise InputError(f"{name} uses an unusual compression. Zip it again with the standard one, Deflate.")
    return zipfile.ZipFile(path)


def tables_in(archive: zipfile.ZipFile, suffixes: Collection[str], name: str) -> list[str]:
    """Return the shapefiles in an archive, or else its other tables."""
    entries = [entry for entry in archive.namelist() if not _is_hidden(entry)]
    if shapefiles := [entry for entry in entries if _suffix(entry) == ".shp"]:
        return shapefiles
    if parts := [entry for entry in entries if _suffix(entry) in SHAPEFILE_PARTS]:
        raise InputError(f"The shapefile in {name} lacks its .shp part. It has only {listing(parts)}.")
    tables = [entry for entry in entries if _suffix(entry) in suffixes]
    if not tables:
        raise InputError(f"{name} holds no shapefile and no table.")
    return [entry for entry in tables if _suffix(entry) != ".txt"] or tables  # a .txt is most often a read-me


def unpacked(archive: zipfile.ZipFile, entry: str, folder: Path) -> Path:
    """Write an entry into the folder, with its other parts if it is a shapefile."""
    parts = [entry]
    if _suffix(entry) == ".shp":
        same_stem = [part for part in archive.namelist() if part[:-4].lower() == entry[:-4].lower()]
        parts = [part for part in same_stem if _suffix(part) in SHAPEFILE_PARTS]
    for part in parts:
        with archive.open(part) as source, (folder / f"table{_suffix(part)}").open("wb") as target:
            shutil.copyfileobj(source, target)
    return folder / f"table{_suffix(entry)}"


def _suffix(entry: str) -> str:
    return PurePosixPath(entry).suffix.lower()


def _is_hidden(entry: str) -> bool:
    return entry.startswith("__MACOSX") or PurePosixPath(entry).name.startswith("._") or entry.endswith("/")
