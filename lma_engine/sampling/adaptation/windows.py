"""The schedule of a warm-up: a few iterations climb to a mode, and the rest fall into windows."""

_WINDOW_ENDS = (0.2, 0.45, 0.7, 1.0)
_EARLY_ENDS = (0.05, 0.09, 0.14)
_LONGEST_CLIMB = 12


def climb_length(warmup: int) -> int:
    return min(warmup // 8, _LONGEST_CLIMB)


def window_ends(warmup: int, with_early_ones: bool) -> list[int]:
    """Return the iterations after which the estimates that rest on many draws are refitted.

    The climb says nothing of U, so a chain that moves it by HMC needs early ones.
    """
    return [round(end * warmup) for end in _EARLY_ENDS * with_early_ones + _WINDOW_ENDS]
