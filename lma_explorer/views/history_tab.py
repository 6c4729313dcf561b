"""The visitor's runs: to name, open and delete, to rank, and to set side by side."""

import contextlib
import datetime
from collections.abc import Callable
from html import escape

from lma_engine.results.bayes_factors import name_of
from lma_engine.results.ranking import rank
from lma_explorer.plots.evidence import with_powers_raised
from lma_explorer.plots.markup import box, button, checkbox, empty_state, line, paragraph, text_box, waiting
from lma_explorer.plots.ranking_table import ranking_table
from lma_explorer.state.library import Entry, Library
from lma_explorer.state.visitor import State
from lma_explorer.views.base import Later, View, column
from lma_explorer.views.side_by_side import SideBySide

_TONES = {"Converged": "good", "Running": "muted"}
_RANKING_EXPLAINED = (
    "Higher is better. After the evidence, ± is its Monte Carlo error. After leave-one-out, it is the standard error."
)


class HistoryTab(View):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        actions: dict[str, Callable[..., object]] = {
            "tick": self._tick,
            "name": state.rename_run,
            "open": state.open_run,
            "doom": lambda key: setattr(self, "_doomed", key),
            "delete": state.delete_run,
            "pair": lambda shown: setattr(self, "_paired", bool(shown)),
            "rank": lambda shown: setattr(self, "_is_ranked", bool(shown)),
        }
        self._list, self._pair = self.markup(actions), SideBySide(state)
        self.layout = column(self._list, self._pair.layout)
        self._ticked = list[str]()
        self._doomed = ""
        self._paired = False
        self._is_ranked = False
        self._ranking = Later[str](state)
        self._ranked = ""

    def refresh(self) -> None:
        entries = {entry.key: entry for entry in self.state.runs.library.entries}
        self._ticked = [key for key in self._ticked if key in entries]
        self._is_ranked = self._is_ranked and bool(self._ticked)
        self._paired = self._pair.layout.visible = self._paired and len(self._ticked) == 2
        if self._paired:
            first, second = sorted((entries[key] for key in self._ticked), key=lambda entry: entry.created)
            names = f'{escape(first.name)} <span class="muted">beside</span> {escape(second.name)}'
            title = f'<h3 class="cut" style="margin: 0">{names}</h3>'
            self._list.text = line(
                button("← All runs", "pair"), title, style="gap: 14px; height: 30px; margin-bottom: 6px"
            )
            self._pair.follow(first, second)
        elif self._is_ranked:
            self._list.text = self._ranking_of(tuple(entries[key] for key in self._ticked))
        elif entries:
            hint = "Click a name to change it. Tick runs to rank their models, or two to set them side by side."
            bar = line(
                f'<span class="muted">{hint}</span>',
                "",
                button("Rank", "rank", "on", enabled=bool(self._ticked), tip="By evidence, and by leave-one-out"),
                button("Set side by side", "pair", "on", "primary", len(self._ticked) == 2),
            )
            head = "<tr><th></th><th>Name</th><th>Analysis</th><th>State</th><th>Begun</th><th></th></tr>"
            lines = "".join(map(self._line, entries.values()))
            table = f'<table class="wordy roomy"><thead>{head}</thead><tbody>{lines}</tbody></table>'
            self._list.text = box("tall", bar, box("scroll", table))
        else:
            self._list.text = empty_state(
                "No runs yet", "Every fit is kept here, even after a restart. They can be ranked, or set side by side."
            )

    def _ranking_of(self, entries: tuple[Entry, ...]) -> str:
        self._ranked = self._ranking.take() or self._ranked
        self._ranking.want(entries, lambda: _ranked(self.state.runs.library, entries))
        if self._ranking.working:
            body = waiting("Weighing the runs")
        elif self._ranking.error:
            body = empty_state("These runs cannot be ranked", self._ranking.error)
        else:
            body = self._ranked
        title = '<h3 style="margin: 0">By evidence, and by leave-one-out</h3>'
        bar = line(button("← All runs", "rank"), title, style="gap: 14px; margin-bottom: 10px")
        return box("tall", bar, box("scroll", body))

    def _line(self, entry: Entry) -> str:
        runs, key = self.state.runs, entry.key
        is_shown = key == runs.key
        status = "Running" if is_shown and runs.shown and runs.shown.running else entry.status
        if key == self._doomed:
            buttons = button("Delete for good", "delete", key, "danger") + button("Keep", "doom", kind="quiet")
        else:
            tip = "Stop the present run first" if runs.sampling else "Show its results, and go back to its settings"
            buttons = button("Open", "open", key, enabled=entry.readable and not runs.sampling, tip=tip)
            buttons += button("Delete", "doom", key, "quiet")
        tick = checkbox(f"Choose {entry.name}", f"tick:{key}", key in self._ticked, shows_label=False) * entry.readable
        return (
            f'<tr class="{"chosen" * is_shown}"><td style="width: 34px">{tick}</td>'
            f'<td style="width: 19%">{text_box("Name of the run", f"name:{key}", entry.name, "class=name")}</td>'
            f'<td>{escape(entry.subject)}<div class="muted small">{escape(entry.verdict)}</div></td>'
            f'<td class="{_TONES.get(status, "caution")}" style="white-space: nowrap">{status}</td>'
            f'<td class="muted" style="white-space: nowrap">{_when(entry.created)}</td>'
            f'<td style="width: 190px">{line("", buttons)}</td></tr>'
        )

    def _tick(self, key: str, on: str) -> None:
        others = [other for other in self._ticked if other != key]
        self._ticked = [*others, key] if on else others


def _ranked(library: Library, entries: tuple[Entry, ...]) -> str:
    posteriors = {}
    for position, entry in enumerate(entries, 1):
        is_namesake = sum(other.name == entry.name for other in entries) > 1
        name = f"{entry.name} ({position})" if is_namesake else entry.name
        run = library.read(entry.key)
        for field, model in run.problem.models.items():
            posteriors[f"{name}'s {name_of(model.field)}"] = run.fit.posterior(field)
    ranking = rank(posteriors)
    return (
        paragraph(with_powers_raised(ranking.verdict), "verdict")
        + ranking_table(ranking)
        + paragraph(_RANKING_EXPLAINED, "muted small spaced")
        + "".join(paragraph(text, "caution small") for text in ranking.cautions)
    )


def _when(created: str) -> str:
    with contextlib.suppress(ValueError):
        moment = datetime.datetime.fromisoformat(created)
        return f"{moment.day} {moment:%b %Y, %H:%M}"
    return ""
