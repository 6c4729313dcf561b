"""One visitor's runs, kept in the user's data folder."""

import contextlib
import hashlib
import io
import json
import os
import shutil
import tempfile
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import platformdirs

from lma_engine.errors import InputError
from lma_engine.preparation.problem import Problem
from lma_engine.runs.run import Run
from lma_engine.runs.storage.archive import unpack_run
from lma_engine.runs.storage.folder import CHECKPOINT, RunFolder, is_run, is_scaffolding, read_record, rename_run
from lma_engine.runs.storage.saved import read_run
from lma_engine.runs.storage.writing import patiently, remove_folder

_LONGEST_NAME = 80


class Entry(NamedTuple):
    key: str  # the folder's name
    name: str
    created: str
    subject: str
    status: str
    verdict: str = ""
    readable: bool = True


def data_folder() -> Path:
    return Path(os.environ.get("LMA_EXPLORER_DATA") or platformdirs.user_data_dir("lma-explorer"))


def visitor_folder(kind: str, visitor: str) -> Path:
    # A cookie is a secret, and a user's name can hold anything, so neither names the folder itself.
    return data_folder().absolute() / kind / hashlib.sha256(visitor.encode()).hexdigest()[:24]


class Library:
    def __init__(self, visitor: str) -> None:
        self.folder = visitor_folder("runs", visitor)
        self.writers = WeakValueDictionary[str | None, Run]()  # by key, in whichever of the visitor's tabs
        self.entries: tuple[Entry, ...] = ()
        self.refresh()

    def refresh(self) -> None:
        """List the runs again, newest first."""
        runs = [path for path in self.folder.glob("[!.]*") if is_run(path)]
        self.entries = tuple(sorted(map(_entry, runs), key=lambda entry: entry.created, reverse=True))

    def path(self, key: str) -> Path:
        # The key comes from the browser, so it is looked up and never joined on trust.
        if key not in [entry.key for entry in self.entries]:
            raise InputError("That run is no longer in the history.")
        return self.folder / key

    def next_name(self) -> str:
        numbers = [entry.name.removeprefix("Run ") for entry in self.entries]
        return f"Run {1 + max([len(numbers), *(int(text) for text in numbers if text.isdecimal())])}"

    def new_folder(self, problem: Problem, record: dict[str, Any]) -> RunFolder:
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        try:
            return RunFolder.for_new_run(self.folder / record["id"], problem, record)
        except OSError:
            shutil.rmtree(self.folder / record["id"], ignore_errors=True)
            raise
        finally:
            self.refresh()

    def read(self, key: str) -> Run:
        return read_run(self.path(key))

    def take_in(self, source: Path | io.BytesIO) -> str:
        """Copy a run, or a zip of one, into the library unless it is there already. Return its key."""
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".arriving-", dir=self.folder, ignore_cleanup_errors=True) as name:
            arrival = Path(name, "run")
            if isinstance(source, Path) and source.is_dir():
                read_record(source)
                shutil.copytree(source, arrival, ignore=lambda _, names: [n for n in names if is_scaffolding(Path(n))])
            else:
                unpack_run(source, arrival)
            sizes = sorted((path.name, path.stat().st_size) for path in (arrival / CHECKPOINT).glob("*"))
            key = hashlib.sha256(f"{read_record(arrival)['id']}{sizes}".encode()).hexdigest()[:12]
            if not (self.folder / key).exists():
                patiently(lambda: arrival.rename(self.folder / key))
        self.refresh()
        return key

    def rename(self, key: str, name: str) -> str:
        name = " ".join(name.split())[:_LONGEST_NAME] or read_record(self.path(key))["name"]
        rename_run(self.path(key), name)
        self.refresh()
        return name

    def delete(self, key: str) -> None:
        RunFolder(self.path(key)).release()  # refused while another server is writing it
        try:
            remove_folder(self.path(key))
        except OSError as error:
            raise InputError(
                f"Cannot delete {error.filename}: {error.strerror}. Close any program that has it open."
            ) from None
        finally:
            self.refresh()


def _entry(folder: Path) -> Entry:
    try:
        record = read_record(folder)
    except InputError as error:
        return Entry(folder.name, folder.name, "", str(error), "Cannot be read", readable=False)
    status = "Unfinished"
    findings = list[str]()
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
        summary = json.loads((folder / "summary.json").read_bytes())
        status = _status(list(summary["fields"].values()))
        findings += [f"{part['question']} {part['headline']}" for part in summary.get("answer", [])[:1]]
        findings.append(str(json.loads((folder / "cv.json").read_bytes())["verdict"]).partition(":")[0])
    return Entry(folder.name, record["name"], record["created"], record["subject"], status, " ".join(findings))


def _status(fields: list[dict[str, Any]]) -> str:
    has_converged = all(field["converged"] for field in fields)
    if any(field.get("method") == "quick" for field in fields):
        return "Approximate" if has_converged else "Approximate, not settled"
    return "Converged" if has_converged else "Not converged"
