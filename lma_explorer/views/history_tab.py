"""The visitor's runs: to name, open and delete, to rank, and to set side by side."""

import contextlib
import datetime
from collections.abc import Callable
from html import escape

import pandas as pd

from lma_engine.results.bayes_factors import name_of
from lma_engine.results.ranking import Ranking, rank
from lma_explorer.plain_words import in_plain_words
from lma_explorer.plots.evidence import with_powers_raised
from lma_explorer.plots.markup import box, button, checkbox, empty_state, line, paragraph, text_box, waiting
from lma_explorer.plots.ranking_table import ranking_table
from lma_explorer.state.library import Entry, Library
from lma_explorer.state.visitor import State
from lma_explorer.views.base import Later, View, column, toolbar
from lma_explorer.views.side_by_side import SideBySide
from lma_explorer.views.table import TableTools

_HINT = "Click a name to change it. Tick runs to rank their models, or two to set them side by side."
_TONES = {"Converged": "good", "Running": "muted"}
_RANKING_EXPLAINED = (
    "Higher is better. After the evidence, ± is its Monte Carlo error. After leave-one-out, it is the standard error."
)


class HistoryTab(View):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        # The list can be long, and a widget for each of its controls would be slow.
        actions: dict[str, Callable[..., object]] = {
            "tick": self._tick,
            "name": state.rename_run,
            "open": state.open_run,
            "doom": lambda key: setattr(self, "_doomed", key),
            "delete": state.delete_run,
        }
        self._list = self.markup(actions)
        self._pair = SideBySide(state)
        self._title = self.markup(align="center", styles={"flex": "1 1 240px", "min-width": "0"})
        self._back = self.button("← All runs", lambda: self._turn_to("list"))
        self._rank = self.button("Rank", lambda: self._turn_to("ranking"))
        self._beside = self.button("Set side by side", lambda: self._turn_to("pair"), variant="contained")
        self._tools = TableTools("runs", self._as_table)
        self._bar = toolbar(self._back, self._title, self._tools.layout, self._rank, self._beside, margin=(0, 0, 6, 0))
        self.layout = column(self._bar, self._list, self._pair.layout)
        self._page = "list"
        self._ticked = list[str]()
        self._doomed = ""
        self._ranking = Later[Ranking](state)
        self._ranked: Ranking | None = None

    def refresh(self) -> None:
        entries = {entry.key: entry for entry in self.state.runs.library.entries}
        self._ticked = [key for key in self._ticked if key in entries]
        if not self._ticked or (self._page == "pair" and len(self._ticked) != 2):
            self._page = "list"
        self._bar.visible = bool(entries)
        self._back.visible = self._page != "list"
        self._rank.param.update(visible=self._page == "list", disabled=not self._ticked)
        self._beside.param.update(visible=self._page == "list", disabled=len(self._ticked) != 2)
        self._pair.layout.visible = self._page == "pair"
        self._list.visible = self._tools.layout.visible = self._page != "pair"
        if self._page == "pair":
            first, second = sorted((entries[key] for key in self._ticked), key=lambda entry: entry.created)
            names = f'{escape(first.name)} <span class="muted">beside</span> {escape(second.name)}'
            self._title.text = f'<h3 class="cut" style="margin: 0">{names}</h3>'
            self._pair.follow(first, second)
        elif self._page == "ranking":
            self._title.text = '<h3 style="margin: 0">By evidence, and by leave-one-out</h3>'
            self._list.text = self._ranking_of(tuple(entries[key] for key in self._ticked))
        elif entries:
            self._title.text = f'<span class="muted">{_HINT}</span>'
            head = "<tr><th></th><th>Name</th><th>Analysis</th><th>State</th><th>Begun</th><th></th></tr>"
            lines = "".join(map(self._line, entries.values()))
            self._list.text = f'<table class="wordy roomy history"><thead>{head}</thead><tbody>{lines}</tbody></table>'
        else:
            self._list.text = empty_state(
                "No runs yet", "Every fit is kept here, even after a restart. They can be ranked, or set side by side."
            )

    def _turn_to(self, page: str) -> None:
        self._page = page

    def _as_table(self) -> pd.DataFrame:
        if self._page == "ranking" and self._ranked:
            return self._ranked.table.reset_index()
        lines = [
            (each.name, each.subject, each.verdict, each.status, each.created)
            for each in self.state.runs.library.entries
        ]
        return pd.DataFrame(lines, columns=["name", "analysis", "answer", "state", "begun"])

    def _ranking_of(self, entries: tuple[Entry, ...]) -> str:
        self._ranked = self._ranking.take() or self._ranked
        self._ranking.want(entries, lambda: _ranked(self.state.runs.library, entries))
        if self._ranking.error and not self._ranking.working:
            self._ranked = None
            return empty_state("These runs cannot be ranked", self._ranking.error)
        if self._ranking.working or self._ranked is None:
            return waiting("Weighing the runs")
        return (
            paragraph(with_powers_raised(self._ranked.verdict), "verdict")
            + box("scroll", ranking_table(self._ranked))
            + paragraph(_RANKING_EXPLAINED, "muted small spaced")
            + "".join(paragraph(in_plain_words(text), "caution small") for text in self._ranked.cautions)
        )

    def _line(self, entry: Entry) -> str:
        runs, key = self.state.runs, entry.key
        is_shown = key == runs.key
        writer = runs.library.writers.get(key)
        status = "Running" if writer and writer.running else entry.status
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


def _ranked(library: Library, entries: tuple[Entry, ...]) -> Ranking:
    posteriors = {}
    for position, entry in enumerate(entries, 1):
        is_namesake = sum(other.name == entry.name for other in entries) > 1
        name = f"{entry.name} ({position})" if is_namesake else entry.name
        run = library.read(entry.key)
        for field, model in run.problem.models.items():
            posteriors[f"{name}'s {name_of(model.field)}"] = run.fit.posterior(field)
    return rank(posteriors)


def _when(created: str) -> str:
    with contextlib.suppress(ValueError):
        moment = datetime.datetime.fromisoformat(created)
        return f"{moment.day} {moment:%b %Y, %H:%M}"
    return ""
