"""Memory over a long run, of the opening example on a fine mesh, with a page open that moves among the live tabs.

python -m benchmarks.app_memory [--minutes 10]
"""

import argparse
import itertools
import re
import tempfile
import time

import psutil
from playwright.sync_api import expect, sync_playwright

from tests.browser.chromium import ARGUMENTS, find_chromium
from tests.browser.driver import PATIENCE, PROJECTOR, App
from tests.browser.serving import OWN_COMMAND, serving

_TABS = ("Maps", "Spikes", "Transect", "Traces", "Estimates")
_SECONDS_ON_A_TAB = 12
_FINE = "12"  # the longest edge of a mesh of a few thousand nodes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=10)
    minutes = parser.parse_args().minutes
    expect.set_options(timeout=PATIENCE)
    with (
        sync_playwright() as playwright,
        tempfile.TemporaryDirectory() as folder,
        serving(folder, *OWN_COMMAND, "--workers", 1) as served,
    ):
        browser = playwright.chromium.launch(executable_path=find_chromium(playwright), args=ARGUMENTS)
        app, server = App(browser.new_page(viewport=PROJECTOR)), psutil.Process(served.process.pid)
        tools = app.page.context.new_cdp_session(app.page)
        app.open(served.address)
        app.tab("Mesh")
        app.type("Longest edge", _FINE)
        expect(app.page.locator(".figure", has_text="nodes").first).to_have_text(re.compile(r"^[2-6],\d+ nodes"))
        app.set_lengths(warmup=500, draws=1_000_000)
        app.button("Fit both").click()
        app.button("Run the chains anyway").click()
        print("| minute | draws a chain | server, MB | worker, MB | page's heap, MB |\n| --- | --- | --- | --- | --- |")
        start, readings = time.monotonic(), []
        for step, tab in enumerate(itertools.islice(itertools.cycle(_TABS), minutes * len(_TABS)), 1):
            app.tab(tab)
            app.page.wait_for_timeout(max(1000 * (start + step * _SECONDS_ON_A_TAB - time.monotonic()), 0))
            if step % len(_TABS) == 0:
                tools.send("HeapProfiler.collectGarbage")
                heap = tools.send("Runtime.getHeapUsage")
                sizes = [process.memory_info().rss for process in (server, *server.children())]
                readings.append([*sizes, heap["usedSize"] + heap.get("backingStorageSize", 0)])
                cells = " | ".join(f"{size / 1e6:.0f}" for size in readings[-1])
                print(f"| {len(readings)} | {app.draws('grf'):,} and {app.draws('lma'):,} | {cells} |", flush=True)
        expect(app.button("Stop")).to_be_visible()  # the run lasted
        ratios = " | ".join(
            f"{last / early:.2f}" for early, last in zip(readings[min(1, minutes - 1)], readings[-1], strict=True)
        )
        print(f"| the last ÷ the second | | {ratios} |")
        app.page.close()


if __name__ == "__main__":
    main()
