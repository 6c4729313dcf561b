"""Files that are made in another thread, one after another, and then sent to the browser."""

from collections.abc import Callable

from lma_engine.runs.run import Run
from lma_explorer.plots.markup import SPINNER, alert, paragraph
from lma_explorer.state.visitor import State
from lma_explorer.views.base import Later, View

NOT_READY = "Files can be made once the run has ended with some draws. Stop it to take what there is."


def is_ready(run: Run) -> bool:
    return not run.running and bool(run.fit.drawn())


class Downloads(View):
    """Its layout says what is being made, or why that failed."""

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.layout = self.markup()
        self._work = Later[tuple[str, bytes]](state)
        self._wanted: dict[str, Callable[[], bytes]] = {}

    def ask(self, name: str, make: Callable[[], bytes]) -> None:
        self._wanted.setdefault(name, make)

    def is_making(self, name: str) -> bool:
        return name in self._wanted

    def refresh(self) -> None:
        if self._work.working:
            if made := self._work.take():
                self.layout.download(*made)
            if not self._work.working:
                del self._wanted[next(iter(self._wanted))]
        if not self._wanted:
            self.layout.text = alert("error", self._work.error) if self._work.error else ""
            return
        name, make = next(iter(self._wanted.items()))
        self._work.want(object(), lambda: (name, make()))
        self.layout.text = f'<div class="line spaced" role="status">{SPINNER}{paragraph(f"Making {name}…")}</div>'
