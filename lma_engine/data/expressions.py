"""The Python inside a formula's calls. formulaic will run it, so only what is listed here may pass.

Each part of an expression is a column, a constant number or a block of columns. Text and lists are allowed only
where they cannot be repeated or raised to a power, so the work is bounded by the size of the table.
"""

import ast
import enum
import operator
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lma_engine.errors import suggestion

MOST_COLUMNS = 500
MATHS = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos", "minimum", "maximum")
BASES = ("poly", "bs", "cr", "cc")
_SCALINGS = ("scale", "center", "standardize")
FUNCTIONS = (*MATHS, "I", "C", *BASES, *_SCALINGS)
_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod, ast.Pow: operator.pow,
    ast.BitAnd: operator.and_, ast.BitOr: operator.or_,
}  # fmt: skip
_COMPARISONS = (ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE)
_SIZES = ("degree", "df")


class RefusedError(ValueError):
    """Its text completes a sentence about the formula."""


class _Kind(enum.Enum):
    COLUMN = enum.auto()
    BLOCK = enum.auto()  # a factor's dummies, or a basis


@dataclass
class Expression:
    names: list[str] = field(default_factory=list)  # of its columns
    in_arithmetic: set[str] = field(default_factory=set)  # those that must hold numbers
    category: str | None = None  # the column, if the whole is C(column)
    is_basis: bool = False


def checked_expression(text: str) -> Expression:
    quoted: dict[str, str] = {}

    def alias(match: re.Match[str]) -> str:
        if re.search(r"""['"\\#]""", match[1]) or re.search("""['"]""", text):
            raise RefusedError(
                f"{text} mixes backticks with quotes or backslashes. Write the column's name with no backticks, with _ "
                "for its spaces and without its signs"
            )
        quoted[name := f"_quoted{len(quoted)}_"] = match[1]
        return name

    try:
        root = ast.parse(re.sub("`([^`]*)`", alias, text).strip(), mode="eval").body
        found = Expression()
        _value(root, found, numeric=False)
    except RefusedError:
        raise
    except (SyntaxError, ValueError, TypeError, ArithmeticError, RecursionError, MemoryError):
        raise RefusedError(f"{text} is not valid arithmetic") from None
    if not found.names:
        raise RefusedError(f"{text} names no column")
    if isinstance(root, ast.Call) and ast.unparse(root.func) == "C" and isinstance(root.args[0], ast.Name):
        found.category = quoted.get(root.args[0].id, root.args[0].id)
    found.names = [quoted.get(name, name) for name in found.names]
    found.in_arithmetic = {quoted.get(name, name) for name in found.in_arithmetic}
    return found


def _value(node: ast.expr, found: Expression, numeric: bool) -> Any:
    """Return the node's kind, or its value if it is a constant."""
    match node:
        case ast.Name(name):
            found.names.append(name)
            found.in_arithmetic.update([name] * numeric)
            return _Kind.COLUMN
        case ast.Constant(int() | float() as number):
            return _bounded(number, node)
        case ast.UnaryOp(ast.UAdd() | ast.USub() as sign, operand):
            value = _operand(operand, found)
            return value if value is _Kind.COLUMN or isinstance(sign, ast.UAdd) else -value
        case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
            first, second = _operand(left, found), _operand(right, found)
            if _Kind.COLUMN in (first, second):
                return _Kind.COLUMN
            if isinstance(sign, ast.Pow):
                _bounded(float(first) ** second, node)  # Python would compute a power of whole numbers exactly
            return _bounded(_OPERATORS[type(sign)](first, second), node)
        case ast.Compare(left, [sign], [right]) if isinstance(sign, _COMPARISONS):
            sides = [side for side in (left, right) if not isinstance(getattr(side, "value", None), str)]
            if _Kind.COLUMN not in [_operand(side, found, numeric=False) for side in sides]:
                raise RefusedError(f"{ast.unparse(node)} compares no column")
            return _Kind.COLUMN
        case ast.Compare():
            raise RefusedError("a comparison must be one of == != < <= > >=. Join several as (a > 1) & (a < 2)")
        case ast.Call():
            return _call(node, found, numeric)
    raise RefusedError(
        "only arithmetic, comparisons and the listed functions are allowed. "
        "Put a column name that has dots or spaces between backticks"
    )


def _operand(node: ast.expr, found: Expression, numeric: bool = True) -> Any:
    if (value := _value(node, found, numeric)) is _Kind.BLOCK:
        raise RefusedError(f"{ast.unparse(node)} makes several columns, so it cannot be computed with. Cross it with :")
    return value


def _bounded(number: Any, node: ast.expr) -> Any:
    if isinstance(number, complex) or not abs(number) < (2**62 if isinstance(number, int) else 1e300):
        raise RefusedError(f"{ast.unparse(node)[:40]} is too large, or is no real number. Write it as 1e20 is written")
    return number


def _call(node: ast.Call, found: Expression, numeric: bool) -> Any:
    written = ast.unparse(node.func)
    function = written.removeprefix("np.") if written.removeprefix("np.") in MATHS else written
    if function not in FUNCTIONS:
        raise RefusedError(f"the function {written} is not allowed. {suggestion(written, FUNCTIONS)[:-1]}")
    if function in MATHS:
        # numpy takes a further argument as the place for its result, so log(a, b) would overwrite b.
        if node.keywords or len(node.args) != getattr(np, function).nin:
            raise RefusedError(f"{function} takes {'two values' if getattr(np, function).nin == 2 else 'one value'}")
        values = [_operand(argument, found) for argument in node.args]
        with np.errstate(all="ignore"):
            return _Kind.COLUMN if _Kind.COLUMN in values else _bounded(getattr(np, function)(*values).item(), node)
    if not node.args:
        raise RefusedError(f"{function} needs a column, as in {function}(depth)")
    options = [(None, each) for each in node.args[1:]] + [(each.arg or "**", each.value) for each in node.keywords]
    for key, option in options:
        _check_option(function, key, option)
    if function == "I":
        return _value(node.args[0], found, numeric)
    value = (_value if function in _SCALINGS else _operand)(node.args[0], found, function != "C")
    if not isinstance(value, _Kind):
        raise RefusedError(f"{function} needs a column, as in {function}(depth)")
    found.is_basis |= function in BASES
    return value if function in _SCALINGS else _Kind.BLOCK


def _check_option(function: str, key: str | None, option: ast.expr) -> None:
    try:
        value = ast.literal_eval(option)
    except ValueError:
        raise RefusedError(f"the options of {function} must be plain numbers, text or lists of those") from None
    if key and not key[0].isalpha():
        raise RefusedError(f"{function} has no option {key}")
    size = len(value) if isinstance(value, list | tuple) else value if key in (None, *_SIZES) else 0
    if function not in _SCALINGS and isinstance(size, int | float) and abs(size) > MOST_COLUMNS:
        raise RefusedError(f"{function} asks for more than {MOST_COLUMNS} columns, which is the limit")
