"""A model laid out for compiled code: one ordering, one pattern, and index maps into it.

The unknowns are x = (u, b): the field's free coordinates in elimination order, then standardised
coefficients. Their precision is P = blockdiag(K'V⁻¹K, Q_b) + B'WB, with B = [A X].
"""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from lma_engine.arrays import Floats, Indices, Ints
from lma_engine.compiled import Record
from lma_engine.linalg.ordering import minimum_degree_order
from lma_engine.linalg.pattern import Pattern, analyse, entry_columns, values_on
from lma_engine.linalg.rows import SparseRows, ranges, sparse_rows
from lma_engine.linalg.structure import entry_rows, positions_in, structure_of, values_at
from lma_engine.model.model import Model
from lma_engine.sampling.sampler import Coordinates
from lma_engine.space.operator import Operator


class Elliptic(Record):
    """L = κ² mass + stiffness, on its own factor's pattern."""

    pattern: Pattern
    mass: Floats
    stiffness: Floats
    factor: Floats
    power: int


class FieldPart(Record):
    """K(κ), and the law of its noise."""

    rows: SparseRows
    terms: Floats  # (degree, entries): a polynomial in κ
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


class DataPart(Record):
    """The rows, as Gaussian observations `target` of Bx with precisions `weight`.

    Under the identity link the precisions are weight/σ². Otherwise they are a surrogate, and are
    weight/(1 + damping/dispersion). The sampler rewrites all three arrays.
    """

    rows: SparseRows
    values: Floats
    design: Floats
    base: Floats  # the part of the predictor that is taken out beforehand, so that sums of squares stay small
    prior_precision: Floats
    prior_shift: Floats  # Q_b m_b
    target: Floats
    weight: Floats
    damping: Floats
    identity: bool
    nugget: bool  # a latent value for each row


class System(Record):
    pattern: Pattern
    field: FieldPart
    data: DataPart
    work: Floats
    row_work: Floats
    noise_work: Floats


def lay_out(model: Model) -> tuple[System, Coordinates]:
    operator, (rows, terms) = model.operator, model.design.shape
    elliptic, root = _elliptic(operator)
    polynomial = operator.polynomial_structure
    noise = polynomial if root is None else structure_of(root) @ polynomial
    projection = sp.csr_array(model.projection @ operator.basis)
    links = noise.T @ noise + structure_of(projection).T @ structure_of(projection)
    if model.held_out:
        unseen = structure_of(model.held_out.projection @ operator.basis)
        links += unseen.T @ unseen
    order = minimum_degree_order(links)

    def ordered(matrix: sp.sparray) -> sp.csr_array:
        return sp.csr_array(matrix)[:, order].sorted_indices()

    border = sp.csr_array(np.ones((terms, len(order))))
    pattern = analyse(sp.block_array([[ordered(links)[order], border.T], [border, np.ones((terms, terms))]]))
    polynomial, noise, projection = ordered(polynomial), ordered(noise), ordered(projection)
    root_entry, polynomial_entry, product_entry = _product_map(root, polynomial, noise)
    field = FieldPart(
        rows=sparse_rows(noise, pattern),
        terms=np.array([values_at(polynomial, ordered(term)) for term in operator.terms]),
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
    prior = model.coefficient_prior
    prior_root = prior.transform @ transform / prior.sd[:, None]
    base, identity = model.design @ origin, model.family.link == "identity"
    data = DataPart(
        rows=sparse_rows(projection, pattern),
        values=projection.data,
        design=model.design @ transform,
        base=base,
        prior_precision=prior_root.T @ prior_root,
        prior_shift=prior_root.T @ ((prior.mean - prior.transform @ origin) / prior.sd),
        target=model.family.empirical(model.response, model.size) - base,
        weight=np.ones(rows),
        damping=np.zeros(rows),
        identity=identity,
        nugget=not identity and "sigma" in model.priors,
    )
    system = System(
        pattern=pattern,
        field=field,
        data=data,
        work=np.zeros(2 * max(pattern.size, elliptic.pattern.size)),
        row_work=np.zeros(rows),
        noise_work=np.zeros(noise.shape[0]),
    )
    return system, Coordinates(ordered(operator.basis), origin, transform, order)


def _standardised_coefficients(model: Model) -> tuple[Floats, Floats]:
    """Return a rough estimate of β, and a transform that makes the design's columns nearly orthonormal."""
    prior, linear = model.coefficient_prior, model.family.empirical(model.response, model.size)
    scale = linear.std() if model.family.link == "identity" else 1.0
    data = np.column_stack([model.design, linear]) / scale
    belief = np.column_stack([prior.transform, prior.mean]) / prior.sd[:, None]
    triangle = np.linalg.qr(np.vstack([data, belief]), mode="r")[:-1]
    inverse = scipy.linalg.solve_triangular(triangle[:, :-1], np.eye(len(triangle)))
    return inverse @ triangle[:, -1], inverse


def _elliptic(operator: Operator) -> tuple[Elliptic, sp.csr_array | None]:
    """Lay out L. Where K needs its root D, also return the slot of each entry of D, counted from 1."""
    order = minimum_degree_order(operator.stiffness) if operator.root_order is None else operator.root_order
    stiffness = operator.stiffness[order][:, order]
    pattern = analyse(stiffness)
    elliptic = Elliptic(
        pattern=pattern,
        mass=values_on(pattern, sp.diags_array(operator.mass[order])),
        stiffness=values_on(pattern, stiffness),
        factor=np.zeros(len(pattern.rows)),
        power=operator.power,
    )
    if operator.root_order is None:
        return elliptic, None
    entries = (order[entry_columns(pattern)], order[pattern.rows])
    return elliptic, sp.csr_array((np.arange(len(pattern.rows)) + 1, entries), shape=stiffness.shape)


def _product_map(root: sp.csr_array | None, polynomial: sp.csr_array, product: sp.csr_array) -> tuple[Ints, Ints, Ints]:
    if root is None:
        return np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, np.int64)
    partners = np.diff(polynomial.indptr)[root.indices]
    right = ranges(polynomial.indptr[root.indices], partners)
    rows = np.repeat(entry_rows(root), partners)
    return np.repeat(root.data - 1, partners), right, positions_in(product, rows, polynomial.indices[right])
