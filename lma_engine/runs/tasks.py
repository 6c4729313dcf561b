"""The unit of work that an executor runs: one segment of one chain."""

from collections import OrderedDict
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Protocol

from lma_engine.model.model import Model
from lma_engine.sampling.chain import ChainRunner, ChainState, Segment

_CACHED_MODELS = 12
_runners: OrderedDict[str, ChainRunner] = OrderedDict()


@dataclass(frozen=True)
class Task:
    key: str  # the same for all tasks of one model and method
    model: Model | None  # can be left out for a worker that has seen the key
    method: str
    state: ChainState
    until: int
    seconds: float


class Executor(Protocol):
    size: int  # how many tasks run at once

    def submit(self, task: Task) -> Future[Segment]: ...


def run_task(task: Task) -> Segment | None:
    """Advance the chain. Return None if the task came without a model that is not in this process's cache."""
    if task.key not in _runners:
        if task.model is None:
            return None
        _runners[task.key] = ChainRunner(task.model, task.method)
        if len(_runners) > _CACHED_MODELS:
            _runners.popitem(last=False)
    _runners.move_to_end(task.key)
    return _runners[task.key].advance(task.state, task.until, task.seconds)
