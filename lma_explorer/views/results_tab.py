"""What the tabs of results share: they are built once for each run, and redrawn as its draws arrive."""

import time
from abc import abstractmethod
from typing import Any

from lma_engine.model.fields.base import Field
from lma_engine.results.posterior import Posterior
from lma_engine.runs.job import Job
from lma_explorer.plots.palettes import FIELD_COLOURS
from lma_explorer.state import State
from lma_explorer.views.base import View

_SECONDS_BETWEEN_DRAWINGS = 0.8


class ResultsTab(View):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._job: Job | None = None
        self._drawn: tuple[Any, ...] = ()
        self._drawn_at = 0.0

    @abstractmethod
    def build(self, job: Job) -> None: ...

    @abstractmethod
    def draw(self, posteriors: dict[str, Posterior], final: bool) -> None: ...

    def selection(self) -> object:
        """Return whatever else decides what is drawn. A change in it is drawn at once."""
        return None

    def refresh(self) -> None:
        if self.state.run is None:
            return
        job = self.state.run.job
        if job is not self._job:
            self._job, self._drawn = job, ()
            self.build(job)
        final = not job.running
        now = (self.selection(), final, [job.progress(field).done for field in job.problem.models])
        due = time.monotonic() > self._drawn_at + _SECONDS_BETWEEN_DRAWINGS
        if now[:2] != self._drawn[:2] or (due and now != self._drawn):
            self.draw({field: job.posterior(field) for field in job.problem.models}, final)
            self._drawn, self._drawn_at = now, time.monotonic()


def heading(field: Field) -> str:
    colour = FIELD_COLOURS[field.name]
    return f'<h3 style="color: {colour}">{field.label} <span class="muted">{field.description}</span></h3>'
