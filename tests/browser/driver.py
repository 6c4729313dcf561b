"""The app, as a person works it."""

import io
import re

import numpy as np
from PIL import Image
from playwright.sync_api import expect

PATIENCE = 60_000


class App:
    def __init__(self, page):
        self.page = page

    def open(self, address):
        self.page.goto(address)
        expect(self.button("Fit both models")).to_be_visible()

    def button(self, name):
        return self.page.get_by_role("button", name=name)

    def step(self, title):
        self.page.get_by_text(title, exact=True).click()

    def tab(self, name):
        self.page.get_by_role("tab", name=name).click()

    def pick(self, label, option):
        self.page.get_by_role("combobox", name=re.compile(f"^{label}")).locator("visible=true").click()
        self.page.get_by_role("option", name=option).first.click()
        self.page.keyboard.press("Escape")
        expect(self.page.get_by_role("listbox")).to_have_count(0)

    def type(self, label, text):
        box = self.page.get_by_role("textbox", name=label, exact=True)
        box.fill(text)
        box.press("Enter")

    def upload(self, *paths):
        with self.page.expect_file_chooser() as chooser:
            self.page.get_by_text("Upload your own").click()
        chooser.value.set_files(paths)

    def see(self, text):
        expect(self.page.get_by_text(text).locator("visible=true").first).to_be_visible()

    def card(self, field):
        return self.page.locator(f"[data-field={field}]")

    def wait_for(self, phase, fields=("grf", "lma"), timeout=PATIENCE):
        for field in fields:
            expect(self.card(field)).to_have_attribute("data-phase", phase, timeout=timeout)

    def last_iteration(self, field):
        """Return how far the first chain's trace reaches in the browser."""
        return self.page.evaluate(
            "name => Bokeh.documents[0].get_model_by_name(name)?.data.iteration.at(-1) ?? 0", f"{field} trace 0"
        )

    def until(self, condition):
        for _ in range(PATIENCE // 200):
            if condition():
                return
            self.page.wait_for_timeout(200)
        raise AssertionError("the page never got there")

    def is_painted(self, field):
        """Return whether a map shows many colours on screen, leaving out its colour bar."""
        pixels = np.asarray(Image.open(io.BytesIO(self.page.locator(f".{field}-map").screenshot())).convert("RGB"), int)
        pixels = pixels[: -len(pixels) // 5, :-40]
        coloured = pixels[np.ptp(pixels, axis=2) > 12]
        return len(coloured) > 2000 and len(np.unique(coloured, axis=0)) > 20
