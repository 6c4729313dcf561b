"""What `./run` and `run.cmd` do: install what is needed into .venv, and then

    run              open the app
    run test [ARGS]  run the tests; ARGS go to pytest
    run ARGS         pass ARGS to lma-explorer

Any Python from 3.6 can run this file, so that it can look for a newer one. It uses the standard library alone.
"""

import hashlib
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from typing import Iterator, List, Mapping, NamedTuple, Optional

ROOT = Path(os.path.abspath(__file__)).parents[1]  # resolve() would turn a mapped drive into a network path
VENV = ROOT / ".venv"
ON_WINDOWS = sys.platform == "win32"

OLDEST = (3, 12)
PREFERRED = ("3.13", "3.12", "3.14")
_PROBE_SECONDS = 60
_PROBE = """
import ensurepip, json, platform, sys, sysconfig, venv
system = "macosx-" + platform.machine() if sys.platform == "darwin" else sysconfig.get_platform()
print(json.dumps([sys.executable, sys.version_info[:2], system, bool(sysconfig.get_config_var("Py_GIL_DISABLED"))]))
"""
_WHICH_PYTHON = (
    "LMA Explorer needs Python 3.12, 3.13 or 3.14, with its venv module. On an Intel Mac that is 3.12 or 3.13, and on "
    "Windows the x86-64 build. Install one, or set PYTHON to its path."
)


class Python(NamedTuple):
    path: str
    version: tuple
    system: str
    free_threaded: bool


def has_wheels(python: Python) -> bool:
    """Return whether every pinned package comes built for this Python."""
    newest = (3, 13) if python.system == "macosx-x86_64" else (3, 14)
    return (
        OLDEST <= python.version <= newest and python.system not in ("win32", "win-arm64") and not python.free_threaded
    )


def probe(command: List[str]) -> Optional[Python]:
    """Return the Python that a command starts, if it is recent. It is run, since pyenv and Windows leave stubs."""
    program = shutil.which(command[0])
    if program is None:
        return None
    try:
        printed = subprocess.check_output(
            [program, *command[1:], "-I", "-"], input=_PROBE.encode(), stderr=subprocess.DEVNULL, timeout=_PROBE_SECONDS
        )
        path, version, system, free_threaded = json.loads(printed.splitlines()[-1])
    except (OSError, subprocess.SubprocessError, ValueError, IndexError):
        return None
    return Python(path, tuple(version), system, free_threaded) if tuple(version) >= OLDEST else None


def candidates() -> Iterator[List[str]]:
    """Yield the commands that may start a Python: those on the PATH, and then those that installers keep off it."""
    for version in PREFERRED:
        yield ["py", f"-{version}"] if ON_WINDOWS else [f"python{version}"]
    yield from (["python3"], ["python"], [sys.executable])
    for folder, pattern in _installations():
        for installation in sorted(folder.glob(pattern), reverse=True):
            yield [str(installation / ("python.exe" if ON_WINDOWS else "bin/python3"))]


def _installations() -> Iterator[tuple]:
    def setting(name: str, default: Path) -> Path:
        return Path(os.environ.get(name) or default)

    home = Path.home()
    if ON_WINDOWS:
        yield setting("PYENV_ROOT", home / ".pyenv/pyenv-win") / "versions", "3.*"
        yield setting("LOCALAPPDATA", home / "AppData/Local") / "Programs/Python", "Python3*"
        data = setting("APPDATA", home / "AppData/Roaming")
    else:
        yield setting("PYENV_ROOT", home / ".pyenv") / "versions", "3.*"
        yield Path("/Library/Frameworks/Python.framework/Versions"), "3.*"
        data = setting("XDG_DATA_HOME", home / ".local/share")
    yield setting("UV_PYTHON_INSTALL_DIR", data / "uv/python"), "cpython-3.*"


def find_python() -> str:
    """Return the user's choice, or a Python that has wheels, or failing that any that is recent enough to try."""
    if os.environ.get("PYTHON"):
        chosen = probe([os.environ["PYTHON"]])
        if chosen:
            return chosen.path
        say("PYTHON does not name a Python of 3.12 or later. Looking for another.")
    recent = []
    for python in filter(None, map(probe, candidates())):
        if has_wheels(python):
            return python.path
        recent.append(python)
    if not recent:
        sys.exit(_WHICH_PYTHON)
    return recent[0].path


def venv_python() -> str:
    return str(VENV / ("Scripts/python.exe" if ON_WINDOWS else "bin/python"))


def install(name: str, target: str) -> None:
    """Install once, and again whenever the dependencies or the checkout's place change."""
    digest = hashlib.sha256(os.fsencode(f"{ROOT} {target}"))
    for file in ("pyproject.toml", "constraints.txt"):
        digest.update((ROOT / file).read_bytes())
    stamp = VENV / f"installed-{name}"
    works = succeeds([venv_python(), "-c", f"import sys; sys.exit(sys.version_info < {OLDEST})"])
    if works and stamp.is_file() and stamp.read_bytes() == digest.hexdigest().encode():
        return
    if not _venv_is_worth_keeping():
        python = find_python()
        if not succeeds([python, "-m", "venv", "--clear", str(VENV)], quiet=False):
            sys.exit(f"{python} could not make the environment {VENV}. Delete that folder, and try again.")
    say("Installing into .venv. This takes a minute or two, once.")
    # A missing wheel then fails at once, and not deep in a compiler. Only the optional CHOLMOD back end is built.
    wheels = ["--only-binary", ":all:", "--no-binary", "scikit-sparse"]
    pip = [venv_python(), "-m", "pip", "install", "--quiet", *wheels, "--constraint", "constraints.txt"]
    if not succeeds([*pip, "--editable", target], quiet=False):
        sys.exit(f"The installation failed, as pip says above. If it found no version of a package: {_WHICH_PYTHON}")
    # pip compiles what it copies, but not an editable checkout, which could then be compiled at every start.
    succeeds([venv_python(), "-m", "compileall", "-q", "lma_engine", "lma_explorer"])
    stamp.write_bytes(digest.hexdigest().encode())


def _venv_is_worth_keeping() -> bool:
    python = probe([venv_python()])
    if python is None or not succeeds([venv_python(), "-m", "pip", "--version"]):
        return False
    # After an installation that failed for want of wheels, a better Python may have arrived.
    return has_wheels(python) or any(VENV.glob("installed-*"))


def has_browser() -> bool:
    return succeeds([venv_python(), "-m", "tests.browser.chromium"])


def install_browser() -> None:
    if has_browser():
        return
    say("Installing Chromium, for the browser tests.")
    if shutil.which("apt-get") and sys.platform == "linux" and os.geteuid() == 0:
        succeeds(["apt-get", "update", "-qq"])
        succeeds(["env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "install", "-y", "-qq", "chromium"])
    if not has_browser():
        succeeds([venv_python(), "-m", "playwright", "install", "chromium"], quiet=False)
    if not has_browser():
        sys.exit("No Chromium could be installed. Install one, or set CHROMIUM to its path.")


def succeeds(command: List[str], quiet: bool = True) -> bool:
    """Run a step in the checkout. Standard output is kept clear for the command's own results."""
    output = subprocess.DEVNULL if quiet else sys.stderr
    try:
        return subprocess.call(command, cwd=ROOT, stdout=output, stderr=output) == 0
    except OSError:
        return False


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def hand_over(arguments: List[str], settings: Mapping[str, str]) -> None:
    """Become the environment's Python, so that signals and the exit status are its own."""
    command = [venv_python(), *arguments]
    environment = {**os.environ, **settings}
    if not ON_WINDOWS:
        os.execve(command[0], command, environment)
    # There, exec would return to the prompt at once. The child gets Ctrl-C too, and needs time to save its run.
    signal.signal(signal.SIGINT, lambda *_: None)
    sys.exit(subprocess.call(command, env=environment))


def main(arguments: List[str]) -> None:
    install("app", ".")
    if arguments[:1] == ["test"]:
        install("tests", f".[{os.environ.get('LMA_TEST_EXTRAS') or 'dev'}]")
        install_browser()
        os.chdir(ROOT)
        in_parallel = ["--numprocesses", "auto", "--maxprocesses", "4", "--dist", "worksteal"]
        # BLAS threads would only compete with the other tests.
        hand_over(["-m", "pytest", *in_parallel, *arguments[1:]], {"OPENBLAS_NUM_THREADS": "1"})
    else:
        # Some Pythons read an editable install's path in the locale's encoding, and lose a folder with an accent.
        search_path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
        hand_over(["-P", "-m", "lma_explorer", *arguments], {"PYTHONPATH": search_path})


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(130)
