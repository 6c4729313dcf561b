"""The app's response times in Chromium, against its targets and beside a bare Panel page.

python -m benchmarks.app_speed POLYGONS.geojson "FORMULA"
"""

import argparse
import json
import statistics
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from playwright.sync_api import expect, sync_playwright

from lma_engine import Analysis
from tests.browser.chromium import ARGUMENTS, find_chromium
from tests.browser.driver import PATIENCE, PROJECTOR, App
from tests.browser.serving import OWN_COMMAND, PANEL_SERVE, serving

_BARE_PAGE = """
import panel_material_ui as pmui
button = pmui.Button(label="Press 0")
button.on_click(lambda _: button.param.update(label=f"Press {button.clicks}"))
pmui.Page(main=[button]).servable()
"""
_MODEL = "[...Bokeh.documents[0].all_models].find(model => model.name === '{}')"
_REPEATS = 7
# The clock runs in the page, from the person's own event to the second frame after the change, when it is painted.
_WATCH = """condition => {
    const holds = new Function(`return ${condition}`)
    window.measured = new Promise(resolve => {
        const begin = event => {
            const check = () => holds()
                ? requestAnimationFrame(() => requestAnimationFrame(() => resolve(performance.now() - event.timeStamp)))
                : setTimeout(check, 4)
            check()
        }
        for (const kind of ["click", "keydown"]) addEventListener(kind, begin, {once: true, capture: true})
    })
}"""


def timed(app: App, act: Callable[[], object], condition: str) -> float:
    app.page.evaluate(_WATCH, condition)
    act()
    return float(app.page.evaluate("window.measured")) / 1000


def first_page(browser: Any, address: str, is_drawn: str) -> tuple[App, float]:
    """Time a visit with nothing in the browser's cache."""
    app = App(browser.new_page(viewport=PROJECTOR))
    app.page.set_default_timeout(PATIENCE)
    app.page.goto(address, wait_until="commit")
    app.page.wait_for_function(f"() => window.Bokeh?.documents?.[0]?.is_idle && {is_drawn}", polling=20)
    return app, float(app.page.evaluate("performance.now()")) / 1000


def bare_page(browser: Any, folder: Path) -> tuple[float, float]:
    (script := folder / "bare.py").write_text(_BARE_PAGE, encoding="utf-8")
    with serving(folder, *PANEL_SERVE[:2], script, *PANEL_SERVE[4:], "--warm") as served:
        app, load = first_page(browser, served.address, "true")
        label = "[...Bokeh.documents[0].all_models].some(model => model.label === 'Press {}')"
        clicks = [timed(app, app.button("Press").click, label.format(i + 1)) for i in range(_REPEATS)]
        app.page.close()
    return load, statistics.median(clicks)


def change_layer(app: App, number: int) -> float:
    label, legend = (("Uncertainty", "Sd"), ("Fitted", "Fitted"), ("Residuals", "Residual"), ("Field", "Field"))[
        number % 4
    ]
    time.sleep(0.5)
    return timed(app, app.choice(label).click, f"{_MODEL.format('lma')}.below.at(-1).title?.startsWith('{legend}')")


def opening_example(browser: Any, folder: Path) -> dict[str, list[float]]:
    with serving(folder) as served:
        app, load = first_page(browser, served.address, f"{_MODEL.format('data')}?.x_range.fitted_start != null")
        time.sleep(3)  # a person reads the page
        painted = " && ".join(f"{_MODEL.format(f'{field} surface')}?.data.image.length" for field in ("grf", "lma"))
        times = {"page": [load], "draws": [timed(app, app.button("Fit both").click, painted)]}
        times["layer"] = [change_layer(app, number) for number in (0, 2, 3) * 3]
        app.tab("Overview")
        app.step("3. Model")
        app.see("Let spikes favour")
        app.see("Gaussian family")
        switch, says = (
            app.page.get_by_text("Let spikes favour"),
            "Bokeh.documents[0].all_models.values().some(m => m.text?.includes?.('skewed'))",
        )
        times["edit"] = [timed(app, switch.click, f"{says} === {str(i % 2 == 0).lower()}") for i in range(_REPEATS)]
        expect(app.button("Stop")).to_be_visible()  # the chains ran throughout
        app.button("Stop").click()
        app.tab("Mesh")
        slider, nodes = (
            app.page.get_by_role("slider", name="Longest edge"),
            app.page.locator(".figure", has_text="nodes").first,
        )
        app.until(lambda: app.model("mesh", "m.x_range.fitted_start != null"))
        slider.focus()
        wires = (
            f"{_MODEL.format('mesh')}.renderers.find(each => each.glyph.type === 'Segment').data_source.data.x0.length"
        )
        remeshes = []
        while (count := int(nodes.inner_text().split()[0].replace(",", ""))) < 2400:
            seconds = timed(app, lambda: slider.press("ArrowLeft"), f"{wires} !== {app.page.evaluate(wires)}")
            time.sleep(0.3)
            remeshes += [seconds] * (count > 1600)
        app.page.close()
    return times | {"remesh": remeshes}


def lesson_sliders(browser: Any, folder: Path) -> list[float]:
    finding, times = (
        "Bokeh.documents[0].all_models.values().find(m => m.text?.includes?.('class=\"verdict\"'))?.text",
        [],
    )
    with serving(folder) as served:
        for query, label in (
            ("tails", "Range"),
            ("tails&space=graph", "Skew"),
            ("noise&show=field", "Longest edge"),
            ("penalties&spikes=30:5", "Usual size"),
        ):
            app, _ = first_page(browser, f"{served.address}learn?lesson={query}", finding)
            slider = app.page.get_by_role("slider", name=label)
            for key in ("ArrowRight", "ArrowRight", "ArrowLeft"):
                time.sleep(0.5)
                times.append(
                    timed(app, partial(slider.press, key), f"{finding} !== {json.dumps(app.page.evaluate(finding))}")
                )
            app.page.close()
    return times


def many_areas(browser: Any, folder: Path, areas: Path, formula: str) -> list[float]:
    analysis = Analysis(data=areas.absolute(), formula=formula, warmup=30, draws=250)
    (folder / "areas.toml").write_text(analysis.to_toml(), encoding="utf-8")
    with serving(folder, *OWN_COMMAND, folder / "areas.toml") as served:
        app, _ = first_page(browser, served.address, "true")
        app.button("Fit both").click()
        app.wait_for("finished", timeout=600_000)
        time.sleep(3)
        times = [change_layer(app, number) for number in range(8)]
        app.page.close()
    return times


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("areas", type=Path, help="a file of some 3,000 polygons")
    parser.add_argument("formula", help="a model of its columns")
    arguments = parser.parse_args()
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as name:
        browser = playwright.chromium.launch(executable_path=find_chromium(playwright), args=ARGUMENTS)
        load, click = bare_page(browser, Path(name))
        times = opening_example(browser, Path(name))
        lines = [
            ("the first page, with its map", times["page"], 4, load),
            ("both models' first maps", times["draws"], 3, None),
            ("a change of layer, while chains run", times["layer"], 0.3, click),
            ("a change of the model, while chains run", times["edit"], 0.3, click),
            ("a remesh of about 2,000 nodes", times["remesh"], 1, click),
            ("a lesson's slider", lesson_sliders(browser, Path(name)), 0.5, click),
            (
                "a change of layer on the areas",
                many_areas(browser, Path(name), arguments.areas, arguments.formula),
                1,
                click,
            ),
        ]
    print(
        "| step | median, s | slowest, s | median ÷ target | median ÷ a bare page's |\n| --- | --- | --- | --- | --- |"
    )
    for label, seconds, target, bare in lines:
        median = statistics.median(seconds)
        print(
            f"| {label} | {median:.2f} | {max(seconds):.2f} | "
            f"{median / target:.2f} | {f'{median / bare:.1f}' if bare else ''} |"
        )


if __name__ == "__main__":
    main()
