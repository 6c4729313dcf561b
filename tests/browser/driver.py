"""The app, as a person works it. With LMA_SCREENSHOTS set to a folder, each step is photographed at three sizes."""

import contextlib
import io
import os
import re
from pathlib import Path

import numpy as np
from PIL import Image
from playwright.sync_api import Error, expect

from lma_explorer.views.catalogue import GROUPS

PATIENCE = 60_000  # milliseconds
PHONE = {"width": 390, "height": 844}
PROJECTOR = {"width": 1280, "height": 720}
MONITOR = {"width": 1920, "height": 1080}
_MODEL = "[...Bokeh.documents[0].all_models].find(model => model.name === name)"
_TO_PIXELS = f"""([name, x, y]) => {{
    const view = Bokeh.index.find_one({_MODEL})
    const corner = view.canvas_view.el.getBoundingClientRect()
    return [corner.left + view.frame.x_scale.compute(x), corner.top + view.frame.y_scale.compute(y)]
}}"""


class App:
    def __init__(self, page, name="page"):
        self.page, self._name, self._photographs = page, name, 0

    def open(self, address):
        self.page.goto(address)
        expect(self.page.get_by_role("tab", name="Data", exact=True)).to_be_visible()

    def photograph(self):
        if folder := os.environ.get("LMA_SCREENSHOTS"):
            usual = self.page.viewport_size
            for size in (MONITOR, PHONE, PROJECTOR):
                self.resize(size)
                self.page.wait_for_timeout(900)
                self.page.screenshot(path=Path(folder, f"{self._name}-{self._photographs:02d}-{size['width']}.png"))
            self.resize(usual)
            self._photographs += 1

    def resize(self, size):
        self.page.set_viewport_size(size)

    def button(self, name, role="button"):
        return self.page.get_by_role(role, name=name).first

    def choose(self, name):
        """Press one of a row of buttons, and wait until it is on."""
        self.choice(name).click()
        self.see_chosen(name)

    def choice(self, name):
        return self.page.get_by_role("button", name=name, exact=True).and_(self.page.locator("[aria-pressed]"))

    def see_chosen(self, name):
        expect(self.choice(name)).to_have_attribute("aria-pressed", "true")

    def step(self, title):
        """Open a step, and wait until it has unfolded, since a click on a moving control can miss."""
        heading = self.page.get_by_role("button", name=title)
        for _ in range(5):
            self.page.get_by_text(title, exact=True).click()
            # The click is lost if the step above grows under it.
            with contextlib.suppress(AssertionError):
                expect(heading).to_have_attribute("aria-expanded", "true", timeout=4000)
                break
        expect(heading).to_have_attribute("aria-expanded", "true")
        expect(self.page.locator(".MuiCollapse-root:not(.MuiCollapse-entered, .MuiCollapse-hidden)")).to_have_count(0)

    def tab(self, name):
        """Open a group of views, or a view by way of its group."""
        groups = [group for group, tabs in GROUPS.items() if name in [tab.label for tab in tabs]]
        for label in (*groups, name):
            tab = self.page.get_by_role("tab", name=label, exact=True)
            if tab.get_attribute("aria-selected") != "true":
                tab.click()
            expect(tab).to_have_attribute("aria-selected", "true")
        if groups:  # the browser marks a tab before the server has turned to it
            expect(self.page.locator(f'[data-view="{name}"]')).to_be_attached()

    def pick(self, label, option):
        box = self.page.get_by_role("combobox", name=re.compile(f"^{label}")).locator("visible=true")
        box.click()
        self.page.get_by_role("listbox").get_by_role("option", name=option).first.click()
        self.page.keyboard.press("Escape")
        expect(self.page.locator(".MuiPopover-root")).to_have_count(0)

    def type(self, label, text):
        self.page.get_by_role("textbox", name=label, exact=True).first.click()
        self.page.keyboard.press("ControlOrMeta+a")
        self.page.keyboard.type(text)
        self.page.keyboard.press("Enter")

    def set_lengths(self, warmup=60, draws=50):
        """Set the chains' warm-up and draws. Both are short unless they are given."""
        self.step("5. Sampler")
        self.type("Warm-up iterations", str(warmup))
        self.type("Draws per chain", str(draws))

    def set_quick(self):
        self.step("5. Sampler")
        self.pick("Method", "Quick")

    def fit_endlessly(self):
        """The paper's sampler is slow, so that however long it is left, its draws are soon written."""
        self.set_lengths(draws=10_000_000)
        self.pick("Method", "Gibbs")
        self.button("Fit both models").click()
        self.button("Run the chains anyway").click()

    def another_tab(self, address):
        """Open a second tab of the same browser."""
        other = App(self.page.context.new_page(), f"{self._name}-tab")
        other.open(address)
        return other

    def wider_than_the_window(self):
        """Return by how many pixels the page would scroll sideways."""
        return self.page.locator(".main-scroll").evaluate("page => page.scrollWidth - page.clientWidth")

    def upload(self, *paths, button="Upload your own"):
        with self.page.expect_file_chooser() as chooser:
            self.page.get_by_text(button).click()
        chooser.value.set_files(paths)

    def download(self, button):
        with self.page.expect_download() as download:
            self.button(button).click()
        return download.value.path()

    def copied(self):
        """Press a table's Copy button, and return what is then on the clipboard."""
        self.page.context.grant_permissions(["clipboard-read", "clipboard-write"])
        self.page.get_by_role("button", name="Copy", exact=True).first.click()
        self.see("Copied")
        return self.page.evaluate("navigator.clipboard.readText()")

    def text(self, text):
        return self.page.get_by_text(text).locator("visible=true")

    def see(self, text):
        expect(self.text(text).first).to_be_visible()

    def card(self, field):
        return self.page.locator(f"[data-field={field}]")

    def part(self, number):
        """Return one of the answer's three cards."""
        return self.page.locator(".answer section.card").nth(number - 1)

    def draws(self, field):
        return int(self.card(field).get_attribute("data-draws"))

    def wait_for(self, phase, fields=("grf", "lma"), timeout=PATIENCE):
        for field in fields:
            expect(self.card(field)).to_have_attribute("data-phase", phase, timeout=timeout)

    def model(self, name, expression):
        """Return a JavaScript expression of the named Bokeh model, `m`, or None while there is no such model."""
        return self.page.evaluate(f"name => {{ const m = {_MODEL}; return m ? {expression} : null }}", name)

    def pixel(self, plot, x, y):
        self.until(
            lambda: self.model(
                plot,
                "m.x_range.fitted_start != null || "
                "(!m.js_property_callbacks['change:inner_width'] && m.inner_width > 100)",
            )
        )
        return self.page.evaluate(_TO_PIXELS, [plot, x, y])

    def click_on(self, plot, *places):
        for place in places:
            self.page.mouse.click(*self.pixel(plot, *place))
            self.page.wait_for_timeout(120)

    def drag(self, start, end):
        self.page.mouse.move(*start)
        self.page.mouse.down()
        self.page.mouse.move(*end, steps=6)
        self.page.mouse.up()

    def until(self, condition):
        """Look ever less often, since a look can be a screenshot, which takes time from what is waited for."""
        waited = 0
        while waited < PATIENCE:
            if condition():
                return
            pause = min(100 + waited // 2, 1000)
            self.page.wait_for_timeout(pause)
            waited += pause
        raise AssertionError("the page never got there")

    def is_painted(self, name):
        """Return whether a map shows many colours on screen, leaving out its colour bar."""
        try:
            picture = self.page.locator(f".{name}-map").screenshot()
        except Error as error:
            if "not attached" not in str(error):
                raise
            return False  # another run's map is taking its place
        pixels = np.asarray(Image.open(io.BytesIO(picture)).convert("RGB"), int)
        pixels = pixels[: -len(pixels) // 5]
        coloured = pixels[np.ptp(pixels, axis=2) > 12]
        return len(coloured) > 1000 and len(np.unique(coloured, axis=0)) > 20
