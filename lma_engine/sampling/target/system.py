"""A model laid out for compiled code: one ordering, one pattern, and index maps into it.

The unknowns are x = (u, b): the field's free coordinates in elimination order, then standardised
coefficients. Their precision is P = blockdiag(K'V⁻¹K, Q_b) + B'WB, with B = [A X].
"""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from lma_engine.arrays import Floats, Indices, Ints, Matrix
from lma_engine.compiled import Record
from lma_engine.linalg.cholmod import BackEnds
from lma_engine.linalg.ordering import fill_reducing_order
from lma_engine.linalg.pattern import Pattern, analyse, slots_of
from lma_engine.linalg.rows import SparseRows, column_pairs
from lma_engine.linalg.structure import entry_rows, positions_in, ranges, structure_of, values_at
from lma_engine.model.model import Model
from lma_engine.model.outliers import least_squares_residuals
from lma_engine.sampling.target.coordinates import Coordinates
from lma_engine.sampling.target.elliptic import Elliptic


class FieldBlock(Record):
    """K(κ), and the law of its noise."""

    rows: SparseRows
    pair_slots: Indices
    coefficients: Matrix  # (degree, entries): a polynomial in κ
    polynomial: Floats  # room for its value
    # Where K = D · polynomial, each product of an entry of D and one of the polynomial goes to an entry of K.
    root_entry: Indices
    polynomial_entry: Indices
    product_entry: Indices
    elliptic: Elliptic
    weights: Floats
    noise_factor: float
    floor: float
    mixed: bool


class DataBlock(Record):
    """The rows, as Gaussian observations `target` of Bx with precisions `weight`.

    Under the identity link the precisions are weight/σ². Otherwise they are a surrogate, and are
    weight/(1 + damping/dispersion). The sampler rewrites all three arrays.
    """

    distinct_rows: SparseRows  # the distinct rows of A
    values: Floats
    distinct_row_of: Indices  # each row's
    design: Matrix  # as (term, row)
    # B'WB is kept compactly: its entries between nodes, then between each term and each node, then between terms.
    gram_slots: Indices  # where they lie in P
    gram_rows: Indices  # and their row and column
    gram_columns: Indices
    pair_entries: Indices  # the entry to which each pair of a site's nodes adds
    base: Floats  # the part of the predictor that is taken out beforehand, so that sums of squares stay small
    prior_precision: Matrix
    prior_shift: Floats  # Q_b m_b
    target: Floats
    weight: Floats
    damping: Floats
    identity: bool
    nugget: bool  # a latent value for each row


class System(Record):
    pattern: Pattern
    back_ends: BackEnds
    field: FieldBlock
    data: DataBlock
    work: Floats
    row_work: Floats
    other_row_work: Floats
    distinct_row_work: Floats
    noise_work: Floats


def lay_out(model: Model) -> tuple[System, Coordinates]:
    operator = model.operator
    (rows, terms) = model.design.shape
    nodes = model.operator.shape[1]
    elliptic = Elliptic(operator)
    polynomial = operator.polynomial_structure
    noise = polynomial if elliptic.root is None else structure_of(elliptic.root) @ polynomial
    distinct_rows, distinct_row_of = _merge_equal_rows(sp.csr_array(model.projection @ operator.basis))
    links = noise.T @ noise + structure_of(distinct_rows).T @ structure_of(distinct_rows)
    if model.held_out:
        unseen = structure_of(model.held_out.projection @ operator.basis)
        links += unseen.T @ unseen
    border = sp.csr_array(np.ones((terms, nodes)))
    bordered = sp.block_array([[links, border.T], [border, np.ones((terms, terms))]])
    pattern = analyse(bordered, np.r_[fill_reducing_order(links), nodes : nodes + terms], pinned=terms)
    order = pattern.order[:nodes]

    def ordered(matrix: sp.sparray) -> sp.csr_array:
        return sp.csr_array(matrix)[:, order].sorted_indices()

    polynomial = ordered(polynomial)
    noise = ordered(noise)
    root_entry, polynomial_entry, product_entry = _product_map(elliptic.root, polynomial, noise)
    field = FieldBlock(
        rows=SparseRows(noise),
        pair_slots=slots_of(pattern, *column_pairs(noise)).astype(np.uint32),
        coefficients=np.array([values_at(polynomial, ordered(term)) for term in operator.polynomial]),
        polynomial=np.zeros(polynomial.nnz),
        root_entry=root_entry.astype(np.uint32),
        polynomial_entry=polynomial_entry.astype(np.uint32),
        product_entry=product_entry.astype(np.uint32),
        elliptic=elliptic,
        weights=operator.weights,
        noise_factor=model.noise_factor,
        floor=model.variance_floor,
        mixed=model.field.mixing is not None,
    )
    origin, transform = _standardised_coefficients(model)
    system = System(
        pattern=pattern,
        back_ends=BackEnds(pattern, bordered),
        field=field,
        data=_data_block(model, pattern, ordered(distinct_rows), distinct_row_of, origin, transform),
        work=np.zeros(pattern.size),
        row_work=np.zeros(rows),
        other_row_work=np.zeros(rows),
        distinct_row_work=np.zeros(distinct_rows.shape[0]),
        noise_work=np.zeros(noise.shape[0]),
    )
    return system, Coordinates(ordered(operator.basis), origin, transform, order)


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
    origin: Floats,
    transform: Floats,
) -> DataBlock:
    (rows, terms) = model.design.shape
    nodes = distinct_rows.shape[1]
    prior = model.coefficient_prior
    first, second = column_pairs(distinct_rows)
    between_nodes, pair_entries = np.unique(first.astype(np.int64) * nodes + second, return_inverse=True)
    gram_rows, gram_columns = np.hstack(
        [
            np.divmod(np.r_[between_nodes, nodes * nodes + np.arange(terms * nodes)], max(nodes, 1)),
            nodes + np.array(np.tril_indices(terms)),
        ]
    )
    prior_root = prior.transform @ transform / prior.sd[:, None]
    base = model.design @ origin
    identity = model.family.link == "identity"
    return DataBlock(
        distinct_rows=SparseRows(distinct_rows),
        values=distinct_rows.data,
        distinct_row_of=distinct_row_of.astype(np.uint32),
        design=transform.T @ model.design.T,
        gram_slots=slots_of(pattern, gram_rows, gram_columns).astype(np.uint32),
        gram_rows=gram_rows,
        gram_columns=gram_columns,
        pair_entries=pair_entries.astype(np.uint32),
        base=base,
        prior_precision=prior_root.T @ prior_root,
        prior_shift=prior_root.T @ ((prior.mean - prior.transform @ origin) / prior.sd),
        target=model.family.empirical(model.response, model.size) - base,
        weight=_starting_weights(model),
        damping=np.zeros(rows),
        identity=identity,
        nugget=not identity and "sigma" in model.priors,
    )


def _starting_weights(model: Model) -> Floats:
    """Return each row's weight. A gross outlier at full weight would send the warm-up to a mode that fits it."""
    weights = np.ones(len(model.response))
    gross = model.gross_outliers
    if gross.any():
        residuals = least_squares_residuals(model.design, model.response, (~gross).astype(float))
        weights[gross] = residuals[~gross].var() / residuals[gross] ** 2
    return weights


def _standardised_coefficients(model: Model) -> tuple[Floats, Floats]:
    """Return a rough estimate of β, and a transform that makes the design's columns nearly orthonormal."""
    prior = model.coefficient_prior
    linear = model.family.empirical(model.response, model.size)
    ordinary = ~model.gross_outliers
    scale = linear[ordinary].std() if model.family.link == "identity" else 1.0
    data = np.column_stack([model.design, linear])[ordinary] / scale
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
