"""The status bar and the tabs. A view is built when it is first opened, and only the one on show is redrawn."""

from collections.abc import Callable

import param

from lma_explorer.glossary import term
from lma_explorer.plots.markup import empty_state, waiting
from lma_explorer.state.visitor import State
from lma_explorer.views.base import ON_A_PHONE, RULED, View, column, row
from lma_explorer.views.catalogue import GROUPS, Tab
from lma_explorer.views.controls import WRAPPED_ON_A_PHONE, tab_row
from lma_explorer.views.notices import Notices
from lma_explorer.views.status import Status

# The groups are in the header, and on a phone at the foot of the screen.
_GROUPS_PLACED = f"""
:host {{ min-width: 0; height: 52px !important; margin-left: 28px !important; }}
{ON_A_PHONE} {{ :host {{
    position: fixed !important; inset: auto 0 0 0; margin: 0 !important; height: 53px !important;
    background: light-dark(#ffffff, #121212); border-top: 1px solid light-dark(#dde2e7, #363c43);
}} }}
"""
_GROUP_STYLE = {
    "& .MuiTab-root": {"minWidth": 0, "minHeight": 52, "fontSize": 15, "px": 2},
    "@media (max-width: 900px)": {"& .MuiTab-root": {"flex": "1 0 auto", "fontSize": 13, "px": 1}},
}
_VIEW_STYLE = WRAPPED_ON_A_PHONE | {
    "minHeight": 36,
    "& .MuiTab-root": {"minWidth": 0, "minHeight": 36, "fontSize": 13, "py": 0, "px": 1.5},
}


class Tabs(View):
    group = param.Selector[str](objects=list(GROUPS))
    tab = param.Selector[str]()

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.header = self.control("group", tab_row, self._open_group, sx=_GROUP_STYLE, stylesheets=[_GROUPS_PLACED])
        tabs = self.control("tab", tab_row, self.setter("tab"), sx=_VIEW_STYLE, styles={"min-width": "0"})
        self._status = Status(state)
        self._aside = self.markup(sizing_mode=None, width=46, align="center")
        self._notices = Notices(state)
        self._empty = self.markup()
        self._views: dict[Callable[[State], View], View] = {}
        self._opening: Callable[[State], View] | None = None
        self._last_in_group = dict[str, str]()
        self._pages = column(self._empty, margin=(10, 0, 0, 0))
        top = column(
            self._status.layout,
            row(tabs, self._aside, styles=RULED),
            self._notices.layout,
            self.markup(height_variable="--top-height"),
        )
        self.layout = column(top, self._pages)

    def refresh(self) -> None:
        state = self.state
        group, tab = self._on_show()
        self._last_in_group[group] = tab.key
        self.put(group=group)
        self.offer("tab", {each.label: each.key for each in GROUPS[group] if each.applies(state)}, tab.key)
        shows_results = tab.promise or (tab.key == "compare" and state.runs.shown and state.runs.shown.comparison)
        self._status.refresh()
        self._notices.shows_results = bool(shows_results)
        self._notices.refresh()
        self._aside.text = f'<span class="muted" data-view="{tab.label}">{term(tab.term, "Explain")}</span>'
        is_empty = bool(tab.promise) and state.runs.shown is None
        # A view takes a moment to build, so the last one is first taken away. The page's own first view is not.
        is_opening = tab.view not in self._views and bool(self._views) and self._opening is not tab.view
        self._opening = None if is_empty else tab.view
        self._empty.visible = is_empty or is_opening
        for kind, view in self._views.items():
            view.layout.visible = kind is tab.view and not is_empty
        if is_empty:
            invitation = empty_state("Nothing has been fitted yet", f"{tab.promise} Press the Fit button above.")
            self._empty.text = waiting("Fitting") if state.is_catching_up else invitation
        elif is_opening:
            self._empty.text = waiting("Opening")
            state.poke()
        elif tab.view in self._views:
            self._views[tab.view].refresh()
        else:
            self._views[tab.view] = view = tab.view(state)
            view.refresh()
            self._pages.append(view.layout)

    def _on_show(self) -> tuple[str, Tab]:
        """Return the chosen tab and its group. One that has ceased to apply gives way to the first of its group."""
        key = self.state.display.tab
        group = next(name for name, tabs in GROUPS.items() if any(tab.key == key for tab in tabs))
        offered = [tab for tab in GROUPS[group] if tab.applies(self.state)]
        return group, next((tab for tab in offered if tab.key == key), offered[0])

    def _open_group(self, group: str) -> None:
        self.state.display.tab = self._last_in_group.get(group, GROUPS[group][0].key)
