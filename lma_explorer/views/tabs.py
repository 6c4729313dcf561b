"""The status bar and the tabs. A tab is built when it is first opened, and only the one in view is redrawn."""

from collections.abc import Callable
from typing import NamedTuple

from lma_explorer.glossary import term
from lma_explorer.plots.markup import SPINNER, empty_state, tab_bar, waiting
from lma_explorer.state.visitor import State
from lma_explorer.views.base import View, column
from lma_explorer.views.checks_tab import ChecksTab
from lma_explorer.views.compare_tab import CompareTab
from lma_explorer.views.data_tab import DataTab
from lma_explorer.views.estimates_tab import EstimatesTab
from lma_explorer.views.export_tab import ExportTab
from lma_explorer.views.history_tab import HistoryTab
from lma_explorer.views.maps_tab import MapsTab
from lma_explorer.views.mesh_tab import MeshTab
from lma_explorer.views.neighbours_tab import NeighboursTab
from lma_explorer.views.priors_tab import PriorsTab
from lma_explorer.views.spikes_tab import SpikesTab
from lma_explorer.views.status import outdated_notice, status_bar
from lma_explorer.views.traces_tab import TracesTab
from lma_explorer.views.transect_tab import TransectTab


class Tab(NamedTuple):
    label: str
    view: Callable[[State], View]
    term: str  # in the glossary
    promise: str = ""  # what it will show, for a tab that needs a run


_NEIGHBOURS = Tab("Neighbours", NeighboursTab, "neighbours")
_TABS = {
    "data": Tab("Data", DataTab, "points"),
    "space": Tab("Mesh", MeshTab, "mesh"),
    "priors": Tab("Priors", PriorsTab, "prior"),
    "maps": Tab("Maps", MapsTab, "layers", "The models' fields will be mapped here, side by side."),
    "spikes": Tab("Spikes", SpikesTab, "spike", "The places where the field leaps will be ranked here."),
    "transect": Tab(
        "Transect", TransectTab, "transect", "Here you will cut across the map, and see each model against the data."
    ),
    "traces": Tab("Traces", TracesTab, "chain", "Each chain's draws will stream in here."),
    "estimates": Tab(
        "Estimates", EstimatesTab, "posterior", "The coefficients, and each posterior over its prior, will be here."
    ),
    "checks": Tab("Checks", ChecksTab, "checks", "Each fit will be checked here, with a remedy for what fails."),
    "compare": Tab("Compare", CompareTab, "cross-validation"),
    "history": Tab("History", HistoryTab, "run"),
    "export": Tab("Export", ExportTab, "run", "The report, the layers and the code of a run will be here."),
}


class Tabs(View):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        actions: dict[str, Callable[..., object]] = {
            "tab": lambda name: name in _TABS and self.setter("tab")(name),
            "answer": state.answer,
            "fit": lambda _: state.fit(),
            "stop": lambda _: state.runs.stop(),
            "more": lambda _: state.draw_more(),
            "chains": lambda _: state.run_chains(),
            "live": lambda on: state.set_live(bool(on)),
            "restore": lambda _: state.restore_settings(),
            "dismiss": lambda _: state.dismiss(),
            "undo": lambda _: state.undo(),
        }
        self._top = self.markup(actions, height_variable="--top-height")
        self._empty = self.markup()
        self._views: dict[Tab, View] = {}
        self._pages = column(self._empty, margin=(10, 0, 0, 0))
        self.layout = column(self._top, self._pages)

    def refresh(self) -> None:
        state = self.state
        tabs = _TABS | ({"space": _NEIGHBOURS} if state.draft.areal else {})
        tab = tabs[state.display.tab]
        shows_results = bool(tab.promise) or (
            state.display.tab == "compare" and state.runs.shown and state.runs.shown.comparison
        )
        self._top.text = status_bar(state) + self._tab_bar(tabs) + (outdated_notice(state) if shows_results else "")
        is_empty = bool(tab.promise) and state.runs.shown is None
        self._empty.visible = is_empty
        for other, view in self._views.items():
            view.layout.visible = other == tab and not is_empty
        if is_empty:
            invitation = empty_state("Nothing has been fitted yet", f"{tab.promise} Press the Fit button above.")
            self._empty.text = waiting("Fitting") if state.is_catching_up else invitation
        elif tab in self._views:
            self._views[tab].refresh()
        else:
            self._views[tab] = view = tab.view(state)
            view.refresh()
            self._pages.append(view.layout)

    def _tab_bar(self, tabs: dict[str, Tab]) -> str:
        chosen = self.state.display.tab
        after = SPINNER if self.state.busy else f'<span class="muted">{term(tabs[chosen].term, "Explain")}</span>'
        return tab_bar({name: tab.label for name, tab in tabs.items()}, chosen, ("maps", "history"), after)
