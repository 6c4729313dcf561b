"""A real server, for the browser tests and benchmarks."""

import contextlib
import os
import re
import subprocess
import sys
from typing import NamedTuple

from tests.support import ROOT

OWN_COMMAND = ("lma_explorer", "serve", "--port", "0", "--no-browser")
PANEL_SERVE = ("panel", "serve", "apps/explorer.py", "apps/learn.py", "--address", "127.0.0.1", "--port", "0")


class Served(NamedTuple):
    address: str
    process: subprocess.Popen


@contextlib.contextmanager
def serving(data_folder, *arguments, python=sys.executable, cwd=ROOT, **environment):
    """Run a server until the block ends. It must log no traceback."""
    with subprocess.Popen(
        [python, "-um", *map(str, arguments or OWN_COMMAND)],
        cwd=cwd,
        env=os.environ | environment | {"LMA_EXPLORER_DATA": str(data_folder)},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as server:
        try:
            log = ""
            while not (found := re.search(r"http://(?:localhost|127.0.0.1)(:\d+/\w*)", log)):
                log += (line := server.stdout.readline())
                assert line, log
            yield Served(f"http://localhost{found[1]}", server)
        finally:
            server.terminate()
            print(log := server.stdout.read(), end="")
        assert "Traceback" not in log
