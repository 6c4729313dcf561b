"""The values of checked expressions. The tree is walked here, and never given to Python to run.

As in R, a comparison gives 1, 0, or a gap where it cannot be told, and those are numbers like any other.
"""

import ast
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from lma_engine.arrays import Bools
from lma_engine.data.dates import date_text, day_of
from lma_engine.data.formula.expression_syntax import RefusedError, column_of
from lma_engine.data.formula.expressions import (
    COMPARISONS,
    MATHS,
    OPERATORS,
    Expression,
    maths,
    members_of,
    plain_function,
)
from lma_engine.data.keys import canonical_key, folded_label, is_short_code
from lma_engine.data.table import TRUTH
from lma_engine.errors import listing

_ROUNDING = 1e-9  # of a spline's range


class Beyond(NamedTuple):
    """New rows that lie outside the range over which a spline was fitted."""

    term: str
    rows: Bools
    bounds: str
    extended: bool  # the spline goes on as a line; otherwise it was held at its end


@dataclass(eq=False)
class Arithmetic:
    """Computes expressions for the rows of a frame."""

    frame: pd.DataFrame
    dates: Collection[str] = ()  # the columns that hold days
    # What each call learnt from the first rows that it saw: a basis, a mean, levels. It is filled in here.
    learnt: dict[str, dict[str, Any]] = field(default_factory=dict)
    words_are_gaps: bool = False  # otherwise, a word where a number is needed is refused
    beyond: list[Beyond] = field(default_factory=list, init=False)

    def compute(self, expression: Expression) -> Any:
        """Return a column, as a Series, or the block of columns that a basis makes."""
        try:
            with np.errstate(all="ignore"):
                return self._value(expression.tree)
        except Exception as error:  # whatever pandas, or the options of formulaic's bases, can raise
            raise RefusedError(f"{expression.text} cannot be computed: {first_line(error)}") from None

    def numbers(self, value: Any) -> Any:
        if not isinstance(value, pd.Series):
            return value
        if pd.api.types.is_numeric_dtype(value):
            return value.astype(float)
        cells = value.astype(object)
        numbers = pd.to_numeric(cells, errors="coerce").astype(float).fillna(_truths(cells))
        if not self.words_are_gaps and (words := cells[numbers.isna() & cells.notna()]).size:
            raise RefusedError(f"it needs numbers, and meets {str(words.iloc[0])[:60]!r}")
        return numbers

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Name():
                return self.frame[column_of(node)]
            case ast.Constant(constant):
                return constant
            case ast.UnaryOp(sign, operand):
                return self._signed(sign, self.numbers(self._value(operand)))
            case ast.BinOp(left, sign, right):
                return self._combined(sign, self.numbers(self._value(left)), self.numbers(self._value(right)))
            case ast.Compare(left, [ast.In()], [right]):
                return self._among(left, [self._value(member) for member in members_of(right)])
            case ast.Compare(left, [sign], [right]):
                return self._compared(sign, self._value(left), self._value(right), self._uses_dates(node))
            case ast.Call():
                return self._call(node)
        raise RefusedError(f"{ast.unparse(node)} has no value")

    def _signed(self, sign: ast.unaryop, value: Any) -> Any:
        if isinstance(sign, ast.Not):
            return 1 - _as_truth(value)
        return -value if isinstance(sign, ast.USub) else value

    def _combined(self, sign: ast.operator, first: Any, second: Any) -> Any:
        if not isinstance(sign, ast.BitAnd | ast.BitOr):
            return OPERATORS[type(sign)](first, second)
        # One false side settles an "and", and one true side an "or", even if the other is missing.
        decisive = float(isinstance(sign, ast.BitOr))
        first, second = _as_truth(first), _as_truth(second)
        result = np.where((first == decisive) | (second == decisive), decisive, (first + second) / 2)
        return self._column(result) if result.ndim else result.item()

    def _among(self, left: ast.expr, members: list[Any]) -> pd.Series:
        values, of_dates = self._value(left), self._uses_dates(left)
        # The distinct values are compared, so that a long list costs little.
        distinct = pd.Series(values.dropna().unique())
        found = np.zeros(len(distinct), bool)
        for member in members:
            found |= self._compared(ast.Eq(), distinct, member, of_dates).to_numpy() == 1
        return values.isin(distinct[found]).astype(float)

    def _compared(self, sign: ast.cmpop, first: Any, second: Any, of_dates: bool) -> pd.Series:
        compare, is_equality = COMPARISONS[type(sign)], isinstance(sign, ast.Eq | ast.NotEq)
        if isinstance(first, str):
            first = _as_held(first, second, of_dates)
        if isinstance(second, str):
            second = _as_held(second, first, of_dates)
        missing = pd.isna(first) | pd.isna(second)
        if _is_words(first) and _is_words(second):
            first, second = _comparable(first, second), _comparable(second, first)
        elif is_equality:
            # A word equals no number.
            lenient = Arithmetic(self.frame, words_are_gaps=True)
            first, second = lenient.numbers(first), lenient.numbers(second)
        elif isinstance(first, str) or isinstance(second, str):
            raise RefusedError("it compares numbers with text")
        else:
            first, second = self.numbers(first), self.numbers(second)
            missing = pd.isna(first) | pd.isna(second)
        return compare(first, second).astype(float).mask(missing)

    def _call(self, node: ast.Call) -> Any:
        function, inside = plain_function(node), node.args[0]
        if function in MATHS:
            value = maths(function, *(self.numbers(self._value(argument)) for argument in node.args))
            return value + 0.0 if function in ("round", "ceil", "trunc") else value  # so that no level is named -0.0
        if function == "ifelse":
            return self._chosen(*map(self._value, node.args))
        if function in ("C", "relevel"):
            return self._factor(node)
        value = self._value(inside)
        match function:
            case "I":
                return value
            case "as_date":
                return day_of(value) if isinstance(value, str) else value
            case "is_na":
                return value.isna().astype(float)
            case "as_character":
                return value.astype(object)
            case "as_numeric" if isinstance(value.dtype, pd.CategoricalDtype):
                return (value.cat.codes + 1.0).mask(value.isna())
            case "as_numeric":
                return self.numbers(value)
        return self._transformed(function, node, self.numbers(value))

    def _chosen(self, condition: pd.Series, if_true: Any, if_false: Any) -> pd.Series:
        condition = self.numbers(condition)
        kind = object if _is_words(if_true) or _is_words(if_false) else float
        first, second = (self._column(branch).astype(kind) for branch in (if_true, if_false))
        chosen = first.where(condition != 0, second).mask(condition.isna())
        return chosen if kind is float else chosen.map(_label, na_action="ignore").astype(object)

    def _factor(self, node: ast.Call) -> pd.Series:
        inside, values = node.args[0], self._value(node.args[0])
        if _is_condition(inside):
            values = values.astype(float).map({0: False, 1: True})
        elif isinstance(inside, ast.Name) and column_of(inside) in self.dates:
            values = values.map({day: date_text(day) for day in values.dropna().unique()})
        learnt = self.learnt.setdefault(ast.unparse(node), {})
        present = list(values.astype("category").cat.remove_unused_categories().cat.categories)
        if "levels" not in learnt:
            learnt["levels"] = _levels(node, present)
        known = set(learnt["levels"])
        unseen = [level for level in present if level not in known]
        return self._column(pd.Categorical(values.astype(object), [*learnt["levels"], *unseen]))

    def _transformed(self, function: str, node: ast.Call, value: Any) -> Any:
        arguments, options = options_of(node)
        learnt = self.learnt.setdefault(ast.unparse(node), {})
        if function in ("bs", "cr") and "knots" in learnt and options.get("extrapolation", "raise") == "raise":
            low, high = learnt["lower_bound"], learnt["upper_bound"]
            outside = np.abs(value - value.clip(low, high)).to_numpy() > _ROUNDING * (high - low)
            extended = function == "cr" and "extrapolation" not in options
            if outside.any():
                shown = date_text if self._uses_dates(node) and isinstance(node.args[0], ast.Name) else "{:g}".format
                self.beyond.append(Beyond(ast.unparse(node), outside, f"{shown(low)} to {shown(high)}", extended))
            if not extended:
                value = value.clip(low, high)
        if function in ("scale", "standardize") and not (learnt or arguments or options) and _is_constant(value):
            # With no spread to divide by, it is only centred, and is then dropped as any constant column is.
            learnt.update(center=value.iloc[0], scale=None)
        result = TRANSFORMS[function](value, *arguments, **options, _state=learnt)
        is_column = not isinstance(result, Mapping) and np.ndim(result) == 1
        return self._column(np.asarray(result)) if is_column else result

    def _column(self, values: Any) -> pd.Series:
        return pd.Series(values, index=self.frame.index)

    def _uses_dates(self, node: ast.expr) -> bool:
        return any(isinstance(part, ast.Name) and column_of(part) in self.dates for part in ast.walk(node))


class ArithmeticOfVersion1(Arithmetic):
    """pandas's own operators, which runs of format version 1 used: there, + between comparisons means "or"."""

    def numbers(self, value: Any) -> Any:
        return value

    def _combined(self, sign: ast.operator, first: Any, second: Any) -> Any:
        return OPERATORS[type(sign)](first, second)

    def _compared(self, sign: ast.cmpop, first: Any, second: Any, of_dates: bool) -> pd.Series:
        return COMPARISONS[type(sign)](first, second)


def options_of(node: ast.Call) -> tuple[list[Any], dict[str, Any]]:
    """Return a call's arguments after the first, and those that it names."""
    arguments = [ast.literal_eval(argument) for argument in node.args[1:]]
    return arguments, {str(each.arg): ast.literal_eval(each.value) for each in node.keywords}


def first_line(error: Exception) -> str:
    return re.sub(r"\x1b\[[\d;]*m|[⧛⧚]", "", str(error)).strip().partition("\n")[0][:300].rstrip(".")


def _is_condition(node: ast.expr) -> bool:
    match node:
        case ast.Compare() | ast.UnaryOp(ast.Not()) | ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
            return True
        case ast.Call(ast.Name("I"), [inside]):
            return _is_condition(inside)
    return False


def _levels(node: ast.Call, present: list[Any]) -> list[Any]:
    """Return a factor's levels, in the order that its call asks for."""
    arguments, options = options_of(node)
    by_key = {canonical_key(level): level for level in present}

    def matched(wanted: Any) -> Any:
        return wanted if wanted in present else by_key.get(canonical_key(wanted), wanted)

    if plain_function(node) == "relevel":
        # In R, a number is the level's position.
        is_position = type(arguments[0]) is int and 1 <= arguments[0] <= len(present)
        first = present[arguments[0] - 1] if is_position else matched(arguments[0])
        if first not in present:
            raise RefusedError(f"there is no level {first!r}. The levels are {listing(present, 12)}")
        return [first, *(level for level in present if level != first)]
    if options.get("levels") is None:
        return present
    levels = [matched(wanted) for wanted in options["levels"]]
    if others := [level for level in present if level not in levels]:
        raise RefusedError(f"its levels leave out {listing(others)}")
    return levels


def _is_constant(value: Any) -> bool:
    return isinstance(value, pd.Series) and value.nunique(dropna=False) == 1


def _is_words(value: Any) -> bool:
    return isinstance(value, str) or (isinstance(value, pd.Series) and not pd.api.types.is_numeric_dtype(value))


def _label(cell: Any) -> str:
    return cell if isinstance(cell, str) else canonical_key(cell)


def _truths(cells: pd.Series) -> pd.Series:
    return cells.map({cell: TRUTH.get(str(cell).lower(), np.nan) for cell in cells.dropna().unique()}).astype(float)


def _as_truth(value: Any) -> Any:
    return np.abs(np.sign(value * 1.0))


def _comparable(value: Any, other: Any) -> Any:
    """Return words as plain text, unless they have an order of their own that the other side is a part of."""
    if isinstance(value, str):
        return value
    is_ordered = isinstance(value.dtype, pd.CategoricalDtype) and value.cat.ordered
    if is_ordered and isinstance(other, str) and other in value.cat.categories:
        return value
    return value.astype(object).map(_label, na_action="ignore").fillna("").astype(object)


def _as_held(text: str, column: pd.Series, of_dates: bool) -> Any:
    """Return a text in the form in which the column that it is compared with would hold it."""
    if _is_words(column):
        labels = [str(label) for label in column.dropna().unique()]
        if text in labels or is_short_code(text):
            return text
        return next((label for label in labels if folded_label(label) == folded_label(text)), text)
    if of_dates:
        if (day := day_of(text)) is None:
            raise RefusedError(f"'{text[:40]}' is not a date, or could be two. Write it as 2020-06-19")
        return day
    if text.lower() in TRUTH:
        return TRUTH[text.lower()]
    try:
        return float(text)
    except ValueError:
        return text
