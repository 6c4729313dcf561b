"""The tabs. Only the one in view is redrawn."""

import panel_material_ui as pmui

from lma_explorer.state import State
from lma_explorer.views.base import View, column, html
from lma_explorer.views.checks_tab import ChecksTab
from lma_explorer.views.compare_tab import CompareTab
from lma_explorer.views.data_tab import DataTab
from lma_explorer.views.estimates_tab import EstimatesTab
from lma_explorer.views.maps_tab import LAYERS, MapsTab
from lma_explorer.views.traces_tab import TracesTab

_EMPTY = (
    '<div style="text-align: center; padding: 110px 0"><h3>Nothing has been fitted yet</h3>'
    '<p class="muted">Press the Fit button above. The results fill in here while the chains run.</p></div>'
)


class Tabs(View):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.data, self.maps, self.empty = DataTab(state), MapsTab(state), html(_EMPTY)
        self.views: dict[str, View] = {"Data": self.data, **dict.fromkeys(LAYERS, self.maps)}
        self.views |= {
            "Traces": TracesTab(state),
            "Estimates": EstimatesTab(state),
            "Checks": ChecksTab(state),
            "Compare": CompareTab(state),
        }
        self.menu = pmui.TabMenu(items=list(self.views), active=0, margin=0, sizing_mode="stretch_width")
        pages = [view.layout for view in dict.fromkeys(self.views.values())]
        self.layout = column(self.menu, column(*pages, self.empty, margin=(10, 0, 0, 0)), margin=(0, 16))
        self._run: object = None
        self._table = state.draft.table

    def refresh(self) -> None:
        state, names = self.state, list(self.views)
        # New data and a new run each bring their own tab forward.
        if state.run is not self._run and self.menu.active == 0:
            self.menu.active = 1
        if state.draft.table is not self._table:
            self.menu.active = 0
        self._run, self._table = state.run, state.draft.table
        name = names[self.menu.active or 0]
        shown = self.views[name] if state.run or name in ("Data", "Compare") else None
        for view in self.views.values():
            view.layout.visible = view is shown
        self.empty.visible = shown is None
        if name in LAYERS:
            self.maps.layer = name
        if shown:
            shown.refresh()
