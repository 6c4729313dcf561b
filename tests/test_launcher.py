"""`./run`, `run.cmd` and the launcher behind both."""

import ast
import json
import os
import shutil
import subprocess
import sys

import pytest

from scripts import check_wheels, launch
from tests.support import ROOT

needs_sh = pytest.mark.skipif(os.name == "nt", reason="its stand-ins for Python are shell scripts")


def script(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path


def stand_in(path, version, system="linux-x86_64"):
    return str(script(path, f"echo '{json.dumps([str(path), version, system, False])}'"))


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A machine with no Python but those that a test puts there."""
    for name in ("PYTHON", "PYENV_ROOT", "UV_PYTHON_INSTALL_DIR", "XDG_DATA_HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    monkeypatch.setattr(sys, "executable", stand_in(tmp_path / "bin/python3", [3, 9]))
    script(tmp_path / "bin/python3.13", "echo 'pyenv: python3.13: command not found'; exit 127")
    return tmp_path


@needs_sh
@pytest.mark.parametrize(
    "place",
    ["bin/python3.12", ".pyenv/versions/3.12.4/bin/python3", ".local/share/uv/python/cpython-3.12.4-x/bin/python3"],
)
def test_a_recent_python_is_found(home, place):
    with pytest.raises(SystemExit, match=r"needs Python 3\.12"):
        launch.find_python()
    recent = stand_in(home / place, [3, 12])
    assert launch.find_python() == recent


@needs_sh
def test_a_python_with_wheels_is_preferred_but_the_user_has_the_last_word(home, monkeypatch):
    too_new = stand_in(home / "bin/python3.14", [3, 14], "macosx-x86_64")
    fitting = stand_in(home / ".pyenv/versions/3.12.4/bin/python3", [3, 12], "macosx-x86_64")
    assert launch.find_python() == fitting
    monkeypatch.setenv("PYTHON", too_new)
    assert launch.find_python() == too_new


@needs_sh
def test_on_windows_the_py_launcher_is_asked(home, monkeypatch):
    monkeypatch.setattr(launch, "ON_WINDOWS", True)
    recent = stand_in(home / "Python312/python.exe", [3, 12], "win-amd64")
    script(home / "bin/py", f'[ "$1" = -3.12 ] && exec "{recent}"')
    assert launch.find_python() == recent
    assert launch.venv_python().endswith("Scripts/python.exe")


def test_the_launcher_and_the_check_of_wheels_agree_on_the_pythons():
    for name, _, _, pythons in check_wheels.SYSTEMS:
        system = "macosx-x86_64" if "Intel" in name else "another"
        accepted = [minor for minor in range(8, 20) if launch.has_wheels(launch.Python("", (3, minor), system, False))]
        assert tuple(f"3.{minor}" for minor in accepted) == pythons


def test_an_old_python_can_parse_the_launcher():
    assert ast.parse((ROOT / "scripts/launch.py").read_bytes(), feature_version=(3, 6)).body


@needs_sh
def test_it_installs_once_and_passes_on_the_arguments_and_the_status(tmp_path):
    checkout = tmp_path / "my work (é)!"
    (checkout / "scripts").mkdir(parents=True)
    for name in ("run", "scripts/launch.py", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, checkout / name)
    facts = json.dumps(["", [3, 12], "linux-x86_64", False])
    cases = f"""-I*) echo '{facts}';; *"pip install"*) echo pip;; *explorer*|*pytest*) printf '%s|' "$@"; exit 7;;"""
    script(checkout / ".venv/bin/python", f'case "$*" in {cases} esac')

    def run(*arguments):
        environment = os.environ | {"PYTHON": sys.executable}
        done = subprocess.run([checkout / "run", *arguments], env=environment, capture_output=True, text=True)
        return done.returncode, done.stdout, done.stderr.count("pip\n")

    assert run("check", "a b.toml") == (7, "-P|-m|lma_explorer|check|a b.toml|", 1)
    assert run() == (7, "-P|-m|lma_explorer|", 0)
    (checkout / "constraints.txt").write_text("numpy==2.3.5\n")
    status, printed, installs = run("test", "-m", "not slow")
    assert (status, printed[:10], printed[-12:], installs) == (7, "-m|pytest|", "-m|not slow|", 2)


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
@pytest.mark.parametrize("autocrlf", ["true", "false"])
def test_a_checkout_has_the_line_ends_that_each_file_needs(tmp_path, autocrlf):
    def git(*arguments):
        subprocess.run(["git", "-c", f"core.autocrlf={autocrlf}", *arguments], cwd=tmp_path, check=True)

    ends = {"run": b"\n", ".ci/run": b"\n", "run.cmd": b"\r\n", "sample_data/a.csv": b"\n", "tests/a/b.csv": b"\r\n"}
    shutil.copy(ROOT / ".gitattributes", tmp_path)
    for name, end in ends.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(b"line" + end)
    git("init", "--quiet")
    git("add", ".")
    git("checkout-index", "--all", "--prefix", "out/")
    assert {name: (tmp_path / "out" / name).read_bytes()[4:] for name in ends} == ends
