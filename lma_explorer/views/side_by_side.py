"""Two runs side by side: what differs between their analyses, their maps, and their estimates."""

from collections.abc import Callable
from typing import NamedTuple

from lma_engine.model.fields import FIELDS
from lma_engine.results.layers import usual_threshold
from lma_engine.runs.run import Run
from lma_engine.runs.settings import changes_between
from lma_explorer.plots.backdrop import backdrop_of
from lma_explorer.plots.layers import LAYERS, Painting, paint, with_fields
from lma_explorer.plots.markup import choices, drop_down, empty_state, line, paragraph, table, waiting
from lma_explorer.plots.tables import estimates
from lma_explorer.state.library import Entry
from lma_explorer.state.visitor import State
from lma_explorer.views.base import EQUAL_SHARE, Later, beside, column, row
from lma_explorer.views.map_row import MapRow, Panel
from lma_explorer.views.map_tools import map_actions, map_tools
from lma_explorer.web.components import Markup
from lma_explorer.wording import setting_label


class Pair(NamedTuple):
    fields: list[str]
    field: str
    panels: dict[str, Panel]
    painting: Painting
    text: str


class SideBySide:
    def __init__(self, state: State) -> None:
        self._state = state
        self._pair = Later[Pair](state)
        self._choice = {"field": "lma", "layer": "field"}
        actions: dict[str, Callable[..., object]] = {
            "choose": self._choice.__setitem__,
            **map_actions(state, lambda: self._maps.first),
        }
        self._bar, self._text = Markup(actions=actions, height=36), Markup()
        self._bar.after_action = state.poke
        self._maps = MapRow(state, "run ", less=72)
        self.layout = row(column(self._bar, self._maps.layout, styles=EQUAL_SHARE), beside(self._text, "46%"), gap=20)
        self._read: dict[Entry, Run] = {}
        self._entries: tuple[Entry, ...] = ()

    def follow(self, *entries: Entry) -> None:
        if entries != self._entries:
            self._entries = entries
            self._bar.text = ""
            self._text.text = ""
            self._maps.say(waiting("Reading the runs"))
        if pair := self._pair.take():
            layers = {name: layer.label for name, layer in LAYERS.items()}
            fields = choices("Field", "choose:field", {name: FIELDS[name].label for name in pair.fields}, pair.field)
            self._text.text = pair.text
            self._maps.show(pair.panels, pair.painting)
            picker = drop_down("Layer", "choose:layer", layers, self._choice["layer"])
            self._bar.text = line(fields, picker, "", map_tools(self._state, self._maps.first))
        elif self._pair.error:
            self._maps.say(empty_state("These runs cannot be set side by side", self._pair.error))
        self._maps.follow_zoom()
        choice = dict(self._choice)
        self._pair.want((entries, choice, self._state.display.base_map), lambda: self._work_out(entries, **choice))

    def _work_out(self, entries: tuple[Entry, ...], field: str, layer: str) -> Pair:
        self._read = {entry: self._read.get(entry) or self._state.runs.library.read(entry.key) for entry in entries}
        runs = list(self._read.values())
        names = [entries[0].name, entries[1].name + " (later)" * (entries[0].name == entries[1].name)]
        mapped = [with_fields(run.fit.drawn()) for run in runs]
        fields = [name for name in FIELDS if any(name in each for each in mapped)]
        field = field if field in fields else next(iter(fields), field)
        # A run that lacks the chosen field shows one that it has.
        shown = {str(i): each.get(field) or next(iter(each.values())) for i, each in enumerate(mapped) if each}
        panels = {
            key: Panel(
                backdrop_of(each.problem.geography),
                each.model.field.name,
                each.model.field.label,
                names[int(key)],
                each.is_approximate,
            )
            for key, each in shown.items()
        }
        threshold = self._state.display.threshold
        painting = paint(layer, shown, usual_threshold(runs[0].problem) if threshold is None else threshold)
        headed = {names[int(key)] + " (approximate)" * each.is_approximate: each for key, each in shown.items()}
        forest = estimates(headed, final=True) if shown else ""
        verdicts = "".join(
            paragraph(f"{name}: {run.comparison.verdict}", "small")
            for name, run in zip(names, runs, strict=True)
            if run.comparison
        )
        unmapped = [
            f"{name} has no field with draws, and so no map."
            for name, each in zip(names, mapped, strict=True)
            if not each
        ]
        text = f"<h3>What differs</h3>{_differences(runs, names)}{paragraph(' '.join(unmapped))}{verdicts}"
        text += f"<h3 style='margin-top: 14px'>Estimates</h3>{forest}"
        return Pair(
            fields,
            field,
            panels,
            painting,
            f'<div class="tall scroll stacked" style="--less: 36px; display: block" tabindex="0">{text}</div>',
        )


def _differences(runs: list[Run], names: list[str]) -> str:
    changes = changes_between(runs[0].problem, runs[1].problem)
    lines = [(setting_label(change.key), change.old, change.new) for change in changes]
    return (
        f'<div style="margin-bottom: 8px">{table(["", *names], lines, "wordy")}</div>'
        if lines
        else paragraph("Nothing: they are of one analysis.")
    )
