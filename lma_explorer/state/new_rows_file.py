"""An uploaded file of rows to predict."""

import shutil
from pathlib import Path

from lma_engine.errors import InputError, listing
from lma_explorer.state.uploads import MOST_BYTES, TOO_LARGE, saved_files


def saved_table(files: dict[str, bytes], folder: Path) -> Path:
    """Save one table, or one shapefile's parts, in a folder of its own. A refusal removes the folder."""
    try:
        if sum(map(len, files.values())) > MOST_BYTES:
            raise InputError(TOO_LARGE)
        first, *others = saved_files(files, folder)
        if others:
            raise InputError(f"Predict one file at a time, and not {listing(path.name for path in (first, *others))}.")
    except InputError:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    return first
