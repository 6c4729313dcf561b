"""What Windows and macOS do to a run's files."""

import io
import mimetypes
import sys
import zipfile
from pathlib import Path

import pytest

from lma_engine.errors import InputError
from lma_engine.runs.storage import writing
from lma_engine.runs.storage.archive import unpack_run
from lma_explorer.serving.server import _correct_media_types


def run_zip(name):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for entry in ("run.json", "analysis.toml", f"inputs/{name}"):
            archive.writestr(f"run/{entry}", "")
    return content


@pytest.mark.parametrize("encoding", ["utf-8", "cp437"], ids=["macOS", "Windows"])
def test_a_zip_that_does_not_name_its_encoding_keeps_its_accents(tmp_path, encoding):
    name = "données.csv".encode(encoding)
    plain = "x" * len(name)
    unpack_run(io.BytesIO(run_zip(plain).getvalue().replace(plain.encode(), name)), tmp_path)
    assert (tmp_path / "inputs/données.csv").exists()


@pytest.mark.parametrize("name", ["10:30.csv", "why?.csv", "aux.csv", "CON"])
def test_a_name_that_windows_forbids_is_explained_there(tmp_path, monkeypatch, name):
    monkeypatch.setattr(sys, "platform", "win32")
    unpack_run(run_zip("control.csv"), tmp_path)
    with pytest.raises(InputError, match="Windows does not allow"):
        unpack_run(run_zip(name), tmp_path)


def test_a_file_that_is_held_open_is_waited_for_and_then_named(tmp_path, monkeypatch):
    refusals, replace = [3], Path.replace

    def refusing(draft, path):
        if refusals[0]:
            refusals[0] -= 1
            raise PermissionError(13, "Access is denied")
        return replace(draft, path)

    monkeypatch.setattr(Path, "replace", refusing)
    monkeypatch.setattr(writing, "_RETRY_SECONDS", 0)
    writing.write_bytes(tmp_path / "rows.csv", b"first")
    refusals[0] = 1000
    with pytest.raises(PermissionError, match=r"rows\.csv.*close it"):
        writing.write_bytes(tmp_path / "rows.csv", b"second")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"first"]


def test_read_only_files_are_deleted(tmp_path, monkeypatch):
    def as_on_windows(folder, rmtree=writing.shutil.rmtree):
        assert all(path.stat().st_mode & 0o200 for path in folder.rglob("*"))
        rmtree(folder)

    unpack_run(run_zip("a.csv"), tmp_path / "run")
    (tmp_path / "run/inputs/a.csv").chmod(0o444)
    monkeypatch.setattr(writing.shutil, "rmtree", as_on_windows)
    writing.remove_folder(tmp_path / "run")
    assert not list(tmp_path.iterdir())


def test_scripts_are_served_as_scripts_whatever_the_registry_says():
    mimetypes.add_type("text/plain", ".js")
    _correct_media_types()
    assert mimetypes.guess_type("bokeh.min.js")[0] == "text/javascript"
