"""A folder whose path reaches GDAL as it is.

pyogrio reads a path as a URL: it drops the server from //server/share, and takes "!" for the way into an archive.
So GDAL is never given a path that a user chose.
"""

import contextlib
import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

import platformdirs

from lma_engine.errors import InputError

# A URL also loses its tabs and line ends, and GDAL takes only names that are valid Unicode.
_REINTERPRETED = re.compile(r"^(//|\\\\|/vsi)|[!?\t\r\n\ud800-\udfff]")


@contextlib.contextmanager
def gdal_folder() -> Iterator[Path]:
    """Give a temporary folder, outside the usual place if that place's own path would be misread."""
    with tempfile.TemporaryDirectory(prefix="lma-", dir=_plain_parent(), ignore_cleanup_errors=True) as name:
        yield Path(name)


def _plain_parent() -> str:
    shared = os.environ.get("PUBLIC", "/tmp")
    for parent in (tempfile.gettempdir(), platformdirs.user_cache_dir("lma-explorer"), shared):
        if not _REINTERPRETED.search(parent):
            with contextlib.suppress(OSError):
                Path(parent).mkdir(parents=True, exist_ok=True)
                return parent
    raise InputError(
        f"GDAL cannot use the temporary folder {tempfile.gettempdir()}. Set TMPDIR to a local folder with a plain name."
    )
