"""Find a Chromium for the browser tests. As a script, print its path, or exit with 1."""

import os
import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

# Without these, Chromium calls home on every start. The first keeps any request on this machine.
ARGUMENTS = [
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
]


def find_chromium(playwright):
    names = (os.environ.get("CHROMIUM"), "chromium", "chromium-browser", "google-chrome")
    installed = next(filter(None, (shutil.which(name) for name in names if name)), None)
    downloaded = playwright.chromium.executable_path
    return installed or (downloaded if Path(downloaded).exists() else None)


if __name__ == "__main__":
    with sync_playwright() as playwright:
        path = find_chromium(playwright)
    print(path)
    sys.exit(path is None)
