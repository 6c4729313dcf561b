"""Q = blockdiag(Q_1, Q_2, …, Q_b), the prior precision of all of x but the field, with a Cholesky factor of its own."""

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Floats, Indices
from lma_engine.compiled import Record, compiled
from lma_engine.compiled.lanes import aligned_zeros
from lma_engine.linalg.cholesky import factorise
from lma_engine.linalg.ordering import minimum_degree_order
from lma_engine.linalg.pattern import Pattern, analyse, slots_of
from lma_engine.model.terms.precisions import evaluate_precisions
from lma_engine.sampling.target.system import System


class GaussianPriors(Record):
    system: System
    pattern: Pattern
    places: Indices  # in x, of each of the pattern's positions
    factor: Floats
    # The lower triangle: the terms' entries, and then the coefficients'.
    entries: Floats
    rows: Indices  # in x
    columns: Indices
    slots: Indices

    def __init__(self, system: System) -> None:
        terms = system.terms
        of_coefficients = system.data.prior_precision
        lower = np.tril_indices(len(of_coefficients))
        first = system.pattern.size - len(of_coefficients)
        rows = np.r_[terms.rows, first + lower[0]]
        columns = np.r_[terms.columns, first + lower[1]]
        used = np.union1d(rows, columns)
        own_rows = np.searchsorted(used, rows)
        own_columns = np.searchsorted(used, columns)
        links = sp.csr_array((np.ones(len(rows)), (own_rows, own_columns)), (len(used), len(used)))
        pattern = analyse(links + links.T, minimum_degree_order(links + links.T))
        position = np.argsort(pattern.order)
        super().__init__(
            system=system,
            pattern=pattern,
            places=used[pattern.order],
            factor=aligned_zeros(pattern.length),
            entries=np.r_[terms.entries, of_coefficients[lower]],
            rows=rows,
            columns=columns,
            slots=slots_of(pattern, position[own_rows], position[own_columns]),
        )


@compiled
def factorise_priors(priors: GaussianPriors, values: Floats) -> None:
    """Write Q's entries at these hyperparameters, and its factor. Where that fails, it holds NaN."""
    terms = priors.system.terms
    evaluate_precisions(terms.precisions, values)
    for j in range(len(terms.starts) - 1):
        for p in range(terms.starts[j], terms.starts[j + 1]):
            priors.entries[p] = terms.precisions.coefficients[j] * terms.entries[p]
    priors.factor.fill(0.0)
    for p in range(len(priors.entries)):
        priors.factor[priors.slots[p]] += priors.entries[p]
    factorise(priors.pattern, priors.factor)


@compiled
def add_product(priors: GaussianPriors, vector: Floats, out: Floats) -> None:
    """Add Qv to `out`. Both are as long as x."""
    for p in range(len(priors.entries)):
        row = priors.rows[p]
        column = priors.columns[p]
        out[row] += priors.entries[p] * vector[column]
        if row != column:
            out[column] += priors.entries[p] * vector[row]
