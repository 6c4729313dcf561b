"""The unit of work that an executor runs: one segment of one chain."""

import threading
from collections import OrderedDict
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Protocol

from lma_engine.model.model import Model
from lma_engine.sampling.chain import ChainRunner, ChainState, Segment

_CACHED_MODELS = 12


class _Cache(threading.local):
    """A runner is one chain's working memory, so each thread of a cluster's worker has its own."""

    def __init__(self) -> None:
        self.runners: OrderedDict[str, ChainRunner] = OrderedDict()


_cache = _Cache()


@dataclass(frozen=True)
class Task:
    key: str  # the same for all tasks of one model and method
    model: Model | None  # can be left out for a worker that has seen the key
    method: str
    state: ChainState
    until: int
    seconds: float


class Executor(Protocol):
    @property
    def size(self) -> int:
        """How many tasks run at once."""

    @property
    def obstacle(self) -> str:
        """What holds tasks up, in words; empty if nothing does."""

    def submit(self, task: Task) -> Future[Segment]: ...


def run_task(task: Task) -> Segment | None:
    """Advance the chain. Return None if the task came without a model that is not in this process's cache."""
    runners = _cache.runners
    if task.key not in runners:
        if task.model is None:
            return None
        runners[task.key] = ChainRunner(task.model, task.method)
        if len(runners) > _CACHED_MODELS:
            runners.popitem(last=False)
    runners.move_to_end(task.key)
    return runners[task.key].advance(task.state, task.until, task.seconds)
