"""The response as it was measured, and the Jacobian of the formula's transform of it.

log p(measured) = log p(modelled) + Σ log |d modelled / d measured|, so that y ~ x and log(y) ~ x can be compared.
"""

import ast
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.data.formula.arithmetic import Arithmetic
from lma_engine.data.formula.expression_syntax import RefusedError, column_of
from lma_engine.data.formula.expressions import SCALINGS, Expression, Variables, plain_function
from lma_engine.data.rows.dataset import Dataset
from lma_engine.data.table import Table

_DERIVATIVES: dict[str, Callable[[Floats], Floats]] = {
    "I": np.ones_like,
    "as_numeric": np.ones_like,
    "log": np.reciprocal,
    "log2": lambda x: 1 / (x * np.log(2)),
    "log10": lambda x: 1 / (x * np.log(10)),
    "log1p": lambda x: 1 / (1 + x),
    "exp": np.exp,
    "sqrt": lambda x: 0.5 / np.sqrt(x),
    "abs": np.sign,
    "sin": np.cos,
    "cos": lambda x: -np.sin(x),
}


class MeasuredResponse(NamedTuple):
    """Each array has an entry for each fitted row."""

    name: str
    values: Floats
    log_jacobians: Floats
    part: ast.expr | None = None  # of the formula's response, unless it is the whole


def measured_response(dataset: Dataset, table: Table) -> MeasuredResponse:
    """Return the innermost part of the response of which the whole is a smooth one-to-one function.

    That is y in log(y / (1 - y)), a / b in log(a / b), and the whole of round(y). A count is always as it is modelled.
    """
    formula = dataset.formula
    modelled = dataset.response[dataset.fitted]
    whole = MeasuredResponse(dataset.response_name, modelled, np.zeros(len(modelled)))
    if dataset.family.link != "identity" or isinstance(formula.left.tree, ast.Name) or np.isnan(modelled).any():
        return whole
    frame = formula.response_frame(table, [])
    rows = frame.index.get_indexer(table.frame.index[dataset.kept[dataset.fitted]])
    columns = {name for name in frame if table.find(name)}
    for part in _parts_holding_every_column(formula.left.tree, columns):
        derivative = Derivative(formula.arithmetic(frame, {}), part)
        try:
            with np.errstate(all="ignore"):
                values = derivative.value(part)[rows]
                slopes = derivative.slope(formula.left.tree)[rows]
        except (RefusedError, ValueError, TypeError):  # the part holds words
            continue
        if _is_one_to_one(values, modelled, slopes):
            name = column_of(part) if isinstance(part, ast.Name) else ast.unparse(part)
            return MeasuredResponse(name, values, np.log(np.abs(slopes)), part)
    return whole


def _operands(node: ast.AST) -> list[ast.expr]:
    children = node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
    return [child for child in children if isinstance(child, ast.expr)]


def _parts_holding_every_column(tree: ast.expr, columns: set[str]) -> list[ast.expr]:
    """Return the parts outside whose copies the tree names no column, from the innermost."""

    def has_column_outside(node: ast.expr, part: str) -> bool:
        if ast.dump(node) == part:
            return False
        if isinstance(node, ast.Name):
            return column_of(node) in columns
        return any(has_column_outside(operand, part) for operand in _operands(node))

    parts = [tree]
    while inner := [each for each in _operands(parts[0]) if has_column_outside(each, "")]:
        parts.insert(0, inner[0])
    return [part for part in parts[:-1] if not has_column_outside(tree, ast.dump(part))]


def _is_one_to_one(values: Floats, modelled: Floats, slopes: Floats) -> bool:
    if not (np.isfinite(slopes).all() and ((slopes > 0).all() or (slopes < 0).all())):
        return False
    steps = np.diff(modelled[np.argsort(values)]) * np.sign(slopes[0])
    return bool((steps >= -1e-12 * np.abs(modelled).max()).all())


class Derivative:
    """The chain rule, in one part of an expression. A step, such as round or a comparison, has the slope 0."""

    def __init__(self, arithmetic: Arithmetic, part: ast.expr) -> None:
        self._arithmetic = arithmetic
        self._part = ast.dump(part)
        self._zeros = np.zeros(len(arithmetic.frame))

    def value(self, node: ast.expr) -> Floats:
        computed: Any = self._arithmetic.compute(Expression(node, "", Variables()))
        return self._zeros + np.asarray(self._arithmetic.numbers(computed), float)

    def slope(self, node: ast.expr) -> Floats:
        if ast.dump(node) == self._part:
            return self._zeros + 1
        match node:
            case ast.UnaryOp(ast.UAdd() | ast.USub() as sign, operand):
                return self.slope(operand) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(left, sign, right):
                return self._of_operation(sign, left, right)
            case ast.Call():
                return self._of_call(node)
        return self._zeros

    def _of_operation(self, sign: ast.operator, left: ast.expr, right: ast.expr) -> Floats:
        a, b = self.value(left), self.value(right)
        da, db = self.slope(left), self.slope(right)
        match sign:
            case ast.Add():
                return da + db
            case ast.Sub():
                return da - db
            case ast.Mult():
                return da * b + a * db
            case ast.Div():
                return (da - a / b * db) / b
            case ast.Pow():
                return _chained(b * a ** (b - 1), da) + _chained(a**b * np.log(a), db)
        return self._zeros

    def _of_call(self, node: ast.Call) -> Floats:
        function = plain_function(node)
        first = node.args[0]
        if function == "ifelse":
            return np.where(self.value(first) != 0, self.slope(node.args[1]), self.slope(node.args[2]))
        if function in ("minimum", "maximum"):
            return np.where(self.value(node) == self.value(first), self.slope(first), self.slope(node.args[1]))
        if function in SCALINGS:
            return self.slope(first) * np.ptp(self.value(node)) / np.ptp(self.value(first))
        if function == "log" and len(node.args) == 2:
            logs = [ast.Call(ast.Name("log"), [argument], []) for argument in node.args]
            return self._of_operation(ast.Div(), *logs)
        if function in _DERIVATIVES:
            return _chained(_DERIVATIVES[function](self.value(first)), self.slope(first))
        return self._zeros


def _chained(outer: Floats, inner: Floats) -> Floats:
    """A constant adds nothing, even where the outer derivative does not exist."""
    return np.where(inner == 0, 0, outer * inner)
