"""Panel's widgets, in the app's one style. Each maker takes the parameter that its widget edits."""

import asyncio
import io
from collections.abc import Callable, Sequence
from typing import Any

import panel_material_ui as pmui
import param

_FIELD: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": (8, 0)}
_INLINE: dict[str, Any] = {"margin": 0, "width": None, "align": "center"}
# For a row of tabs, where one that had scrolled out of sight would never be found.
WRAPPED_ON_A_PHONE: dict[str, Any] = {
    "@media (max-width: 700px)": {
        "& .MuiTabs-list": {"flexWrap": "wrap"},
        "& .MuiTabs-indicator": {"display": "none"},
        "& .Mui-selected": {"boxShadow": "inset 0 -2px currentColor"},
        "& .MuiTabs-list .MuiTab-root": {"minHeight": 36, "fontSize": 13, "px": 1, "py": 0},
    }
}


def button(label: str, **options: Any) -> pmui.Button:
    if tip := options.get("description"):
        options["description"] = f"{label}: {tip}"  # a tooltip takes the label's place as the button's name
    return pmui.Button(label=label, **_INLINE | {"variant": "outlined", "size": "small"} | options)


def download_button(label: str, filename: str, make: Callable[[], bytes], **options: Any) -> pmui.FileDownload:
    """`make` is called in another thread, at each click."""

    async def content() -> io.BytesIO:
        # The browser saves a file when its content changes, so the same file twice would be saved once.
        widget.param.update(data=None, loading=True)
        try:
            return io.BytesIO(await asyncio.to_thread(make))
        finally:
            widget.loading = False

    style = {"variant": "outlined", "size": "small", "icon_size": "16px"}
    widget = pmui.FileDownload(label=label, filename=filename, callback=content, **_INLINE | style | options)
    return widget


def choice_row(parameter: param.Parameter, **options: Any) -> pmui.RadioButtonGroup:
    """Return a row of buttons of which one is on. Its label is for screen readers."""
    style = {"size": "small", "variant": "contained", "stylesheets": [".MuiFormLabel-root { display: none; }"]}
    return pmui.RadioButtonGroup.from_param(parameter, **_INLINE | style | {"description": ""} | options)


def select(parameter: param.Parameter, **options: Any) -> pmui.Select:
    return pmui.Select.from_param(parameter, **_field(parameter, {"visual_size": "small"} | options))


def multi_select(parameter: param.Parameter, **options: Any) -> pmui.MultiChoice:
    return pmui.MultiChoice.from_param(parameter, **_field(parameter, {"visual_size": "small"} | options))


def text_box(parameter: param.Parameter, **options: Any) -> pmui.TextInput:
    return pmui.TextInput.from_param(parameter, **_field(parameter, {"size": "small"} | options))


def number_box(parameter: param.Parameter, **options: Any) -> pmui.NumberInput:
    kind = pmui.IntInput if isinstance(parameter, param.Integer) else pmui.FloatInput
    return kind.from_param(parameter, **_field(parameter, {"size": "small"} | options))


def switch(parameter: param.Parameter, **options: Any) -> pmui.Switch:
    return pmui.Switch.from_param(parameter, **_INLINE | {"size": "small", "margin": (0, 0, 0, 6)} | options)


def tab_row(parameter: param.Selector, **options: Any) -> pmui.TabMenu:
    """Return tabs, which scroll sideways where they do not fit."""
    owner: Any = parameter.owner
    name = str(parameter.name)
    menu = pmui.TabMenu(**{"variant": "scrollable", "sizing_mode": "stretch_width"} | options)

    def values() -> Sequence[Any]:
        return list(parameter.get_range().values())

    def show(*_: object) -> None:
        menu.items = [{"label": label} for label in parameter.get_range()]
        if (value := getattr(owner, name)) in values():
            menu.active = values().index(value)

    def choose(event: param.parameterized.Event) -> None:
        if event.new is not None and event.new < len(values()):
            setattr(owner, name, values()[event.new])

    show()
    owner.param.watch(show, name)
    owner.param.watch(show, name, "objects")
    menu.param.watch(choose, "active")
    return menu


def _field(parameter: param.Parameter, options: dict[str, Any]) -> dict[str, Any]:
    """A parameter's doc is the line of help under its widget. One that is given a width does not stretch."""
    fixed = {"sizing_mode": None} if "width" in options else {}
    return _FIELD | fixed | {"helper_text": parameter.doc or "", "description": ""} | options
