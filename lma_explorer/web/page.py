"""The shell of a page: its header, and its light and dark themes."""

from typing import Any

import panel as pn
import panel_material_ui as pmui

from lma_explorer.web.components import Browser

_HEADER = {"minHeight": "48px !important"}
_SHARED = {
    "shape": {"borderRadius": 6},
    "typography": {"fontSize": 13, "button": {"textTransform": "none"}},
    "components": {
        "MuiToolbar": {"styleOverrides": {"root": _HEADER}},
        "MuiButton": {
            "styleOverrides": {
                "root": {"whiteSpace": "nowrap", "boxShadow": "none", "&:hover": {"boxShadow": "none"}},
                "sizeSmall": {"minWidth": 0, "fontSize": 13, "lineHeight": "16px", "letterSpacing": 0},
            }
        },
        "MuiToggleButtonGroup": {"styleOverrides": {"root": {"flexWrap": "wrap", "rowGap": 4}}},
        "MuiToggleButton": {
            "styleOverrides": {
                "root": {"width": "auto", "flex": "1 0 auto", "whiteSpace": "nowrap", "letterSpacing": 0},
                "sizeSmall": {"padding": "6px 11px", "fontSize": 13, "lineHeight": "16px"},
            }
        },
        "MuiFormHelperText": {
            "styleOverrides": {
                "root": {"marginLeft": 2, "marginRight": 0, "fontSize": 12, "letterSpacing": 0, "lineHeight": 1.35}
            }
        },
    },
}
_THEME = {
    "light": _SHARED | {"palette": {"primary": {"main": "#23445f"}}},
    "dark": _SHARED | {"palette": {"primary": {"main": "#9cc7ec"}}},
}


def page(title: str, browser: Browser, **parts: Any) -> pmui.Page:
    shell = pmui.Page(
        title=title,
        sidebar_width=330,
        sidebar_resizable=False,
        header_color="paper",
        theme_config=_THEME,
        dark_theme=browser.dark,
        busy_indicator=None,
        sx={"& .title": {"whiteSpace": "nowrap"}, "@media (max-width: 1000px)": {"& .title": {"fontSize": 18}}},
        **parts,
    )
    _stop_following_busy(shell)
    shell.param.watch(lambda event: browser.param.update(dark=event.new), "dark_theme")
    return shell


def _stop_following_busy(shell: pmui.Page) -> None:
    """Even with no indicator, every open page would be rendered again whenever any visitor's page did anything."""
    shell._watch_busy = lambda: None
    while watchers := getattr(shell, "_busy_watchers", None):
        pn.state.param.unwatch(watchers.pop())
