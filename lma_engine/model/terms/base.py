"""What a term of the formula provides: a Gaussian vector u with the precision Q(θ) = Σ c_j(θ) Q_j, and its loadings."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Bools, Floats, Ints
from lma_engine.compiled import Record, compiled
from lma_engine.errors import InputError
from lma_engine.model.parameters import Parameter, Scales
from lma_engine.model.rows import Rows
from lma_engine.space.operator import Operator

MOST_PRODUCTS = 100_000_000  # of two loadings that share a row, summed over the rows
_LEAST_GAP = 1e-8  # of the mean gap


@dataclass(frozen=True)
class TermCall:
    """A term as the formula has it, such as s(depth, k=6) or (1 + year | lake)."""

    function: str
    number: str | None = None  # the expression of its covariate, and that covariate's key in `Rows.variables`
    group: str | None = None  # the same for its grouping factor, whose columns are joined by colons
    options: Mapping[str, float] = field(default_factory=dict)

    @property
    def group_key(self) -> str:
        """A column can be both one term's group and another's number."""
        return f"|{self.group}"


@dataclass(frozen=True, eq=False)
class Setting:
    """What a term is built from. A fold of a cross-validation has the terms of the whole."""

    rows: Rows  # all that are kept, with or without a response
    fitted: Bools
    levels: Mapping[str, Sequence[str]]  # of each grouping factor, by its key
    design_columns: Sequence[str]
    operator: Callable[[], Operator]  # of a proper field on the analysis's mesh or graph
    notes: list[str]


class Effect(NamedTuple):
    """Something of a term to report: `loadings` · u at each of its coordinates."""

    name: str
    kind: Literal["levels", "curve", "nodes"]
    variable: str  # the covariate or the group that it varies with
    coordinates: Any  # the levels' labels, the covariate's values, or the nodes' numbers
    loadings: sp.csr_array
    coefficient: str | None = None  # a design column whose coefficient is added


class Precision(Record):
    """Where a term's kernel reads its parameters, and writes its c_j and log|Q|, less a constant."""

    values: Floats
    coefficients: Floats
    log_determinant: Floats  # one number
    constants: Floats


class Term(ABC):
    """A term must be the same whenever it is built from the same rows, on any machine, since a run's draws are of u."""

    function: ClassVar[str]  # its name in a formula
    label: ClassVar[str]  # for the app's picker, which offers it for any column of numbers
    help: ClassVar[str]
    options: ClassVar[tuple[str, ...]] = ()  # the keywords that it takes, each with a number
    needs_coefficient: ClassVar[bool] = False  # whether its covariate is added to the design
    kernel: Callable[[Any], None]  # of the record that `precision` returns

    name: str
    size: int  # of u
    matrices: Sequence[sp.sparray]  # the Q_j

    def __init__(self, call: TermCall, setting: Setting) -> None:
        self.call = call
        self.build(setting)
        self.parameter_names = [parameter.name for parameter in self.parameters(Scales())]
        self._rows = setting.rows
        self._fitted = np.flatnonzero(setting.fitted)

    @cached_property
    def average_loadings(self) -> Floats:
        """Over the fitted rows."""
        return self.loadings(self._rows.take(self._fitted)).mean(axis=0)

    @abstractmethod
    def build(self, setting: Setting) -> None:
        """Set `name`, `size` and `matrices`, or refuse the data with an InputError."""

    @abstractmethod
    def parameters(self, scales: Scales) -> list[Parameter]:
        """Return the parameters, in the order in which the kernel reads them."""

    @abstractmethod
    def loadings(self, rows: Rows) -> sp.csr_array:
        """Return the matrix from u to rows that are among those that the term was built from."""

    @abstractmethod
    def effects(self) -> list[Effect]: ...

    def constants(self, scales: Scales) -> Sequence[float] | Floats:
        """Return whatever else the kernel needs."""
        return ()

    def precision(self, scales: Scales, **shared: Floats) -> Record:
        """Return the kernel's record, around the arrays of a `Precision` that it shares with its caller."""
        return Precision(**shared, constants=np.array(self.constants(scales), float))

    def extrapolate(self, rows: Rows, u: Floats, values: Mapping[str, Floats]) -> tuple[Floats, Floats | float]:
        """Return the term's mean and variance, as (draw, row), at any rows, given draws of u and of the parameters.

        The variance is zero but at a level or a time that u does not hold. Each parameter is a column.
        """
        return u @ self.loadings(rows).T, 0.0

    def predict(self, rows: Rows, u: Floats, values: Mapping[str, Floats]) -> tuple[Floats, Floats]:
        """Return the same for rows of which some may hold the term at its average."""
        if self.call.number and self.call.group:
            # Where the level is given, the covariate alone is held at its average.
            average = self.covariate(self._rows)[self._fitted].mean()
            held = {self.call.number: np.nan_to_num(self.covariate(rows), nan=average)}
            rows = replace(rows, variables={**rows.variables, **held})
        keys = [key for key in (self.call.number, self.call.group and self.call.group_key) if key]
        given = np.flatnonzero(~np.isnan([rows.variables[key] for key in keys]).any(axis=0))
        mean = np.tile((u @ self.average_loadings)[:, None], len(rows))
        variance = np.zeros_like(mean)
        if len(given):
            mean[:, given], variance[:, given] = self.extrapolate(rows.take(given), u, values)
        return mean, variance

    def covariate(self, rows: Rows) -> Floats:
        return rows.variables[str(self.call.number)]


@compiled
def _scale(precision: Precision) -> None:
    sd = precision.values[0]
    precision.coefficients[0] = 1 / sd**2
    precision.coefficients[1] = precision.constants[1]
    precision.log_determinant[0] = -2 * precision.constants[0] * math.log(sd)


class ScaledTerm(Term):
    """A term whose one parameter is an sd. The last entry of u may be a slope, with the prior of any other slope."""

    kernel = staticmethod(_scale)

    def set_structure(self, structure: sp.sparray, has_slope: bool = False) -> None:
        """Take the precision at an sd of 1, of all entries of u but the slope on a covariate of unit sd."""
        self.rank = structure.shape[0]
        slope = sp.eye_array(int(has_slope))
        self.size = self.rank + slope.shape[0]
        self.matrices = [sp.block_diag([structure, 0 * slope]), sp.block_diag([0 * structure, slope])]

    def constants(self, scales: Scales) -> Sequence[float]:
        return self.rank, scales.coefficient_sd**-2


def indicators(positions: Floats, width: int, values: Floats | None = None) -> sp.csr_array:
    """Return rows that each hold a value, or 1, at a position. A row whose position is negative is empty."""
    known = positions >= 0
    values = np.ones(len(positions)) if values is None else values
    starts = np.r_[0, np.cumsum(known)]
    return sp.csr_array((values[known], positions[known].astype(np.int64), starts), (len(positions), width))


def check_products(rows: int, loadings_in_a_row: float) -> None:
    if rows * loadings_in_a_row**2 / 2 > MOST_PRODUCTS:
        raise InputError(
            f"The formula's terms make {loadings_in_a_row:.0f} or more entries in each of {rows:,} rows, which is "
            "past the limit. Use a smaller k, fewer terms, or fewer rows."
        )


def distinct_times(values: Floats) -> Floats:
    """Return the values in order, with those that differ by rounding alone, as 0.3 and 0.1 + 0.2 do, as their least."""
    times = np.unique(values)
    gaps = np.diff(times)
    return times[np.r_[True, gaps > _LEAST_GAP * gaps.sum() / max(len(gaps), 1)]]


def positions_among(times: Floats, values: Floats) -> Ints:
    """Return where each of the values that gave these distinct times lies among them."""
    return np.searchsorted(times, values, side="right") - 1


def spread_of(values: Floats) -> float:
    """Return a covariate's sd, or its size if it is constant."""
    return float(values.std() or np.abs(values).max() or 1.0)
