"""A formula's text, parsed and checked before any of it runs. Analysis files get passed around."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import formulaic
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos import tokenize
from formulaic.parser.types import ASTNode, Factor

from lma_engine.data.expressions import MOST_COLUMNS, Expression, RefusedError, checked_expression
from lma_engine.errors import InputError

_HIGHEST_INTERACTION = 4
_LONGEST = 20_000
# Of products that formulaic forms before it drops the repeats. Ten columns to the fourth power make 385 terms.
_MOST_PRODUCTS = 15_000


@dataclass(frozen=True)
class Variables:
    """The columns that one side of a formula uses, as the formula spells them."""

    names: tuple[str, ...]
    categories: frozenset[str]  # those that appear inside C()
    in_arithmetic: frozenset[str]
    bases: frozenset[str]  # the expressions, such as poly(depth, 2), that make several numeric columns


class ParsedFormula:
    def __init__(self, text: str) -> None:
        self.text = text = re.sub("[\u00a0\u202f]", " ", unicodedata.normalize("NFC", text))
        if len(text) > _LONGEST:
            raise self.error(f"there are over {_LONGEST:,} characters, which is the limit")
        unquoted = re.sub("`[^`]*`", "name", text)
        if unquoted.count("~") != 1 or not unquoted.partition("~")[0].strip():
            raise self.error('it needs a response, one ~, and the covariates, as in "y ~ x1 + x2" or "y ~ 1"')
        try:
            self._check_operators([str(token.token) for token in tokenize(text)])
            self._products(DefaultFormulaParser().get_ast(text))
            parsed: Any = formulaic.Formula(text)
            self.left, self.right = parsed.lhs, parsed.rhs
        except InputError:
            raise
        except Exception as error:  # formulaic raises its own errors, and Python's from inside calls
            hint = ". Put a column name that has spaces or signs between backticks" * bool(
                re.search(r"[%#$°]|\w\s+[\w(]", unquoted)
            )
            raise self.error(f"it cannot be read: {first_line(error)}{hint}") from None
        if not all(isinstance(side, formulaic.SimpleFormula) for side in (self.left, self.right)):
            raise self.error("it has a |, and there are no random effects here but the field")
        if len(self.left) != 1 or len(self.left[0].factors) != 1:
            raise self.error("it needs a single response. Put arithmetic inside I(), as in I(a / b)")
        if len(self.right) == 0:
            raise self.error('it has no terms. Write "~ 1" for an intercept alone')
        if len(self.right) > MOST_COLUMNS:
            raise self.too_wide()
        self.response_name = str(self.left[0].factors[0].expr)
        self.response_variables, self.covariates = self._variables(self.left), self._variables(self.right)
        if not self.response_variables.names or self.response_variables.bases:
            raise self.error("its response must be one column, or be computed from columns")

    def _check_operators(self, tokens: list[str]) -> None:
        if "." in tokens:
            raise self.error("a dot for all other columns would take in ids and coordinates. Name the covariates")
        for before, token, after in zip(tokens, tokens[1:], tokens[2:], strict=False):
            if token in ("^", "**") and before != ")":
                raise self.error(
                    f"{token} crosses terms, and would leave {before} as it is. Write I({before}**{after})"
                )

    def _products(self, node: Any) -> int:
        """Return a bound on a node's terms. formulaic expands a * b * c … by brute force, before any can be counted."""
        if not isinstance(node, ASTNode):
            return 1
        symbol, count = node.operator.symbol, 0
        # A long sum is a deep tree, so it is walked without recursion.
        while isinstance(node, ASTNode) and node.operator.symbol in ("+", "-") and len(node.args) == 2:
            node, count = node.args[0], count + self._products(node.args[1])
        sizes = [self._products(each) for each in ([node] if count else node.args)]
        if symbol in ("^", "**"):
            power = str(getattr(node.args[1], "token", ""))
            if power not in map(str, range(_HIGHEST_INTERACTION + 1)):
                raise self.error(f"a bracket's power must be a whole number, of {_HIGHEST_INTERACTION} at most")
            count = sizes[0] ** int(power)
        else:
            count += sum(sizes) * (symbol != ":") + (sizes[0] * sizes[-1] if symbol in ("*", ":") else 0)
        if count > _MOST_PRODUCTS:
            raise self.too_wide()
        return count

    def _variables(self, side: Any) -> Variables:
        found: dict[str, Expression] = {}
        for factor in (factor for term in side for factor in term.factors):
            if factor.eval_method is Factor.EvalMethod.LOOKUP:
                found[factor.expr] = Expression([factor.expr])
            elif factor.eval_method is Factor.EvalMethod.PYTHON:
                try:
                    found[factor.expr] = checked_expression(factor.expr)
                except RefusedError as refusal:
                    raise self.error(str(refusal)) from None
        return Variables(
            names=tuple(dict.fromkeys(name for each in found.values() for name in each.names)),
            categories=frozenset(each.category for each in found.values() if each.category),
            in_arithmetic=frozenset(name for each in found.values() for name in each.in_arithmetic),
            bases=frozenset(text for text, each in found.items() if each.is_basis),
        )

    def too_wide(self) -> InputError:
        return self.error(
            f"there are over {MOST_COLUMNS} design columns, which is the limit. Use fewer terms or levels"
        )

    def error(self, cause: str) -> InputError:
        shown = self.text if len(self.text) <= 200 else f"{self.text[:200]}…"
        return InputError(f'In the formula "{shown}", {cause}.')


def first_line(error: Exception) -> str:
    return re.sub(r"\x1b\[[\d;]*m|[⧛⧚]", "", str(error)).strip().partition("\n")[0][:300].rstrip(".")
