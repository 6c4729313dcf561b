"""Writing the run folder, which stands alone: its inputs, its analysis, its chains and its results."""

import datetime
import json
import os
import shutil
import tempfile
import tomllib
import uuid
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import filelock

from lma_engine.analysis.toml_text import toml_text
from lma_engine.data.formats.mesh_files import mesh_as_json
from lma_engine.errors import InputError
from lma_engine.model.fields import FIELDS
from lma_engine.preparation.problem import Problem
from lma_engine.results.comparison import Comparison
from lma_engine.runs.job import Chains
from lma_engine.runs.storage.checkpoint import check_version, write_chains, write_folds, write_space
from lma_engine.runs.storage.inputs import copy_input, with_inputs_moved
from lma_engine.runs.storage.writing import patiently, write_bytes, write_json
from lma_engine.space.mesh import Mesh

# The version of the run as a whole, in run.json. A run keeps the one that it was begun with: see docs/runs.md.
FORMAT_VERSION = 2
CHECKPOINT = "checkpoint"
RECORD = "run.json"
HEAVY_ERRORS = "heavy_errors.json"
POWER = "power.json"
_LOCK = ".lock"
_DRAFT = ".writing-"
_OF_FILE_MANAGERS = (".DS_Store", "Thumbs.db", "desktop.ini")
_LIBRARIES = ("lma-explorer", "numpy", "scipy", "numba", "formulaic", "arviz-stats")
_OWN_FILES = (
    *("summary.json", "cv.json", "cv.rows.csv", "mesh.json", HEAVY_ERRORS, POWER),
    *(field + suffix for field in FIELDS for suffix in (".nc", ".rows.csv", ".spikes.csv", ".effects.csv")),
)


def is_run(folder: Path) -> bool:
    return (folder / "analysis.toml").is_file() and any((folder / name).is_file() for name in (RECORD, "summary.json"))


def read_record(folder: Path) -> dict[str, Any]:
    """Return run.json: the run's id, name, time of making, notes, and the versions that made it."""
    try:
        record = json.loads((folder / RECORD).read_text(encoding="utf-8"))
        check_version(record["version"], folder, FORMAT_VERSION)
        return {key: str(record[key]) for key in ("id", "name", "created", "subject")} | {
            "version": int(record["version"]),
            "notes": [str(note) for note in record["notes"]],
            "software": {str(name): str(number) for name, number in record["software"].items()},
        }
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise InputError(
            f"{folder / RECORD} is missing or damaged. Fit the run again from its analysis.toml."
        ) from None


def rename_run(folder: Path, name: str) -> None:
    write_json(folder / RECORD, read_record(folder) | {"name": name})


def new_record(problem: Problem, name: str) -> dict[str, Any]:
    return {
        "version": 1 if problem.as_version_1 else FORMAT_VERSION,
        "id": uuid.uuid4().hex[:12],
        "name": name,
        "created": datetime.datetime.now().astimezone().isoformat(timespec="seconds"),
        "subject": f"{problem.analysis.formula} on {problem.geography.table.name}",
        "notes": problem.notes,
        "software": {library: version(library) for library in _LIBRARIES},
    }


def check_destination(folder: Path, overwrite: bool = False) -> None:
    """Refuse, before any sampling, a folder that could not take the run."""
    folder = folder.absolute()
    if is_run(folder):
        if not overwrite:
            raise InputError(
                f"{folder} holds a run. Choose another folder, go on with it (--resume, or resume=True), "
                "or replace it (--overwrite, or overwrite=True)."
            )
    elif folder.exists() and not (folder.is_dir() and all(map(is_scaffolding, folder.iterdir()))):
        raise InputError(f"{folder} exists, and is not a run. Choose a new or an empty folder.")
    home = next(parent for parent in (folder, *folder.parents) if parent.exists())
    if not (home.is_dir() and os.access(home, os.W_OK)):
        raise InputError(f"Cannot write to {folder}: {home} is not a folder that you can write in.")


def is_scaffolding(path: Path) -> bool:
    """Return whether a file is the lock, a file manager's own, or was left half written by a killed process."""
    return path.name in (_LOCK, *_OF_FILE_MANAGERS) or path.name.startswith(_DRAFT) or path.suffix == ".writing"


class RunFolder:
    """The right to write one run. The system takes it back if the process dies."""

    def __init__(self, path: Path) -> None:
        path.mkdir(parents=True, exist_ok=True)
        self.path, self._lock = path, filelock.FileLock(path / _LOCK, thread_local=False)
        try:
            self._lock.acquire(timeout=0)
        except filelock.Timeout:
            raise InputError(f"Another process is writing the run in {path}. Wait for it, or stop it.") from None
        self._written: dict[str, object] = {}

    @classmethod
    def for_new_run(cls, path: Path, problem: Problem, record: dict[str, Any], overwrite: bool = False) -> Self:
        check_destination(path, overwrite)
        folder = cls(path)
        try:
            check_destination(path, overwrite)  # another process may have been here before the lock was taken
            folder._begin(problem, record)
        except BaseException:
            folder.release()
            raise
        return folder

    def _begin(self, problem: Problem, record: dict[str, Any]) -> None:
        """Write all that precedes the draws. It is put aside first, since the inputs may be an earlier run's."""
        for leftover in self.path.glob(f"{_DRAFT}*"):
            shutil.rmtree(leftover, ignore_errors=True)
        with tempfile.TemporaryDirectory(prefix=_DRAFT, dir=self.path, ignore_cleanup_errors=True) as name:
            _write_beginning(draft := Path(name), problem, record)
            # Whatever else the folder's owner has put there stays.
            for earlier in _OWN_FILES:
                patiently(partial((self.path / earlier).unlink, missing_ok=True))
            for earlier in (CHECKPOINT, "inputs"):
                shutil.rmtree(self.path / earlier, ignore_errors=True)
            for path in sorted(draft.iterdir(), key=lambda path: path.name not in ("analysis.toml", RECORD)):
                patiently(partial(path.replace, self.path / path.name))

    def checkpoint(self, problem: Problem, chains: dict[str, Chains], comparison: Comparison | None) -> None:
        """Write what has changed. Each file stands alone, so any mixture of old and new ones can be resumed."""
        self._write_open_ended(problem, comparison)
        for field, each in chains.items():
            if self._written.get(field) is not each:
                write_chains(self.path / CHECKPOINT / f"{field}.npz", problem, field, each)
                self._written[field] = each
        if comparison and self._written.get("folds") is not comparison:
            write_folds(self.path / CHECKPOINT / "folds.npz", comparison)
            self._written["folds"] = comparison

    def release(self) -> None:
        self._lock.release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.release()

    def _write_open_ended(self, problem: Problem, comparison: Comparison | None) -> None:
        """Bring analysis.toml into line with any more draws, and with the folds."""
        path, analysis = self.path / "analysis.toml", problem.analysis
        text = path.read_text(encoding="utf-8")
        document = tomllib.loads(text)
        lengths = {key: int(value) for key in ("draws", "max_draws") if (value := getattr(analysis, key))}
        document["sampler"] = document.get("sampler", {}) | lengths
        if comparison:
            document["cv"] = {"folds": comparison.folds.column or len(comparison.folds), "by": comparison.folds.by}
        if document != tomllib.loads(text):
            write_bytes(path, toml_text(document).encode())


def _write_beginning(folder: Path, problem: Problem, record: dict[str, Any]) -> None:
    for name in ("inputs", CHECKPOINT):
        (folder / name).mkdir()
    analysis = with_inputs_moved(
        problem.analysis, lambda role, source: copy_input(role, source, folder / "inputs").relative_to(folder)
    )
    write_bytes(folder / "analysis.toml", analysis.to_toml().encode())
    geography = problem.geography
    if isinstance(geography.space, Mesh):
        write_bytes(folder / "mesh.json", mesh_as_json(geography.space, geography.places.plane).encode())
    write_space(folder / CHECKPOINT / "space.npz", problem)
    write_json(folder / RECORD, record)
