"""The check of an expression's syntax tree. Analysis files get passed around, so only what is listed here may pass.

Each part of an expression is a column, a constant number or a block of columns. Text and lists are allowed only
where they cannot be repeated or raised to a power, so the work is bounded by the size of the table.
"""

import ast
import contextlib
import enum
import operator
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lma_engine.data.dates import day_of
from lma_engine.data.formula.expression_syntax import RefusedError, column_of
from lma_engine.data.formula.r_spellings import SPECIAL_TERMS, function_of
from lma_engine.data.keys import as_in_formula
from lma_engine.errors import suggestion

MOST_COLUMNS = 500
MATHS = (
    *("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos"),
    *("minimum", "maximum", "round", "floor", "ceil", "trunc"),
)
BASES = ("poly", "bs", "cr", "cc")
SCALINGS = ("scale", "center", "standardize")
_CONVERSIONS = ("as_numeric", "as_character", "as_date", "is_na")
FUNCTIONS = (*MATHS, "I", "C", "relevel", "ifelse", *BASES, *SCALINGS, *_CONVERSIONS)
OPERATORS: dict[type, Any] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod, ast.Pow: operator.pow,
    ast.BitAnd: operator.and_, ast.BitOr: operator.or_,
}  # fmt: skip
COMPARISONS: dict[type, Any] = {
    ast.Eq: operator.eq, ast.NotEq: operator.ne,
    ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge,
}  # fmt: skip
_SIZES = ("degree", "df")
_MOST_DIGITS = 15


class _Kind(enum.Enum):
    COLUMN = enum.auto()
    BLOCK = enum.auto()  # a factor's dummies, or a basis


@dataclass
class Variables:
    """The columns that expressions use, as they spell them, and what they ask of each."""

    names: list[str] = field(default_factory=list)
    categories: set[str] = field(default_factory=set)  # those that stand alone inside C()
    as_values: set[str] = field(default_factory=set)  # those that appear in any other way
    computed_with: set[str] = field(default_factory=set)  # of these, those inside a call
    in_arithmetic: set[str] = field(default_factory=set)  # of these, those that must hold numbers
    date_formats: dict[str, str | None] = field(default_factory=dict)  # for those inside as_date()

    @classmethod
    def of(cls, expressions: Iterable["Expression"]) -> "Variables":
        joined = cls()
        for each in (expression.variables for expression in expressions):
            joined.names += [name for name in each.names if name not in joined.names]
            joined.categories |= each.categories
            joined.as_values |= each.as_values
            joined.computed_with |= each.computed_with
            joined.in_arithmetic |= each.in_arithmetic
            joined.date_formats |= each.date_formats
        return joined


@dataclass(frozen=True, eq=False)
class Expression:
    """A tree that has passed the check."""

    tree: ast.expr
    text: str  # which names its term
    variables: Variables
    is_basis: bool = False  # it makes several numeric columns, as poly(depth, 2) does


def column_expression(name: str) -> Expression:
    return Expression(ast.Name(as_in_formula(name)), name, Variables([name], as_values={name}))


def checked_expression(
    tree: ast.expr, *, numeric: bool = False, may_be_constant: bool = False, sees_gaps: bool = False
) -> Expression:
    """`numeric` asks for one column of numbers. `sees_gaps` is for an expression of rows with missing values too."""
    if isinstance(tree, ast.Name) and not numeric:
        return column_expression(column_of(tree))
    text = column_of(tree) if isinstance(tree, ast.Name) else ast.unparse(tree)
    checker = _Checker(sees_gaps)
    if numeric:
        checker.operand(tree)
    else:
        checker.value(tree, numeric=False)
    if not (checker.found.names or may_be_constant):
        raise RefusedError(f"{text} names no column")
    return Expression(tree, text, checker.found, checker.has_basis)


@contextlib.contextmanager
def refusing_invalid(text: str) -> Iterator[None]:
    """Turn whatever goes wrong while an expression is parsed and checked into a refusal."""
    try:
        yield
    except RefusedError:
        raise
    except (SyntaxError, ValueError, TypeError, ArithmeticError, RecursionError, MemoryError):
        raise RefusedError(f"{text.strip()[:200]} is not valid arithmetic") from None


def maths(function: str, *values: Any) -> Any:
    if function == "log" and len(values) == 2:
        return np.log(values[0]) / np.log(values[1])
    if function == "round" and len(values) == 2:
        return np.round(values[0], int(values[1]))
    return getattr(np, function)(*values)


def plain_function(node: ast.expr) -> str:
    """Return the name of the function that a node calls, with np.log as log."""
    written = function_of(node) or ""
    return written.removeprefix("np.") if written.removeprefix("np.") in MATHS else written


def _is_text(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


class _Checker:
    def __init__(self, sees_gaps: bool) -> None:
        self.found = Variables()
        self.has_basis = False
        self._sees_gaps = sees_gaps

    def value(self, node: ast.expr, numeric: bool) -> Any:
        """Return the node's kind, or its value if it is a constant."""
        match node:
            case ast.Name():
                name = self._use(node)
                self.found.as_values.add(name)
                self.found.computed_with.add(name)
                if numeric:
                    self.found.in_arithmetic.add(name)
                return _Kind.COLUMN
            case ast.Constant(int() | float() as number):
                return _bounded(number, node)
            case ast.UnaryOp(ast.UAdd() | ast.USub() | ast.Not() as sign, operand):
                value = self.operand(operand)
                if value is _Kind.COLUMN or isinstance(sign, ast.UAdd):
                    return value
                return -value if isinstance(sign, ast.USub) else not value
            case ast.BinOp(left, sign, right) if type(sign) in OPERATORS:
                first, second = self.operand(left), self.operand(right)
                if _Kind.COLUMN in (first, second):
                    return _Kind.COLUMN
                if isinstance(sign, ast.Pow):
                    _bounded(float(first) ** second, node)  # Python would compute a power of whole numbers exactly
                return _bounded(OPERATORS[type(sign)](first, second), node)
            case ast.Compare(left, [ast.In()], [right]):
                for member in members_of(right):
                    if not _is_text(member) and self.operand(member) is _Kind.COLUMN:
                        raise RefusedError("%in% takes a list of plain numbers or text, as in kind %in% c('a', 'b')")
                return self._compared(node, [left])
            case ast.Compare(left, [sign], [right]) if type(sign) in COMPARISONS:
                return self._compared(node, [left, right])
            case ast.Call():
                return self._call(node, numeric)
        raise RefusedError(
            "only arithmetic, comparisons and the listed functions are allowed. "
            "Put a column name that has spaces or signs between backticks, and not between quotes"
        )

    def operand(self, node: ast.expr, numeric: bool = True) -> Any:
        if (value := self.value(node, numeric)) is _Kind.BLOCK:
            raise RefusedError(
                f"{ast.unparse(node)} makes several columns, so it cannot be computed with. Cross it with :"
            )
        return value

    def _use(self, node: ast.Name) -> str:
        name = column_of(node)
        if name not in self.found.names:
            self.found.names.append(name)
        return name

    def _compared(self, node: ast.expr, sides: list[ast.expr]) -> _Kind:
        if _Kind.COLUMN not in [self.operand(side, numeric=False) for side in sides if not _is_text(side)]:
            raise RefusedError(
                f"{ast.unparse(node)} compares no column. Put a column's name between backticks, and not between quotes"
            )
        return _Kind.COLUMN

    def _call(self, node: ast.Call, numeric: bool) -> Any:
        function = plain_function(node)
        if function in SPECIAL_TERMS:
            raise RefusedError(
                f"{function}() is out of place. Write y ~ x + offset(log(e)), cbind(k, n - k) ~ x, or k | trials(n) ~ x"
            )
        if function not in FUNCTIONS:
            raise RefusedError(f"the function {function} is not allowed. {suggestion(function, FUNCTIONS)[:-1]}")
        if function in MATHS:
            return self._maths(function, node)
        if function == "ifelse":
            return self._choice(node, numeric)
        if not node.args:
            raise _needs_column(function)
        if function == "as_date":
            return self._date(node)
        if function in _CONVERSIONS:
            return self._conversion(function, node, numeric)
        options = [(None, each) for each in node.args[1:]] + [(each.arg or "**", each.value) for each in node.keywords]
        for key, option in options:
            _check_option(function, key, option)
        if function == "I":
            return self.value(node.args[0], numeric)
        if function in ("C", "relevel"):
            return self._factor(function, node)
        value = self.value(node.args[0], True) if function in SCALINGS else self.operand(node.args[0])
        if not isinstance(value, _Kind):
            raise _needs_column(function)
        self.has_basis |= function in BASES
        return value if function in SCALINGS else _Kind.BLOCK

    def _maths(self, function: str, node: ast.Call) -> Any:
        # numpy takes a further argument as the place for its result, so exp(a, b) would overwrite b.
        if function in ("minimum", "maximum"):
            counts, wanted = (2, 2), "two values"
        elif function in ("log", "round"):
            counts = (1, 2)
            wanted = f"one value, and perhaps {'a base' if function == 'log' else 'digits'}"
        else:
            counts, wanted = (1, 1), "one value"
        if node.keywords or len(node.args) not in counts:
            raise RefusedError(f"{function} takes {wanted}")
        values = [self.operand(argument) for argument in node.args]
        if function == "round" and values[1:] and values[1] not in range(-_MOST_DIGITS, _MOST_DIGITS + 1):
            raise RefusedError(f"the digits of round must be a whole number, of {_MOST_DIGITS} at most")
        if _Kind.COLUMN in values:
            return _Kind.COLUMN
        with np.errstate(all="ignore"):
            return _bounded(maths(function, *values).item(), node)

    def _choice(self, node: ast.Call, numeric: bool) -> _Kind:
        if node.keywords or len(node.args) != 3 or self.operand(node.args[0]) is not _Kind.COLUMN:
            raise RefusedError("ifelse takes a condition on a column, and two values, as in ifelse(depth > 5, 1, 0)")
        for branch in node.args[1:]:
            if numeric or not _is_text(branch):
                self.operand(branch, numeric)
        return _Kind.COLUMN

    def _factor(self, function: str, node: ast.Call) -> _Kind:
        if function == "relevel" and (node.keywords or len(node.args) != 2):
            raise RefusedError("relevel takes a column and its first level, as in relevel(kind, ref = 'bog')")
        inside = node.args[0]
        if isinstance(inside, ast.Name):
            self.found.categories.add(self._use(inside))
            return _Kind.BLOCK
        if plain_function(inside) in ("C", "relevel"):
            return self.value(inside, numeric=False)
        if self.operand(inside, numeric=False) is not _Kind.COLUMN:
            raise _needs_column(function)
        return _Kind.BLOCK

    def _date(self, node: ast.Call) -> Any:
        match node.args, node.keywords:
            case [ast.Constant(str() as text)], []:
                if (day := day_of(text)) is None:
                    raise RefusedError(f"'{text[:40]}' is not a date, or could be two. Write it as 2020-06-19")
                return day
            case [ast.Name() as column], []:
                self.found.date_formats.setdefault(column_of(column), None)
            case [ast.Name() as column, ast.Constant(str() as pattern)], [] if "%" in pattern:
                self.found.date_formats[column_of(column)] = pattern
            case _:
                raise RefusedError("as.Date takes a column, and perhaps its format, as in as.Date(day, '%d/%m/%Y')")
        return self.value(node.args[0], numeric=False)

    def _conversion(self, function: str, node: ast.Call, numeric: bool) -> Any:
        if node.keywords or len(node.args) != 1:
            raise RefusedError(f"{function} takes one value")
        if function == "is_na" and not self._sees_gaps:
            raise RefusedError("is.na has nothing to find, since a row with a missing value is not fitted. Remove it")
        inside = node.args[0]
        if function == "as_numeric" and plain_function(inside) in ("C", "relevel"):
            self.value(inside, numeric=False)
        elif self.operand(inside, numeric and function == "as_character") is not _Kind.COLUMN:
            raise _needs_column(function)
        return _Kind.COLUMN


def members_of(node: ast.expr) -> list[ast.expr]:
    """Return what stands on the right of %in%, which R lets be a single value."""
    return node.elts if isinstance(node, ast.List | ast.Tuple) else [node]


def _needs_column(function: str) -> RefusedError:
    return RefusedError(f"{function} needs a column, as in {function}(depth)")


def _bounded(number: Any, node: ast.expr) -> Any:
    if isinstance(number, complex) or not abs(number) < (2**62 if isinstance(number, int) else 1e300):
        raise RefusedError(f"{ast.unparse(node)[:40]} is too large, or is no real number. Write it as 1e20 is written")
    return number


def _check_option(function: str, key: str | None, option: ast.expr) -> None:
    try:
        value = ast.literal_eval(option)
    except ValueError:
        raise RefusedError(f"the options of {function} must be plain numbers, text or lists of those") from None
    if key and not key[0].isalpha():
        raise RefusedError(f"{function} has no option {key}")
    size = len(value) if isinstance(value, list | tuple) else value if key in (None, *_SIZES) else 0
    if function not in (*SCALINGS, "relevel") and isinstance(size, int | float) and abs(size) > MOST_COLUMNS:
        raise RefusedError(f"{function} asks for more than {MOST_COLUMNS} columns, which is the limit")
