"""The undo and redo buttons, which the tabs with tools share."""

from collections.abc import Callable

from lma_explorer.plots.markup import button
from lma_explorer.state.visitor import State


def undo_actions(state: State) -> dict[str, Callable[..., object]]:
    return {"undo": lambda _: state.undo(), "redo": lambda _: state.redo()}


def undo_buttons(state: State) -> str:
    undo = button("Undo", "undo", kind="quiet", enabled=bool(state.past), tip="Ctrl+Z")
    return undo + button("Redo", "redo", kind="quiet", enabled=bool(state.future), tip="Ctrl+Shift+Z")
