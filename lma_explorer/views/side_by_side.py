"""Two runs side by side: what differs between their analyses, their maps, and their estimates."""

from typing import NamedTuple

import param

from lma_engine.model.fields import FIELDS
from lma_engine.preparation.problem import Problem
from lma_engine.results.units import offered_units, units_of
from lma_engine.runs.run import Run
from lma_engine.runs.settings import changes_between
from lma_explorer.plots.backdrop import backdrop_of
from lma_explorer.plots.layers import LAYERS, Painting, paint, with_fields
from lma_explorer.plots.markup import empty_state, paragraph, table, waiting
from lma_explorer.plots.tables import estimates
from lma_explorer.state.library import Entry
from lma_explorer.state.visitor import State
from lma_explorer.views.base import EQUAL_SHARE, Later, View, beside, column, row, toolbar
from lma_explorer.views.controls import choice_row, select
from lma_explorer.views.map_buttons import MapButtons
from lma_explorer.views.map_row import MapRow, Panel
from lma_explorer.views.reading_controls import IN_A_LINE
from lma_explorer.wording import setting_label


class Pair(NamedTuple):
    entries: tuple[Entry, ...]
    fields: list[str]
    field: str
    panels: dict[str, Panel]
    painting: Painting
    text: str


class SideBySide(View):
    field = param.Selector[str](label="Field", objects={FIELDS["lma"].label: "lma"})
    layer = param.Selector[str](label="Layer", objects={layer.label: name for name, layer in LAYERS.items()})

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._pair = Later[Pair](state)
        self._maps = MapRow(state, "run ", less=86)
        self._buttons = MapButtons(state, lambda: self._maps.first)
        self._text = self.markup()
        layers = self.control("layer", select, width=150, **IN_A_LINE)
        self._bar = toolbar(self.control("field", choice_row), layers, None, self._buttons.layout, min_height=50)
        maps = column(self._bar, self._maps.layout, styles=EQUAL_SHARE)
        self.layout = row(maps, beside(self._text, "46%"), gap=20, stacks=True)
        self._read: dict[Entry, Run] = {}
        self._entries: tuple[Entry, ...] = ()

    def follow(self, *entries: Entry) -> None:
        if entries != self._entries:
            self._entries = entries
            self._bar.visible = False
            self._text.text = ""
            self._maps.say(waiting("Reading the runs"))
        self.refresh()

    def refresh(self) -> None:
        entries = self._entries
        if (pair := self._pair.take()) and pair.entries == entries:
            self.offer("field", {FIELDS[name].label: name for name in pair.fields}, pair.field)
            self._bar.visible = True
            self._text.text = pair.text
            self._maps.show(pair.panels, pair.painting)
        elif self._pair.error:
            self._maps.say(empty_state("These runs cannot be set side by side", self._pair.error))
        self._maps.follow_zoom()
        self._buttons.refresh()
        choices = (entries, self.field, self.layer)
        self._pair.want((choices, self.state.display.base_map), lambda: self._work_out(*choices))

    def _work_out(self, entries: tuple[Entry, ...], field: str, layer: str) -> Pair:
        self._read = {entry: self._read.get(entry) or self.state.runs.library.read(entry.key) for entry in entries}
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
        painting = paint(layer, shown, *self._reading([run.problem for run in runs]))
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
            entries,
            fields,
            field,
            panels,
            painting,
            f'<div class="tall scroll stacked" style="--less: 36px; display: block" tabindex="0">{text}</div>',
        )

    def _reading(self, problems: list[Problem]) -> tuple[float, str]:
        """Return a threshold, and a scale on which both runs mean the same, as log(y) and y do in y's own units."""
        display = self.state.display
        on_show = display.units(run.problem) if (run := self.state.runs.shown) else None
        first, second = map(offered_units, problems)
        shared = [scale for scale in (on_show and on_show.scale, *first) if scale in first and scale in second]
        scale = str(shared[0])
        if any(each.get("original") for each in (first, second)) and first["model"].label != second["model"].label:
            scale = "original"
        units = units_of(problems[0], scale)
        if display.threshold is not None and on_show and on_show.label == units.label:
            return display.threshold, scale
        return units.usual_threshold(), scale


def _differences(runs: list[Run], names: list[str]) -> str:
    changes = changes_between(runs[0].problem, runs[1].problem)
    problems = [run.problem for run in runs]
    lines = [(setting_label(change.key, *problems), change.old, change.new) for change in changes]
    return (
        f'<div style="margin-bottom: 8px">{table(["", *names], lines, "wordy")}</div>'
        if lines
        else paragraph("Nothing: they are of one analysis.")
    )
