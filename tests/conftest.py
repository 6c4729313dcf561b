import contextlib
import functools

import pytest
from hypothesis import settings

from lma_engine.runs.execution.pool import WorkerPool
from lma_engine.sampling.kernels import load_kernels

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def compiled_kernels():
    """Compile once, under the lock, before any test's clock starts."""
    load_kernels()


class LentPool(WorkerPool):
    def grow_to(self, size):
        super().grow_to(min(size, 2))

    def close(self):
        """A borrower has done with it, and the next will want its workers."""


@pytest.fixture(scope="session", autouse=True)
def pool_of_size():
    """Lend a pool of one worker or of two to every fit in this process, since a new worker takes seconds to load."""
    with contextlib.ExitStack() as stack, pytest.MonkeyPatch.context() as patch:

        @functools.cache
        def pool_of_size(size):
            stack.callback(WorkerPool.close, lent := LentPool(size))
            return lent

        patch.setattr("lma_engine.runs.execution.executors.WorkerPool", lambda size: pool_of_size(min(size, 2)))
        yield pool_of_size


@pytest.fixture(scope="session")
def pool(pool_of_size):
    return pool_of_size(2)


def pytest_terminal_summary(terminalreporter):
    """Print the figures that statistical tests have recorded with `record_property`."""
    reports = [report for kind in ("passed", "failed") for report in terminalreporter.stats.get(kind, [])]
    recorded = [pair for report in reports for pair in report.user_properties]
    for text in sorted(value for name, value in recorded if name == "figure"):
        terminalreporter.write_line(text)
    if grids := [value for name, value in recorded if name == "z_scores"]:
        scores = [abs(z) for grid in grids for z in grid]
        terminalreporter.write_line(
            f"joint-distribution tests: {len(grids)} models, {len(scores):,} z-scores, "
            f"root mean square {(sum(z * z for z in scores) / len(scores)) ** 0.5:.3f}, "
            f"{sum(z > 1.96 for z in scores) / len(scores):.1%} beyond 1.96, largest {max(scores):.2f}"
        )
