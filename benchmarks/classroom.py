"""A class on one server, on loopback: each visitor uploads a file of their own, and then all press Fit.

python -m benchmarks.classroom [--visitors 20]
"""

import argparse
import re
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from playwright.sync_api import expect, sync_playwright

from tests.browser.chromium import ARGUMENTS, find_chromium
from tests.browser.driver import PROJECTOR, App
from tests.browser.serving import serving
from tests.support import survey

_JOBS, _MOST_SECONDS = 2, 900


def arrive(app: App, address: str, file: Path) -> None:
    app.open(address)
    app.upload(file)
    app.see("60 rows")
    app.set_lengths(warmup=200, draws=200)


def fit_together(apps: list[App]) -> tuple[list[float], int]:
    """Return how long each waited for a finished fit, and the furthest place in the queue that any was shown."""
    began, waits, furthest = [], dict[int, float](), 0
    for app in apps:
        app.button("Fit both").click()
        began.append(time.monotonic())
    while len(waits) < len(apps):
        if time.monotonic() > began[0] + _MOST_SECONDS:
            raise SystemExit(f"Only {len(waits)} fits finished in {_MOST_SECONDS} seconds.")
        for number, app in enumerate(apps):
            if number not in waits:
                place = re.search(r"number (\d+) in the queue", app.card("lma").inner_text())
                furthest = max(furthest, int(place[1]) if place else 0)
                if app.card("lma").get_attribute("data-phase") == "finished":
                    waits[number] = time.monotonic() - began[number]
                    print(f"{time.strftime('%X')} {len(waits)} of {len(apps)} have finished", file=sys.stderr)
        time.sleep(0.5)
    return [waits[number] + began[number] - began[0] for number in range(len(apps))], furthest


def sees_own_work_alone(app: App, name: str) -> bool:
    app.tab("History")
    app.see(name)
    return set(re.findall(r"visitor\d+\.csv", app.page.locator("table.roomy").inner_text())) == {name}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--visitors", type=int, default=20, choices=range(2, 41), metavar="2..40")
    count = parser.parse_args().visitors
    expect.set_options(timeout=120_000)
    with (
        sync_playwright() as playwright,
        tempfile.TemporaryDirectory() as name,
        serving(name, LMA_EXPLORER_JOBS=str(_JOBS)) as served,
    ):
        browser = playwright.chromium.launch(executable_path=find_chromium(playwright), args=ARGUMENTS)
        apps, server, memory = [], psutil.Process(served.process.pid), []
        for number in range(count + 1):
            survey(60, seed=number).to_csv(file := Path(name, f"visitor{number}.csv"), index=False)
            apps.append(app := App(browser.new_page(viewport=PROJECTOR)))
            app.page.set_default_timeout(120_000)
            arrive(app, served.address, file)
            print(f"{time.strftime('%X')} visitor {number} is ready", file=sys.stderr)
            if number == 0:
                (alone,), _ = fit_together(apps)
                memory.append(server.memory_info().rss)
        ends, furthest = fit_together(apps[1:])
        memory.append(server.memory_info().rss)
        private = sum(sees_own_work_alone(app, f"visitor{number}.csv") for number, app in enumerate(apps))
        browser.close()
    print(
        f"Visitors who saw their own data and run, and no other: {private} of {count + 1}, with the one who went first"
    )
    print(f"Furthest place shown in the queue: {furthest}, with {_JOBS} runs going ahead")
    print(
        f"Rank correlation of arriving and finishing: "
        f"{np.corrcoef(np.argsort(np.argsort(ends)), range(count))[0, 1]:.2f}"
    )
    print(
        f"Time until all had finished ÷ {count} fits alone: {max(ends) / (count * alone):.2f} "
        f"({max(ends):.0f} s; one alone {alone:.1f} s)"
    )
    print(f"Median wait ÷ one fit alone: {statistics.median(ends) / alone:.1f}")
    print(f"Server's memory, the class ÷ one visitor: {memory[1] / memory[0]:.2f} ({memory[1] / 1e6:.0f} MB)")
    if private <= count:
        raise SystemExit("A visitor saw another's work.")


if __name__ == "__main__":
    main()
