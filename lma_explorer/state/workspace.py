"""One browser tab's folder: its uploads, and the analysis as it stands, so that unfitted work survives a restart."""

import contextlib
import json
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lma_engine.runs.storage.writing import patiently

_RECORD = "draft.json"
_MOST_KEPT = 20  # of one visitor's


class Saved(NamedTuple):
    arguments: dict[str, Any]
    example: str | None
    guessed_response: bool
    is_unfitted: bool
    run: str | None  # the key of the run on show


class Workspace:
    def __init__(self, folder: Path | None = None) -> None:
        """Without a folder nothing is kept. Nor is it where the folder cannot be written."""
        self._folder = folder
        self._temporary: Path | None = None
        self._saved: Saved | None = None

    def new_folder(self) -> Path:
        """Return an empty folder for files that the analysis will name."""
        if self._folder:
            with contextlib.suppress(OSError):
                return Path(tempfile.mkdtemp(dir=self._made(self._folder)))
        self._temporary = self._temporary or Path(tempfile.mkdtemp(prefix="lma-explorer-"))
        return Path(tempfile.mkdtemp(dir=self._temporary))

    def copied(self, arguments: dict[str, Any], other: "Workspace") -> dict[str, Any]:
        """Return the arguments, with the files that lie in this workspace copied to the other."""

        def moved(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: moved(each) for key, each in value.items()}
            if not (isinstance(value, Path) and {self._folder, self._temporary} & set(value.parents)):
                return value
            # A shapefile's parts lie beside it.
            return shutil.copytree(value.parent, other.new_folder() / "copy") / value.name

        return moved(arguments)

    def save(self, saved: Saved) -> None:
        if self._folder and saved != self._saved:
            arriving = self._made(self._folder) / f".{_RECORD}"
            arriving.write_text(json.dumps(saved._asdict(), default=_encoded), encoding="utf-8")
            patiently(lambda: arriving.replace(arriving.with_name(_RECORD)))
            self._saved = saved

    def load(self) -> Saved | None:
        if self._folder is None:
            return None
        try:
            record = json.loads((self._folder / _RECORD).read_bytes())
            self._saved = Saved(**_decoded(record))
        except (OSError, ValueError, TypeError):
            return None
        self._tidy()
        return self._saved

    def close(self) -> None:
        if self._temporary:
            shutil.rmtree(self._temporary, ignore_errors=True)
        self._tidy()

    def _tidy(self) -> None:
        """Delete the uploads that only an undo could have brought back."""
        if self._folder is None or not self._folder.is_dir():
            return
        needed = {parent for path in _paths(self._saved.arguments if self._saved else {}) for parent in path.parents}
        for child in self._folder.iterdir():
            if child.is_dir() and child not in needed:
                shutil.rmtree(child, ignore_errors=True)

    @staticmethod
    def _made(folder: Path) -> Path:
        folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder.mkdir(exist_ok=True)
        return folder


def kept_workspaces(folder: Path) -> list[str]:
    """Return the names of those in a visitor's folder, the last changed first."""
    try:
        records = sorted(folder.glob(f"*/{_RECORD}"), key=lambda path: path.stat().st_mtime_ns, reverse=True)
    except OSError:
        return []
    return [record.parent.name for record in records]


def delete_old_workspaces(folder: Path, in_use: list[str]) -> None:
    for name in kept_workspaces(folder)[_MOST_KEPT:]:
        if name not in in_use:
            shutil.rmtree(folder / name, ignore_errors=True)


def _encoded(value: Any) -> Any:
    if isinstance(value, Path):
        return {"$path": str(value.absolute())}
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"A {type(value).__name__} cannot be saved.")


def _decoded(value: Any) -> Any:
    if isinstance(value, dict):
        return Path(value["$path"]) if "$path" in value else {key: _decoded(each) for key, each in value.items()}
    return tuple(map(_decoded, value)) if isinstance(value, list) else value


def _paths(arguments: dict[str, Any]) -> Iterator[Path]:
    for value in arguments.values():
        if isinstance(value, dict):
            yield from _paths(value)
        elif isinstance(value, Path | str):
            yield Path(value)
