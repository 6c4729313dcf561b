"""The precisions of all of a model's terms, as compiled code evaluates them."""

from collections.abc import Sequence

import numpy as np

from lma_engine.arrays import Floats, Ints
from lma_engine.compiled import Record, compiled
from lma_engine.compiled.records import bound, run_bound
from lma_engine.model.parameters import Scales
from lma_engine.model.terms.base import Term


class Precisions(Record):
    """Each term's own record is a view into these arrays."""

    values: Floats
    coefficients: Floats
    log_determinants: Floats
    calls: Ints
    records: list[Record]

    def __init__(self, terms: Sequence[Term], scales: Scales) -> None:
        value_starts = np.cumsum([0, *(len(term.parameter_names) for term in terms)])
        coefficient_starts = np.cumsum([0, *(len(term.matrices) for term in terms)])
        super().__init__(
            values=np.zeros(value_starts[-1]),
            coefficients=np.zeros(coefficient_starts[-1]),
            log_determinants=np.zeros(len(terms)),
            calls=np.zeros(2 * len(terms)),
            records=[],
        )
        for i, term in enumerate(terms):
            record = term.precision(
                scales,
                values=self.values[value_starts[i] : value_starts[i + 1]],
                coefficients=self.coefficients[coefficient_starts[i] : coefficient_starts[i + 1]],
                log_determinant=self.log_determinants[i : i + 1],
            )
            self.records.append(record)
            self.calls[2 * i : 2 * i + 2] = bound(term.kernel, record)


@compiled
def evaluate_precisions(precisions: Precisions, values: Floats) -> float:
    """From a vector of values, which the terms' end, write each c_j. Return Σ log|Q|, less a constant."""
    first = len(values) - len(precisions.values)
    for j in range(len(precisions.values)):
        precisions.values[j] = values[first + j]
    total = 0.0
    for i in range(len(precisions.log_determinants)):
        run_bound(precisions.calls[2 * i], precisions.calls[2 * i + 1])
        total += precisions.log_determinants[i]
    return total
