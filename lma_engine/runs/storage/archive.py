"""A run folder as a zip."""

import contextlib
import io
import re
import shutil
import sys
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from lma_engine.data.limits import MOST_UNPACKED_BYTES
from lma_engine.errors import InputError
from lma_engine.runs.storage.folder import RECORD, is_scaffolding

type Archive = Path | io.BytesIO

_UTF8_FLAG = 0x800
_NOT_ON_WINDOWS = re.compile(r'(?i)[\x00-\x1f<>:"|?*]|^(con|prn|aux|nul|com[1-9]|lpt[1-9]) *(\.|$)')


def zipped(folder: Path, name: str = "run") -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for path in sorted(folder.rglob("*")):
            if path.is_file() and not is_scaffolding(path):
                archive.write(path, Path(name, path.relative_to(folder)))
    return content.getvalue()


def holds_run(source: Archive) -> bool:
    try:
        with zipfile.ZipFile(source) as archive:
            return bool(_roots(archive))
    except (zipfile.BadZipFile, OSError):
        return False


def unpack_run(source: Archive, folder: Path) -> None:
    """Unpack the one run in a zip, however deep it lies. No entry can land outside the folder."""
    name = source.name if isinstance(source, Path) else "The zip"
    try:
        with zipfile.ZipFile(source) as archive:
            if len(roots := _roots(archive)) != 1:
                raise InputError(f"{name} holds {len(roots)} run folders. Zip exactly one.")
            if sum(entry.file_size for entry in archive.infolist()) > MOST_UNPACKED_BYTES:
                raise InputError(f"{name} unpacks to more than 1 GB, which is the limit. Unzip it yourself.")
            for entry in archive.infolist():
                if entry.is_dir() or not _path(entry).is_relative_to(roots[0]):
                    continue
                parts = _path(entry).relative_to(roots[0]).parts
                if sys.platform == "win32" and any(map(_NOT_ON_WINDOWS.search, parts)):
                    raise InputError(
                        f"{name} holds {'/'.join(parts)}, a name that Windows does not allow. Where the run was made, "
                        "rename that file, in analysis.toml too, and zip the run again."
                    )
                target = folder.joinpath(*parts)
                if not target.resolve().is_relative_to(folder.resolve()):
                    raise InputError(f"{name} has an entry outside the run's folder. Zip the run again.")
                target.parent.mkdir(parents=True, exist_ok=True)
                with archive.open(entry) as content, target.open("wb") as file:
                    shutil.copyfileobj(content, file)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, NotImplementedError):
        raise InputError(f"{name} is not a zip of a run folder, or is damaged. Zip the run again.") from None


def _path(entry: zipfile.ZipInfo) -> PurePosixPath:
    name = entry.filename
    if not entry.flag_bits & _UTF8_FLAG:
        # macOS writes UTF-8 without saying so, and zipfile has then read it as code page 437.
        with contextlib.suppress(UnicodeError):
            name = name.encode("cp437").decode()
    # Some Windows programs write backslashes.
    return PurePosixPath(name.replace("\\", "/"))


def _roots(archive: zipfile.ZipFile) -> list[PurePosixPath]:
    paths = set(map(_path, archive.infolist()))
    return [path.parent for path in paths if path.name == RECORD and path.with_name("analysis.toml") in paths]
