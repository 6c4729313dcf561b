"""Writing files so that a crash leaves the old one whole, and so that text in them stays text."""

import contextlib
import json
import os
import shutil
import stat
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd

_FORMULA_START = r"[\s]*[=+\-@]|[\t\r]"
_NUMBER = r"\s*[+\-]?(?:[\d.,]+(?:[eE][+\-]?\d+)?)?\s*"
_RETRIES = 50
_RETRY_SECONDS = 0.1


def patiently(change: Callable[[], object]) -> None:
    """Move or delete. Windows refuses while a reader, such as a virus scanner, has the file open, so wait a little."""
    for _ in range(_RETRIES):
        with contextlib.suppress(PermissionError):
            change()
            return
        time.sleep(_RETRY_SECONDS)
    change()


def remove_folder(folder: Path) -> None:
    """Delete a folder, with any read-only files, which Windows would refuse to."""
    for path in (folder, *folder.rglob("*")):
        if not path.is_symlink():
            with contextlib.suppress(OSError):
                path.chmod(path.stat().st_mode | stat.S_IWUSR)
    patiently(lambda: shutil.rmtree(folder))


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Give a file to write, which takes the path's place only once it is complete and on the disk."""
    draft = path.with_name(f".{path.name}.writing")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        try:
            patiently(lambda: draft.replace(path))
        except PermissionError as error:
            remedy = f"Cannot replace {path}. If a program such as Excel has it open, close it there"
            raise PermissionError(error.errno, remedy) from error
    finally:
        draft.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes | memoryview) -> None:
    with replacing(path) as file:
        file.write(content)


def write_json(path: Path, document: dict[str, Any]) -> None:
    write_bytes(path, (json.dumps(with_nulls(document), indent=2, ensure_ascii=False) + "\n").encode())


def with_nulls(document: dict[str, Any]) -> Any:
    """JSON has no NaN or infinity, so those become null."""
    return json.loads(json.dumps(document), parse_constant=lambda _: None)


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
