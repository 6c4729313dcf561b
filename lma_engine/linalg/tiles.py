"""The dense product at the heart of the factorisation and of its solves."""

from lma_engine.arrays import Floats
from lma_engine.compiled import inlined
from lma_engine.compiled.lanes import LANES, Lanes, entry, load, repeated

type Tile = tuple[Lanes, Lanes, Lanes, Lanes]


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
) -> Tile:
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


@inlined
def two_tiles(
    left: Floats, left_at: int, left_stride: int, right: Floats, right_at: int, depth: int, across: int
) -> tuple[Tile, Tile]:
    """The same for sixteen rows of A, where B's columns are adjacent. It needs fewer loads for each product."""
    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = repeated(0.0)
    for at in range(right_at, right_at + depth):
        upper = load(left, left_at)
        lower = load(left, left_at + LANES)
        r0 = entry(right, at)
        r1 = entry(right, at + across)
        r2 = entry(right, at + 2 * across)
        r3 = entry(right, at + 3 * across)
        a0 = a0 + upper * r0
        a1 = a1 + upper * r1
        a2 = a2 + upper * r2
        a3 = a3 + upper * r3
        b0 = b0 + lower * r0
        b1 = b1 + lower * r1
        b2 = b2 + lower * r2
        b3 = b3 + lower * r3
        left_at += left_stride
    return (a0, a1, a2, a3), (b0, b1, b2, b3)
