"""The schedule of a warm-up."""

from typing import NamedTuple

_WINDOW_ENDS = (0.25, 0.4, 0.6, 0.8, 1.0)
_LONGEST_SETTLING = 60


class Stage(NamedTuple):
    """Where a chain is in its warm-up: it has just done iteration `done` of `total`."""

    done: int
    total: int

    @property
    def share(self) -> float:
        return self.done / self.total

    @property
    def settling(self) -> bool:
        """Whether the chain is still on its way to the posterior, so that its draws teach nothing yet."""
        return self.done <= settling_length(self.total)

    @property
    def ends_window(self) -> bool:
        """Whether estimates that rest on many draws are refitted now."""
        return any(self.done == round(end * self.total) for end in _WINDOW_ENDS)


def settling_length(warmup: int) -> int:
    return min(warmup // 8, _LONGEST_SETTLING)
