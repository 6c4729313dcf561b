"""The undo and redo buttons, which the tabs with tools share."""

from lma_explorer.state.visitor import State
from lma_explorer.views.base import View, row


class UndoButtons(View):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._undo = self.button("Undo", state.undo, variant="text", description="Ctrl+Z")
        self._redo = self.button("Redo", state.redo, variant="text", description="Ctrl+Shift+Z")
        self.layout = row(self._undo, self._redo, gap=0, sizing_mode=None, align="center")

    def refresh(self) -> None:
        self._undo.disabled = not self.state.editor.past
        self._redo.disabled = not self.state.editor.future
