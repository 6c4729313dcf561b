"""Check that the pinned versions install from wheels alone on each supported system. Only metadata are fetched."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
_PYTHONS = ("3.12", "3.13", "3.14")
# A name, uv's name for it, the oldest macOS if it is one, and its Pythons. The README and launch.py say the same.
SYSTEMS = (
    ("Linux on x86-64", "x86_64-manylinux_2_28", "", _PYTHONS),
    ("Linux on ARM", "aarch64-manylinux_2_28", "", _PYTHONS),
    ("Windows on x86-64", "x86_64-pc-windows-msvc", "", _PYTHONS),
    ("macOS 14 on ARM", "aarch64-apple-darwin", "14.0", _PYTHONS),
    ("macOS 13 on Intel", "x86_64-apple-darwin", "13.0", ("3.12", "3.13")),
)


def fault_of(platform: str, macos: str, python: str) -> str:
    """Return what keeps the app and its tests from installing there, or nothing."""
    command = [sys.executable, "-m", "uv", "pip", "compile", "pyproject.toml", "--extra", "dev", "--extra", "dask"]
    command += ["--constraint", "constraints.txt", "--only-binary", ":all:", "--no-header", "--no-annotate"]
    command += ["--python", sys.executable, "--python-platform", platform, "--python-version", python]
    environment = os.environ | ({"MACOSX_DEPLOYMENT_TARGET": macos} if macos else {})
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, encoding="utf-8")
    if done.returncode:
        return done.stderr.strip()
    lines = (ROOT / "constraints.txt").read_text(encoding="utf-8").splitlines()
    pins = {line.partition(";")[0].strip() for line in lines}
    unpinned = sorted(set(done.stdout.split()) - pins)
    return f"constraints.txt lacks {', '.join(unpinned)}" if unpinned else ""


def main() -> int:
    status = 0
    for name, platform, macos, pythons in SYSTEMS:
        for python in pythons:
            fault = fault_of(platform, macos, python)
            print(f"{name}, Python {python}: {fault or 'wheels resolve'}", flush=True)
            if fault:
                status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
