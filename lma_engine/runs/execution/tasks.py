"""The unit of work that an executor runs: one segment of one chain, or one call of a function."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import Any, Protocol

from lma_engine.model.model import Model
from lma_engine.sampling.chain import ChainRunner, ChainState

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


@dataclass(frozen=True)
class Call:
    """Work that is done in one go, such as a quick fit. The function must be pure, and importable by a worker."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]


class Executor(Protocol):
    @property
    def size(self) -> int:
        """How many tasks run at once."""

    @property
    def obstacle(self) -> str:
        """What holds tasks up, in words; empty if nothing does."""

    def submit(self, task: Task | Call) -> Future[Any]: ...


def forms_of(task: Task | Call) -> list[Task | Call]:
    """Return what to send a worker, in turn, until it answers. A chain's model goes only to one that lacks it."""
    return [replace(task, model=None), task] if isinstance(task, Task) else [task]


def run_task(task: Task | Call) -> Any:
    """Return a call's result or a chain's segment, or None if the task lacks a model that this process lacks too."""
    if isinstance(task, Call):
        return task.function(*task.arguments)
    runners = _cache.runners
    if task.key not in runners:
        if task.model is None:
            return None
        runners[task.key] = ChainRunner(task.model, task.method)
        if len(runners) > _CACHED_MODELS:
            runners.popitem(last=False)
    runners.move_to_end(task.key)
    return runners[task.key].advance(task.state, task.until, task.seconds)
