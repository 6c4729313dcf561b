"""The dense product at the heart of the factorisation and of its solves."""

from lma_engine.arrays import Floats
from lma_engine.compiled import inlined
from lma_engine.compiled.lanes import Lanes, entry, load, repeated


@inlined
def tile(
    left: Floats,
    left_at: int,
    left_stride: int,
    right: Floats,
    right_at: int,
    right_stride: int,
    depth: int,
    across: int = 1,
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return the columns of AB', for eight rows of A and four of B. Each has `depth` columns, a stride apart.

    A's rows are adjacent, and B's are `across` apart.
    """
    first = second = third = fourth = repeated(0.0)
    for _ in range(depth):
        column = load(left, left_at)
        first += column * entry(right, right_at)
        second += column * entry(right, right_at + across)
        third += column * entry(right, right_at + 2 * across)
        fourth += column * entry(right, right_at + 3 * across)
        left_at += left_stride
        right_at += right_stride
    return first, second, third, fourth
