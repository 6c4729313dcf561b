"""The draft, with its way back and forth, and the memory of which drafts hold unfitted work."""

import time
from typing import Any

from lma_explorer.state import drafts
from lma_explorer.state.drafts import Draft

_MOST_UNDONE = 100
_ONE_GESTURE_SECONDS = 1.5


class Editor:
    def __init__(self, draft: Draft, is_unfitted: bool = False) -> None:
        self.draft = draft
        self.past: list[Draft] = []
        self.future: list[Draft] = []
        self._settled: list[dict[str, Any]] = [] if is_unfitted else [draft.arguments]
        self._gesture = ("", 0.0)

    @property
    def is_unfitted(self) -> bool:
        """Whether the draft has been changed since it was opened, into something that has not been fitted."""
        return self.draft.arguments not in self._settled

    def settle(self) -> None:
        """Note that the draft has just been opened or fitted."""
        self._settled = [*self._settled[-_MOST_UNDONE:], self.draft.arguments]

    def adopt(self, draft: Draft, gesture: str = "") -> None:
        """Changes in a row with one `gesture` are undone as one."""
        last, until = self._gesture
        goes_on = gesture and gesture == last and time.monotonic() < until
        if draft.arguments != self.draft.arguments and not goes_on:
            self.past = [*self.past[-_MOST_UNDONE:], self.draft.bare()]
            self.future = []
        self.draft = draft
        self._gesture = gesture, time.monotonic() + _ONE_GESTURE_SECONDS

    def undo(self) -> None:
        self._step(self.past, self.future)

    def redo(self) -> None:
        self._step(self.future, self.past)

    def _step(self, source: list[Draft], target: list[Draft]) -> None:
        if source:
            wanted = source.pop()
            target.append(self.draft.bare())
            is_same_table = wanted.table is self.draft.table
            self.draft = drafts.edited(self.draft, wanted.arguments) if is_same_table else drafts.prepared(wanted)
            self._gesture = ("", 0.0)
