"""Laying a model out for compiled code: its ordering, its pattern, and the index maps into it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from lma_engine.arrays import Floats, Ints
from lma_engine.linalg.cholmod import BackEnds
from lma_engine.linalg.ordering import fill_reducing_order
from lma_engine.linalg.pattern import Pattern, analyse, slots_of
from lma_engine.linalg.rows import SparseRows, column_pairs
from lma_engine.linalg.structure import entry_rows, positions_in, ranges, structure_of, values_at
from lma_engine.model.families.base import DiscreteFamily
from lma_engine.model.model import Model
from lma_engine.model.outliers import least_squares_residuals
from lma_engine.model.terms.precisions import Precisions
from lma_engine.sampling.target.coordinates import Coordinates
from lma_engine.sampling.target.system import DataBlock, FieldBlock, System, TermsBlock
from lma_engine.space.elliptic import Elliptic

_DENSE_SHARE = 0.6  # of the rows


def lay_out(model: Model, has_row_sites: bool = False) -> tuple[System, Coordinates]:
    """With `has_row_sites`, each row's precision is its `weight` alone, whatever the hyperparameters are."""
    operator = model.operator
    basis = sp.csr_array(sp.block_diag([operator.basis, sp.eye_array(model.latent_size - model.nodes)], format="csr"))
    unknowns = basis.shape[1]
    loadings = sp.csr_array(model.loadings(model.rows) @ basis)
    sparse, dense = _sparse_and_dense_columns(model, loadings)
    # A smooth would make every row distinct, so rows are merged on their sparse columns alone.
    distinct_rows, distinct_row_of = _merge_equal_rows(loadings[:, sparse] if len(dense) else loadings)
    elliptic = Elliptic(operator)
    polynomial = operator.polynomial_structure
    k_structure = polynomial if elliptic.root is None else structure_of(elliptic.root) @ polynomial
    term_entries = _term_entries(model)

    def widened(matrix: sp.sparray) -> sp.csr_array:
        """Give a matrix on the field's coordinates empty columns for the terms."""
        matrix = sp.csr_array(matrix)
        return sp.csr_array((matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], unknowns))

    links = widened(k_structure).T @ widened(k_structure)
    if model.held_out is not None:
        unseen = structure_of(model.loadings(model.held_out) @ basis)
        links += unseen.T @ unseen
    if model.terms:
        within_terms = sp.csr_array((np.ones(len(term_entries.rows)), term_entries[:2]), links.shape)
        links = sp.csr_array(links + within_terms + within_terms.T)[sparse][:, sparse]
    links += structure_of(distinct_rows).T @ structure_of(distinct_rows)
    width = len(dense) + model.rows.design.shape[1]
    border = sp.csr_array(np.ones((width, len(sparse))))
    bordered = sp.block_array([[links, border.T], [border, np.ones((width, width))]])
    pattern = analyse(bordered, np.r_[fill_reducing_order(links), len(sparse) + np.arange(width)], pinned=width)
    sparse_order = pattern.order[: len(sparse)]
    order = np.r_[sparse[sparse_order], dense]

    def ordered(matrix: sp.sparray) -> sp.csr_array:
        return widened(matrix)[:, order].sorted_indices()

    origin, transform = _standardised_coefficients(model)
    design = np.vstack([loadings[:, dense].toarray().T, transform.T @ model.rows.design.T])
    distinct_rows = distinct_rows[:, sparse_order].sorted_indices()
    system = System(
        pattern=pattern,
        back_ends=BackEnds(pattern, bordered),
        field=_field_block(model, pattern, elliptic, ordered(k_structure), ordered),
        terms=_terms_block(model, pattern, term_entries, np.argsort(order)),
        data=_data_block(model, pattern, distinct_rows, distinct_row_of, design, (origin, transform), has_row_sites),
        work=np.zeros(pattern.size),
        row_work=np.zeros(len(model.rows)),
        other_row_work=np.zeros(len(model.rows)),
        distinct_row_work=np.zeros(distinct_rows.shape[0]),
        noise_work=np.zeros(k_structure.shape[0]),
        factorisations=0,
    )
    return system, Coordinates(ordered(basis), origin, transform, order)


def _sparse_and_dense_columns(model: Model, loadings: sp.csr_array) -> tuple[Ints, Ints]:
    """A term that loads on most rows with most of its entries, as a smooth does, is handled like the coefficients."""
    is_dense = np.zeros(loadings.shape[1], bool)
    counts = np.bincount(loadings.indices, minlength=loadings.shape[1])
    first = model.operator.shape[1]
    for term in model.terms:
        columns = slice(first, first + term.size)
        is_dense[columns] = counts[columns].mean() > _DENSE_SHARE * len(model.rows)
        first += term.size
    return np.flatnonzero(~is_dense), np.flatnonzero(is_dense)


def _field_block(
    model: Model,
    pattern: Pattern,
    elliptic: Elliptic,
    k_structure: sp.csr_array,
    ordered: Callable[[sp.sparray], sp.csr_array],
) -> FieldBlock:
    operator = model.operator
    polynomial = ordered(operator.polynomial_structure)
    root_entry, polynomial_entry, product_entry = _product_map(elliptic.root, polynomial, k_structure)
    return FieldBlock(
        rows=SparseRows(k_structure),
        pair_slots=slots_of(pattern, *column_pairs(k_structure)).astype(np.uint32),
        coefficients=np.array([values_at(polynomial, ordered(matrix)) for matrix in operator.polynomial]),
        polynomial=np.zeros(polynomial.nnz),
        root_entry=root_entry.astype(np.uint32),
        polynomial_entry=polynomial_entry.astype(np.uint32),
        product_entry=product_entry.astype(np.uint32),
        elliptic=elliptic,
        weights=operator.weights,
        noise_factor=model.noise_factor,
        floor=model.variance_floor,
        mixed=model.field.mixing is not None,
        excess_rows=operator.shape[0] - operator.shape[1],
    )


class _Entries(NamedTuple):
    rows: Ints
    columns: Ints
    values: Floats
    starts: Ints


def _term_entries(model: Model) -> _Entries:
    """Return the lower triangle of each Q_j, with the terms' entries numbered on from the field's coordinates."""
    rows = [np.zeros(0, np.int64)]
    columns = [np.zeros(0, np.int64)]
    values = [np.zeros(0)]
    first = model.operator.shape[1]
    for term in model.terms:
        for matrix in term.matrices:
            entries = sp.coo_array(matrix)
            wanted = (entries.row >= entries.col) & (entries.data != 0)
            rows.append(first + entries.row[wanted].astype(np.int64))
            columns.append(first + entries.col[wanted].astype(np.int64))
            values.append(entries.data[wanted])
        first += term.size
    starts = np.cumsum([len(each) for each in values])
    return _Entries(np.concatenate(rows), np.concatenate(columns), np.concatenate(values), starts)


def _terms_block(model: Model, pattern: Pattern, entries: _Entries, position: Ints) -> TermsBlock:
    rows, columns = position[entries.rows], position[entries.columns]
    return TermsBlock(
        precisions=Precisions(model.terms, model.scales),
        starts=entries.starts.astype(np.uint64),
        entries=entries.values,
        slots=slots_of(pattern, rows, columns).astype(np.uint32),
        rows=rows.astype(np.uint32),
        columns=columns.astype(np.uint32),
    )


def _merge_equal_rows(matrix: sp.csr_array) -> tuple[sp.csr_array, Ints]:
    """Return the distinct rows, and which of them each row is. They are told apart by a projection, and checked."""
    keys = matrix @ np.random.default_rng(0).random(matrix.shape[1])
    _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
    if len(firsts) == len(keys) or (matrix[firsts][which] != matrix).nnz:
        return matrix, np.arange(len(keys))
    return matrix[firsts], which


def _data_block(
    model: Model,
    pattern: Pattern,
    distinct_rows: sp.csr_array,
    distinct_row_of: Ints,
    design: Floats,
    standardisation: tuple[Floats, Floats],
    has_row_sites: bool,
) -> DataBlock:
    origin, transform = standardisation
    rows = model.rows
    family = model.family
    prior = model.coefficient_prior
    sparse, dense = distinct_rows.shape[1], len(design)
    first, second = column_pairs(distinct_rows)
    between_sparse, pair_entries = np.unique(first.astype(np.int64) * sparse + second, return_inverse=True)
    gram_rows, gram_columns = np.hstack(
        [
            np.divmod(np.r_[between_sparse, sparse * sparse + np.arange(dense * sparse)], max(sparse, 1)),
            sparse + np.array(np.tril_indices(dense)),
        ]
    )
    prior_root = prior.transform @ transform / prior.sd[:, None]
    base = rows.design @ origin
    information = family.information if isinstance(family, DiscreteFamily) and not has_row_sites else None
    return DataBlock(
        distinct_rows=SparseRows(distinct_rows),
        values=distinct_rows.data,
        distinct_row_of=distinct_row_of.astype(np.uint32),
        design=design,
        gram_slots=slots_of(pattern, gram_rows, gram_columns).astype(np.uint32),
        gram_rows=gram_rows,
        gram_columns=gram_columns,
        pair_entries=pair_entries.astype(np.uint32),
        base=base,
        prior_precision=prior_root.T @ prior_root,
        prior_shift=prior_root.T @ ((prior.mean - prior.transform @ origin) / prior.sd),
        target=family.empirical(rows.response, rows.size) - base,
        weight=_starting_weights(model),
        means=np.ones(len(rows) if information else 0),
        information=information,  # type: ignore[arg-type]
        family_parameters=len(family.parameters) if information else 0,
        conjugate=family.conjugate and not has_row_sites,
        nugget=not (family.conjugate or has_row_sites) and "sigma" in model.priors,
    )


def _starting_weights(model: Model) -> Floats:
    """Return each row's weight. A gross outlier at full weight would send the warm-up to a mode that fits it."""
    weights = np.ones(len(model.rows.response))
    gross = model.gross_outliers
    if gross.any():
        residuals = least_squares_residuals(model.rows.design, model.rows.response, (~gross).astype(float))
        weights[gross] = residuals[~gross].var() / residuals[gross] ** 2
    return weights


def _standardised_coefficients(model: Model) -> tuple[Floats, Floats]:
    """Return a rough estimate of β, and a transform that makes the design's columns nearly orthonormal."""
    prior = model.coefficient_prior
    linear = model.family.empirical(model.rows.response, model.rows.size)
    ordinary = ~model.gross_outliers
    scale = linear[ordinary].std() if model.family.conjugate else 1.0
    data = np.column_stack([model.rows.design, linear])[ordinary] / scale
    belief = np.column_stack([prior.transform, prior.mean]) / prior.sd[:, None]
    triangle = np.linalg.qr(np.vstack([data, belief]), mode="r")[:-1]
    inverse = scipy.linalg.solve_triangular(triangle[:, :-1], np.eye(len(triangle)))
    return inverse @ triangle[:, -1], inverse


def _product_map(root: sp.csr_array | None, polynomial: sp.csr_array, product: sp.csr_array) -> tuple[Ints, Ints, Ints]:
    if root is None:
        return np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, np.int64)
    partners = np.diff(polynomial.indptr)[root.indices]
    right = ranges(polynomial.indptr[root.indices], partners)
    rows = np.repeat(entry_rows(root), partners)
    return np.repeat(root.data - 1, partners), right, positions_in(product, rows, polynomial.indices[right])
