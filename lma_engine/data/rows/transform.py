"""A formula's transform of the response, as a function that can be applied to any value, and undone."""

import ast
import copy
import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lma_engine.arrays import Bools, Floats
from lma_engine.data.formula.arithmetic import Arithmetic
from lma_engine.data.formula.evaluation import ModelFormula
from lma_engine.data.rows.measured import Derivative, MeasuredResponse
from lma_engine.data.table import Table

_VARIABLE = ast.Name("measured")
_HALVINGS = 64
_FARTHEST = 2.0**100  # times the size of the data: where the search for an end of the domain gives up


class Transform:
    """The modelled response as a function of the measured one.

    Its domain is the widest interval about the data on which it is finite and monotone: for a square root, from 0 up.
    """

    def __init__(self, formula: ModelFormula, measured: MeasuredResponse, table: Table) -> None:
        assert measured.part is not None
        self._formula = formula
        self._part = measured.part
        self._tree = _Substitution(measured.part).visit(copy.deepcopy(formula.left.tree))
        self._constants = dict.fromkeys(formula.reader.constants, math.pi)
        self._span = (float(measured.values.min()), float(measured.values.max()))
        # scale(y) learns its mean and sd from the first values that it sees, which must be the table's.
        self._learnt: dict[str, dict[str, Any]] = {}
        every = self.measured_in(table)
        self._evaluate(every[np.isfinite(every)])
        self.direction = float(np.sign(np.diff(self._evaluate(np.array(self._span)))[0]))

    def measured_in(self, table: Table) -> Floats:
        """Return the measured response of every row of a table, with NaN where it is missing."""
        frame = self._formula.response_frame(table, [])
        values = Derivative(self._formula.arithmetic(frame, {}), self._part).value(self._part)
        return pd.Series(values, frame.index).reindex(table.frame.index).to_numpy(float)

    def apply(self, measured: Floats) -> Floats:
        """Return the modelled values. One that is beyond an end of the domain is infinite."""
        low, high = self._domain
        modelled = self._evaluate(measured)
        modelled[measured < low] = -self.direction * np.inf
        modelled[measured > high] = self.direction * np.inf
        return modelled

    def undo(self, modelled: Floats) -> Floats:
        """Return the measured values. One that no measurement gives, as a negative root, is the domain's end."""
        if self.log_base is not None:
            with np.errstate(over="ignore"):
                return np.exp((modelled - self._evaluate(np.ones(1))) * math.log(self.log_base))
        # Halving on the scale of asinh gives every value the same relative precision.
        unit = 1e-12 * max(np.abs(self._span))
        wanted = self.direction * modelled.ravel()
        low, high = (np.full(len(wanted), np.arcsinh(end / unit)) for end in self._domain)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_below = self.direction * self._evaluate(unit * np.sinh(middle)) < wanted
            low = np.where(is_below, middle, low)
            high = np.where(is_below, high, middle)
        measured = unit * np.sinh(high).reshape(modelled.shape)
        is_endless = np.abs(measured) > _FARTHEST / 2 * max(np.abs(self._span))
        return np.where(np.isnan(modelled), np.nan, np.where(is_endless, np.copysign(np.inf, measured), measured))

    def log_slopes(self, measured: Floats) -> Floats:
        """Return log |d modelled / d measured|."""
        with np.errstate(all="ignore"):
            return np.log(np.abs(self._slopes(measured)))

    @cached_property
    def log_base(self) -> float | None:
        """If the transform is a logarithm, perhaps shifted, the factor that a step of 1 in it stands for."""
        low, high = self._span
        if low <= 0:
            return None
        probes = np.geomspace(low / 1000, high * 1000, 50)
        slopes = np.diff(self._evaluate(probes)) / np.diff(np.log(probes))
        if not (np.isfinite(slopes).all() and np.ptp(slopes) < 1e-9 * abs(slopes[0]) and abs(slopes[0]) > 0.01):
            return None
        return math.exp(1 / slopes.mean())

    @cached_property
    def _domain(self) -> tuple[float, float]:
        if self.log_base is not None:
            return 0.0, math.inf
        return self._end(self._span[0], -1), self._end(self._span[1], 1)

    def _end(self, start: float, outward: int) -> float:
        """Return how far the domain goes: found roughly in ever longer steps, and then in ever finer ones."""
        steps = max(np.abs(self._span)) * np.geomspace(1e-9, _FARTHEST, 2000)
        values = np.r_[start, start + outward * steps]
        for _ in range(8):
            failures = np.flatnonzero(~self._goes_on(values, outward))
            if not failures.size:
                return float(values[-1])
            values = np.linspace(values[failures[0]], values[failures[0] + 1], 200)
        return float(values[0])

    def _goes_on(self, values: Floats, outward: int) -> Bools:
        """Return, for each value after the first, whether the transform is still finite and on its way."""
        modelled = self._evaluate(values)
        with np.errstate(all="ignore"):
            is_onward = outward * self.direction * np.diff(modelled) >= 0
            return is_onward & np.isfinite(modelled[1:]) & (self.direction * self._slopes(values)[1:] > 0)

    def _evaluate(self, measured: Floats) -> Floats:
        return self._derivative(measured).value(self._tree)

    def _slopes(self, measured: Floats) -> Floats:
        # The slope of scale(y) is found from the spread of its values, so there must be two that differ.
        return self._derivative(np.r_[self._span, measured]).slope(self._tree)[2:]

    def _derivative(self, measured: Floats) -> Derivative:
        frame = pd.DataFrame({_VARIABLE.id: measured, **self._constants})
        return Derivative(Arithmetic(frame, learnt=self._learnt), _VARIABLE)


class _Substitution(ast.NodeTransformer):
    """Puts one variable in the place of each copy of a part."""

    def __init__(self, part: ast.expr) -> None:
        self._part = ast.dump(part)

    def visit(self, node: ast.AST) -> Any:
        return _VARIABLE if ast.dump(node) == self._part else self.generic_visit(node)
