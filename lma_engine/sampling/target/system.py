"""A model laid out for compiled code: one ordering, one pattern, and index maps into it.

The unknowns x are the main field's free coordinates and the terms' entries, in elimination order, and then standardised
coefficients b. Their precision is P = blockdiag(K'V⁻¹K, Q_1, Q_2, …, Q_b) + B'WB, with B = [A A_1 A_2 … X].
"""

from lma_engine.arrays import Floats, Indices, Matrix, Offsets
from lma_engine.compiled import Record, Variable
from lma_engine.linalg.cholmod import BackEnds
from lma_engine.linalg.pattern import Pattern
from lma_engine.linalg.rows import SparseRows
from lma_engine.model.families.base import Information
from lma_engine.model.terms.precisions import Precisions
from lma_engine.space.elliptic import Elliptic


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
    excess_rows: int  # of K, over its columns


class TermsBlock(Record):
    """The lower triangles of every term's Q_j, end to end."""

    precisions: Precisions
    starts: Offsets  # of each Q_j's entries
    entries: Floats
    slots: Indices  # where they lie in P
    rows: Indices  # and their row and column
    columns: Indices


class DataBlock(Record):
    """The rows, as Gaussian observations `target` of Bx.

    In a conjugate family their precisions are weight/σ². Otherwise they are a surrogate's: `weight`, times the Fisher
    information at `means` where the family has parameters. The sampler rewrites all three arrays.
    """

    distinct_rows: SparseRows  # of B's sparse columns
    values: Floats
    distinct_row_of: Indices  # each row's
    design: Matrix  # B's dense columns, as (column, row): those of any dense terms, and then the coefficients'
    # B'WB is kept compactly: its entries between sparse columns, between dense and sparse, and between dense columns.
    gram_slots: Indices  # where they lie in P
    gram_rows: Indices  # and their row and column
    gram_columns: Indices
    pair_entries: Indices  # the entry to which each pair in a distinct row adds
    base: Floats  # the part of the predictor that is taken out beforehand, so that sums of squares stay small
    prior_precision: Matrix  # Q_b
    prior_shift: Floats  # Q_b m_b
    target: Floats
    weight: Floats
    means: Floats
    information: Information
    family_parameters: int  # how many the precisions depend on
    conjugate: bool
    nugget: bool  # a latent value for each row


class System(Record):
    pattern: Pattern
    back_ends: BackEnds
    field: FieldBlock
    terms: TermsBlock
    data: DataBlock
    work: Floats
    row_work: Floats
    other_row_work: Floats
    distinct_row_work: Floats
    noise_work: Floats
    factorisations: Variable[int]  # of P so far: a measure of work that no machine changes
