import pytest

from lma_engine.runs.execution.fair_queue import FairQueue
from lma_explorer.state.library import Library
from lma_explorer.state.visitor import State


@pytest.fixture
def state(pool, tmp_path, monkeypatch):
    monkeypatch.setenv("LMA_EXPLORER_DATA", str(tmp_path))
    opened = State(FairQueue(pool, 2), Library("visitor"))
    yield opened
    opened.close()
