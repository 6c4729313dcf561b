"""The terms of a formula that are no columns of the design: groups in lme4's notation, and calls such as s(x)."""

import ast
from collections.abc import Iterator
from typing import NamedTuple

from lma_engine.data.formula.expression_syntax import RefusedError, column_of, parse_expression, tokens_of
from lma_engine.data.formula.expressions import BASES, Expression, checked_expression, refusing_invalid
from lma_engine.data.formula.r_spellings import arguments_of, call_of, function_of, translated
from lma_engine.errors import listing
from lma_engine.model.terms import TERMS
from lma_engine.model.terms.base import TermCall
from lma_engine.model.terms.groups import CorrelatedEffects, GroupEffect
from lma_engine.model.terms.smooth import Smooth

MOST_TERMS = 30
_MOST_NESTED = 6
# For mgcv's options, and for its kinds of basis.
_IN_PLACE_OF = {
    "by": "For a curve that differs between groups, add a slope for each, as in (0 + {x} | lake)",
    "bs": "Leave it out: s({x}) is a penalised cubic spline",
    "cc": "For a cyclic curve, give its period, as in s({x}, period=12)",
    "cp": "For a cyclic curve, give its period, as in s({x}, period=12)",
    "re": "For a group effect, write (1 | {x})",
    "fs": "For a curve that differs between groups, add a slope for each, as in (0 + {x} | lake)",
    "fx": "For a curve with no penalty, write cr({x}, df=4)",
    "sp": "To set the smoothness, fix s({x}).sd under [priors]",
}
_DEPTH = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}


class TermSyntax(NamedTuple):
    call: TermCall
    number: Expression | None
    group: tuple[str, ...] = ()  # its columns


def split_terms(right: str) -> tuple[str, list[TermSyntax]]:
    """Return a formula's right side without its terms, and those terms."""
    rest, terms = "", list[TermSyntax]()
    for sign, typed in _summands(right):
        with refusing_invalid(typed):
            found = _read_group(typed) or _read_call(typed)
        if not found:
            rest += sign + typed
        elif sign == "-":
            raise RefusedError(f"{typed.strip()} cannot be subtracted. Leave it out")
        for term in found:
            if term.number and TERMS[term.call.function].needs_coefficient:
                rest += f" + {ast.unparse(term.number.tree)}"
        terms += found
        if len(terms) > MOST_TERMS:
            raise RefusedError(f"there are over {MOST_TERMS} groups, smooths and other such terms, which is the limit")
    if not terms:
        return right, []
    rest = rest.strip().removeprefix("+")
    if "".join(rest.split()) in ("0", "-1"):
        raise RefusedError("groups, smooths and other such terms need an intercept or a covariate beside them")
    return f"1 {rest}" if not rest or rest.startswith("-") else rest, terms


def _summands(text: str) -> Iterator[tuple[str, str]]:
    """Yield each part between the outermost + and −, with the sign before it."""
    sign = ""
    start = 0
    depth = 0
    for token in tokens_of(text):
        depth += _DEPTH.get(token.text, 0)
        if depth == 0 and token.text in ("+", "-"):
            yield sign, text[start : token.start]
            sign, start = token.text, token.end
    yield sign, text[start:]


def _inside_brackets(typed: str, after: int) -> str | None:
    """Return what stands in a bracket that opens at this token, if that bracket closes the text."""
    tokens = tokens_of(typed)[after:]
    if len(tokens) < 2 or tokens[0].text != "(":
        return None
    depth = 0
    for token in tokens:
        depth += _DEPTH.get(token.text, 0)
        if depth == 0:
            return typed[tokens[0].end : token.start] if token is tokens[-1] and token.text == ")" else None
    return None


def _split_at(text: str, signs: tuple[str, ...]) -> tuple[list[str], list[str]]:
    """Return the parts between the outermost of these signs, and the signs."""
    parts, found = [], []
    start = depth = 0
    for token in tokens_of(text):
        depth += _DEPTH.get(token.text, 0)
        if depth == 0 and token.text in signs:
            parts.append(text[start : token.start])
            found.append(token.text)
            start = token.end
    return [*parts, text[start:]], found


def _read_call(typed: str) -> list[TermSyntax]:
    tokens = tokens_of(typed)
    function = tokens[0].text.rpartition("::")[2] if tokens else ""
    inside = _inside_brackets(typed, 1) if function in TERMS else None
    if inside is None:
        return []
    if _split_at(inside, ("|", "||"))[1]:
        raise RefusedError(f"{function}() takes a covariate and no group, as in {function}(year). All rows share it")
    tree = parse_expression(typed)
    if not isinstance(tree, ast.Call) or not tree.args:
        raise RefusedError(f"{function}() needs a covariate, as in {function}(depth)")
    options = _read_options(function, tree)
    if len(tree.args) > 1:
        raise RefusedError(
            f"{function}() takes one covariate, as in {function}(depth), and any option by its name. Add a term for "
            "each covariate. The field is itself a smooth of the two coordinates"
        )
    number = _number(tree.args[0], typed)
    return [TermSyntax(TermCall(function, number.text, options=options), number)]


def _read_options(function: str, tree: ast.Call) -> dict[str, float]:
    allowed = TERMS[function].options
    options: dict[str, float] = {}
    for keyword in tree.keywords:
        name = str(keyword.arg)
        value = getattr(keyword.value, "value", None)
        if name not in allowed:
            remedy = f"Its options are {listing(allowed)}" if allowed else "It takes a covariate alone"
            if function == Smooth.function and name in _IN_PLACE_OF:
                remedy = _IN_PLACE_OF.get(str(value), _IN_PLACE_OF[name]).format(x=ast.unparse(tree.args[0]))
            raise RefusedError(f"{function}() has no option {name}. {remedy}")
        if name in options:
            raise RefusedError(f"{function}() is given {name} twice. Keep one")
        if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < 1e15:
            raise RefusedError(f"the {name} of {function}() must be a plain positive number")
        options[name] = float(value)
    return options


def _number(tree: ast.expr, typed: str) -> Expression:
    tree = translated(tree)
    if function_of(tree) in ("C", "relevel", *BASES):
        raise RefusedError(
            f"in {typed.strip()}, {ast.unparse(tree)} makes several columns, and one of numbers is needed. For an "
            "effect of each category, make it a group, as in (1 | kind) or (1 | lake:kind)"
        )
    return checked_expression(tree if isinstance(tree, ast.Name | ast.Call) else call_of("I", tree), numeric=True)


def _read_group(typed: str) -> list[TermSyntax]:
    inside = _inside_brackets(typed, 0)
    parts, bars = _split_at(inside or "", ("|", "||"))
    if not bars:
        return []
    typed = typed.strip()
    if len(bars) > 1 or not all(part.strip() for part in parts):
        raise RefusedError(f"{typed} needs effects, one bar and a group, as in (1 | lake)")
    has_intercept, slopes = _read_effects(parts[0], typed)
    is_correlated = bars[0] == "|" and has_intercept + len(slopes) > 1
    if is_correlated and not (has_intercept and len(slopes) == 1):
        raise RefusedError(
            f"in {typed}, only an intercept and one slope can be correlated. Write || for independent effects"
        )
    terms = []
    for group in _read_groups(parts[1], typed):
        name = ":".join(group)
        if is_correlated:
            terms.append(TermSyntax(TermCall(CorrelatedEffects.function, slopes[0].text, name), slopes[0], group))
            continue
        if has_intercept:
            terms.append(TermSyntax(TermCall(GroupEffect.function, None, name), None, group))
        terms += [TermSyntax(TermCall(GroupEffect.function, slope.text, name), slope, group) for slope in slopes]
    return terms


def _read_effects(text: str, typed: str) -> tuple[bool, list[Expression]]:
    """Return whether the left of a bar has an intercept, and its slopes."""
    has_intercept, slopes = True, []
    for sign, part in _summands(text):
        if part.strip() in ("0", "1"):
            has_intercept = (part.strip() == "1") != (sign == "-")
        elif part.strip():
            if sign == "-" or _split_at(part, (":", "*", "/", "^", "**"))[1]:
                raise RefusedError(f"in {typed}, add the slopes with +, and put any arithmetic inside I()")
            slopes.append(_number(parse_expression(part), typed))
    if not (has_intercept or slopes):
        raise RefusedError(f"{typed} has no effect in it. Write (1 | lake) for an intercept")
    return has_intercept, slopes


def _read_groups(text: str, typed: str) -> list[tuple[str, ...]]:
    """Return the columns of each group: g:h is one group, and g/h stands for g and g:h."""
    nested = _split_at(text, ("/",))[0]
    if len(nested) > _MOST_NESTED:
        raise RefusedError(f"{typed} nests over {_MOST_NESTED} groups, which is the limit")
    groups, columns = [], tuple[str, ...]()
    for level in nested:
        for part in _split_at(level, (":",))[0]:
            tree = translated(parse_expression(part))
            tree = (arguments_of(tree, "C", 1) or [tree])[0]
            if not isinstance(tree, ast.Name):
                raise RefusedError(f"in {typed}, the group must be a column, or columns joined by : or /")
            if column_of(tree) in columns:
                raise RefusedError(f"in {typed}, the group names {column_of(tree)} twice")
            columns += (column_of(tree),)
        groups.append(columns)
    return groups
