"""What can be taken away: the run, its report, its layers, and the code that reproduces it."""

from functools import partial
from html import escape
from typing import Any

import param

from lma_engine.runs.run import Run
from lma_explorer.exports.catalogue import Export, layer_exports, whole_run_exports
from lma_explorer.exports.reproduction import as_python, as_toml
from lma_explorer.plots.markup import paragraph
from lma_explorer.state.visitor import State
from lma_explorer.views.base import EQUAL_SHARE, View, column, row, tab_height, toolbar
from lma_explorer.views.controls import choice_row
from lma_explorer.views.downloads import NOT_READY, Downloads, is_ready
from lma_explorer.views.reading_controls import ReadingControls

_READING = "The report and the layers give the response in these units, and its chance of passing this threshold."
_WHOLE_RUN = "The report is one file that works offline. The run folder opens here and on the command line."
_LAYERS = "Every map, in your own coordinates, ids and row order. In these files rows count from 0."
_CODE = {"analysis.toml": as_toml, "analysis.py": as_python}


class ExportTab(View):
    script = param.Selector[str](
        label="Language", objects={"Analysis file": "analysis.toml", "Python": "analysis.py"}, default="analysis.toml"
    )

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._reading = reading = ReadingControls(state)
        self._downloads = Downloads(state)
        self._caution = self.markup()
        self._groups = toolbar(), toolbar()
        self._listing = self.markup(margin=(8, 0, 0, 0))
        self._exports: dict[str, Export] = {}
        self._buttons: dict[str, Any] = {}
        self._code: dict[str, str] = {}
        self._offered: tuple[object, ...] = ()
        files = column(
            self._caution,
            self._heading("The whole run", _WHOLE_RUN, 0),
            self._groups[0],
            self._heading("Layers and tables", _LAYERS, 20),
            self._groups[1],
            self._heading("Units and threshold", _READING, 20),
            toolbar(reading.units_box, reading.threshold_box),
            self._downloads.layout,
            styles=EQUAL_SHARE,
        )
        clipboard = self.markup(sizing_mode=None, align="center")
        copy = self.button("Copy", lambda: clipboard.copy(self._code[self.script], "Copied"))
        save = self.button("Save", lambda: self._downloads.ask(self.script, self._code[self.script].encode))
        tools = toolbar(self.control("script", choice_row), None, clipboard, copy, save)
        code = column(tools, self._listing, styles=EQUAL_SHARE)
        self.layout = row(files, code, gap=24, stacks=True)

    def refresh(self) -> None:
        if (run := self.state.runs.shown) is None:
            return
        display = self.state.display
        ready = is_ready(run)
        self._reading.refresh()
        if (offered := (run, ready, display.scale, display.threshold)) != self._offered:
            self._offered = offered
            self._offer(run)
        self._downloads.refresh()
        for name in self._exports:
            self._buttons[name].disabled = not ready or self._downloads.is_making(name)
        approximate = "This is a quick fit, so these files are marked as approximate." * run.problem.analysis.is_quick
        self._caution.text = paragraph(approximate if ready else NOT_READY, "caution")
        about = "Run this beside your data files, which the run folder holds under inputs. It gives the same draws."
        about += " This run is not finished, so its draws are the first of those." * (not run.fit.finished)
        self._listing.text = (
            f'{paragraph(about, "muted small")}<pre tabindex="0" style="max-height: {tab_height(90)}">'
            f"{escape(self._code[self.script])}</pre>"
        )

    def _heading(self, title: str, about: str, above: int) -> Any:
        return self.markup(text=f"<h3>{title}</h3>{paragraph(about, 'muted small')}", margin=(above, 0, 2, 0))

    def _offer(self, run: Run) -> None:
        display, runs = self.state.display, self.state.runs
        scale = display.units(run.problem).scale
        folder = runs.library.folder / runs.key if runs.key else None
        groups = whole_run_exports(run, folder, display.threshold, scale), layer_exports(run, display.threshold, scale)
        self._code = {name: write(run) for name, write in _CODE.items()}
        self._exports = groups[0] | groups[1]
        for line, exports in zip(self._groups, groups, strict=True):
            for name in exports.keys() - self._buttons.keys():
                self._buttons[name] = self.button(exports[name].label, partial(self._ask, name))
            if (buttons := [self._buttons[name] for name in exports]) != line.objects:
                line.objects = buttons

    def _ask(self, name: str) -> None:
        if name in self._exports:
            self._downloads.ask(name, self._exports[name].make)
