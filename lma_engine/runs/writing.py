"""Writing files so that a crash leaves the old one whole, and so that text in them stays text."""

import contextlib
import json
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd

_FORMULA_START = r"[\s]*[=+\-@]|[\t\r]"
_NUMBER = r"\s*[+\-]?(?:[\d.,]+(?:[eE][+\-]?\d+)?)?\s*"


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Give a file to write, which takes the path's place only once it is complete and on the disk."""
    draft = path.with_name(f".{path.name}.writing")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        # Windows refuses while a reader, such as a virus scanner, has the old file open.
        for _ in range(20):
            with contextlib.suppress(PermissionError):
                draft.replace(path)
                return
            time.sleep(0.1)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes | memoryview) -> None:
    with replacing(path) as file:
        file.write(content)


def write_json(path: Path, document: dict[str, Any]) -> None:
    # JSON has no NaN or infinity, so those are read back as null before they are written.
    plain = json.loads(json.dumps(document), parse_constant=lambda _: None)
    write_bytes(path, (json.dumps(plain, indent=2, ensure_ascii=False) + "\n").encode())


def write_csv(path: Path, table: pd.DataFrame) -> None:
    write_bytes(path, as_csv(table))


def as_csv(table: pd.DataFrame) -> bytes:
    """Return a table as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    safe = table.copy(deep=False)
    for position, (_, cells) in enumerate(table.items()):
        if not pd.api.types.is_numeric_dtype(cells):
            safe.isetitem(position, _as_text(cells).to_numpy())
    safe.columns = pd.Index(_as_text(pd.Series(table.columns)))
    return safe.to_csv(index=False, lineterminator="\n").encode()


def _as_text(cells: pd.Series) -> pd.Series:
    words = cells.astype(object).where(cells.notna(), "").astype(str)
    return words.mask(words.str.match(_FORMULA_START) & ~words.str.fullmatch(_NUMBER), "'" + words)
