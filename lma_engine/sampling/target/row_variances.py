"""The variance of each row's predictor, from x's covariance on the pattern of P."""

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled
from lma_engine.linalg.rows import multiply
from lma_engine.sampling.target.system import System


@compiled
def fill_row_variances(system: System, covariance: Floats, out: Floats) -> None:
    """Write the diagonal of BΣB'."""
    data = system.data
    slots = data.gram_slots
    starts = data.distinct_rows.starts
    by_distinct_row = system.distinct_row_work
    one = np.uint64(1)
    pair = np.uint64(0)
    for i in range(len(by_distinct_row)):
        total = 0.0
        for p in range(starts[i], starts[i + 1]):
            for q in range(starts[i], p + one):
                total += (
                    (1 if q == p else 2) * data.values[p] * data.values[q] * covariance[slots[data.pair_entries[pair]]]
                )
                pair += one
        by_distinct_row[i] = total
    for i in range(len(out)):
        out[i] = by_distinct_row[data.distinct_row_of[i]]

    dense = len(data.design)
    sparse = system.pattern.size - dense
    corner = len(slots) - dense * (dense + 1) // 2
    with_earlier = system.row_work
    for j in range(dense):
        for k in range(sparse):
            system.work[k] = covariance[slots[corner - (dense - j) * sparse + k]]
        multiply(data.distinct_rows, data.values, system.work, by_distinct_row)
        for i in range(len(out)):
            with_earlier[i] = by_distinct_row[data.distinct_row_of[i]]
        in_corner = slots[corner + j * (j + 1) // 2 :]
        for k in range(j):
            column = data.design[k]
            shared = covariance[in_corner[k]]
            for i in range(len(out)):
                with_earlier[i] += shared * column[i]
        column = data.design[j]
        own = covariance[in_corner[j]]
        for i in range(len(out)):
            out[i] += column[i] * (2 * with_earlier[i] + own * column[i])
