"""What can be taken away: the run, its report, its layers and figures, and the code that reproduces it."""

from functools import partial
from html import escape

from lma_engine.runs.run import Run
from lma_explorer.exports.catalogue import Export, exports_of, whole_run_exports
from lma_explorer.exports.reproduction import as_python, as_toml
from lma_explorer.plots.markup import SPINNER, alert, box, button, choices, line, paragraph
from lma_explorer.state.quick_fits import is_quick
from lma_explorer.state.visitor import State
from lma_explorer.views.base import Later, View

_GROUPS = {
    "run": (
        "The whole run",
        "The report is one file that works offline. The run folder opens here and on the command line.",
    ),
    "layers": ("Layers", "Every map, in your own coordinates, ids and row order. In these files rows count from 0."),
    "figures": ("Figures", "As PNG, for print."),
}
_LANGUAGES = {"toml": ("Analysis file", "analysis.toml"), "python": ("Python", "analysis.py")}


class ExportTab(View):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.layout = self.markup({"export": self._ask, "language": self._choose_language, "code": self._save_code})
        self._work = Later[tuple[str, bytes]](state)
        self._wanted = list[str]()
        self._language = "toml"
        self._exports: dict[str, Export] = {}
        self._code: dict[str, str] = {}
        self._offered: tuple[object, ...] = ()

    def refresh(self) -> None:
        if (run := self.state.runs.shown) is None:
            return
        display, ready = self.state.display, not run.running and bool(run.fit.drawn())
        ends = None if display.transect is None else display.transect.tolist()
        if (offered := (run, ready, display.threshold, ends)) != self._offered:
            self._offered = offered
            self._code = {"toml": as_toml(run), "python": as_python(run)}
            folder = self.state.runs.key and self.state.runs.library.folder / self.state.runs.key
            self._exports = whole_run_exports(run, folder or None, display.threshold) | exports_of(
                run, display.threshold, display.transect
            )
        if self._work.working:
            if made := self._work.take():
                self.layout.download(*made)
            if not self._work.working:
                self._wanted.pop(0)
        if not self._work.working:
            self._wanted = [name for name in self._wanted if ready and name in self._exports]
            for name in self._wanted[:1]:
                self._work.want(object(), partial(_made, name, self._exports[name]))
        self.layout.text = line(self._files(run, ready), self._source(run), style="gap: 24px; align-items: start")

    def _files(self, run: Run, ready: bool) -> str:
        parts = [alert("error", self._work.error)] * bool(self._work.error)
        if not ready:
            parts.append(
                paragraph(
                    "Files can be made once the run has ended with some draws. Stop it to take what there is.",
                    "caution",
                )
            )
        elif is_quick(run.problem):
            parts.append(paragraph("This is a quick fit, so these files are marked as approximate.", "caution"))
        for group, (title, about) in _GROUPS.items():
            buttons = [
                button(export.label, "export", name, enabled=ready and name not in self._wanted, tip=name)
                for name, export in self._exports.items()
                if export.group == group
            ]
            is_making = any(self._exports[name].group == group for name in self._wanted if name in self._exports)
            title = f"<h3>{title} {SPINNER * is_making}</h3>{paragraph(about, 'muted small')}"
            parts.append(
                box("card", title, box("line wrap", *buttons, style="margin: 8px 0 4px"), style="margin-bottom: 10px")
            )
        return box("grow tall scroll", *parts, style="display: block")

    def _source(self, run: Run) -> str:
        languages = choices(
            "Language", "language", {name: label for name, (label, _) in _LANGUAGES.items()}, self._language
        )
        about = "Run this beside your data files, which the run folder holds under inputs. It gives the same draws."
        about += " This run is not finished, so its draws are the first of those." * (not run.fit.finished)
        return box(
            "grow tall",
            line(
                languages, "", "<button data-copy=pre>Copy</button>", button("Save", "code"), style="margin-bottom: 8px"
            ),
            paragraph(about, "muted small"),
            f'<pre tabindex="0">{escape(self._code[self._language])}</pre>',
        )

    def _ask(self, name: str) -> None:
        if name in self._exports and name not in self._wanted:
            self._wanted.append(name)

    def _choose_language(self, language: str) -> None:
        self._language = language if language in _LANGUAGES else self._language

    def _save_code(self, _: str) -> None:
        self.layout.download(_LANGUAGES[self._language][1], self._code[self._language].encode())


def _made(name: str, export: Export) -> tuple[str, bytes]:
    return name, export.make()
