"""A formula's text, parsed and checked before any of it is computed. Analysis files get passed around.

Each call is read here, and replaced by a placeholder. formulaic then expands the terms, and is given no code.
"""

import ast
import re
import unicodedata
from collections.abc import Iterator
from typing import Any

import formulaic
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos import tokenize
from formulaic.parser.types import ASTNode, Factor, Term

from lma_engine.data.formula.arithmetic import first_line
from lma_engine.data.formula.expression_syntax import RefusedError, Token, parse_expression, tokens_of, value_of
from lma_engine.data.formula.expressions import (
    FUNCTIONS,
    MOST_COLUMNS,
    Expression,
    Variables,
    checked_expression,
    column_expression,
    refusing_invalid,
)
from lma_engine.data.formula.r_spellings import (
    R_FUNCTIONS,
    call_of,
    exposure_of,
    function_of,
    response_and_trials,
    translated,
)
from lma_engine.data.formula.term_syntax import split_terms
from lma_engine.data.keys import as_in_formula
from lma_engine.errors import InputError

LONGEST = 20_000
_HIGHEST_INTERACTION = 4
# Of products that formulaic forms before it drops the repeats. Ten columns to the fourth power make 385 terms.
_MOST_PRODUCTS = 15_000
_PLACEHOLDER = re.compile("\ue000[0-9]+\ue000")  # a character for private use, which no column's name has
_CLOSING = {"(": ")", "{": "}"}


def tidied(text: str) -> str:
    return re.sub("[\u00a0\u202f]", " ", unicodedata.normalize("NFC", text))


class ParsedFormula:
    def __init__(self, text: str, as_version_1: bool = False) -> None:
        self.text = tidied(text)
        self.as_version_1 = as_version_1
        self.readings: list[str] = []  # a note on each spelling of R's
        self.trials: Expression | None = None
        self.exposures: list[Expression] = []  # one for each offset; they multiply
        self.factors: dict[str, Expression] = {}  # of the terms, by name
        self._calls: dict[str, tuple[str, ast.expr]] = {}  # by placeholder: as typed, and as read
        if len(self.text) > LONGEST:
            raise self.error(f"there are over {LONGEST:,} characters, which is the limit")
        tildes = [token for token in tokens_of(self.text) if token.text == "~"]
        if len(tildes) != 1 or not self.text[: tildes[0].start].strip():
            raise self.error('it needs a response, one ~, and the covariates, as in "y ~ x1 + x2" or "y ~ 1"')
        self._right_text = self.text[tildes[0].end :]
        try:
            self.left = self._read_left(self.text[: tildes[0].start].strip())
            design, self.terms = split_terms(self._right_text)
            self.right = self._read_right(design)
        except RefusedError as refusal:
            raise self.error(str(refusal)) from None
        self.response_name = self.left.text
        self.response_variables = self.left.variables
        self.covariates = Variables.of(self.factors.values())

    @property
    def sizes(self) -> list[Expression]:
        """What the formula itself says of the trials or the exposure."""
        return self.exposures if self.trials is None else [self.trials, *self.exposures]

    def with_response(self, column: str) -> str:
        """Return the formula for another column, of the same trials."""
        response = as_in_formula(column)
        if self.trials:
            response += f" | trials({ast.unparse(self.trials.tree)})"
        return f"{response} ~{self._right_text}"

    def _read_left(self, typed: str) -> Expression:
        with refusing_invalid(typed):
            in_braces = typed.startswith("{") and typed.endswith("}")
            tree, trials = response_and_trials(self._tree(typed[1:-1] if in_braces else typed))
            if not (in_braces or isinstance(tree, ast.Name | ast.Call | ast.Constant)):
                tree = call_of("I", tree)  # in R, the left side is arithmetic
            response = checked_expression(tree)
            if response.is_basis:
                raise RefusedError("its response must be one column, or be computed from columns")
            if trials is None:
                self._note_reading(typed, tree)
            else:
                self.trials = checked_expression(trials, numeric=True, may_be_constant=True)
                self.readings.append(f"Read {typed} as {response.text} successes in {self.trials.text} trials.")
        return response

    def _read_right(self, typed: str) -> formulaic.SimpleFormula:
        expanded, terms = self._expanded(self._with_placeholders(typed)), []
        offsets = {name for name, (_, tree) in self._calls.items() if function_of(tree) == "offset"}
        for term in expanded:
            names = [factor.expr for factor in term.factors]
            if len(names) == 1 and names[0] in offsets:
                self._add_offset(*self._calls[names[0]])
                offsets.remove(names[0])
            else:
                terms.append(Term([self._factor(factor) for factor in term.factors]))
        if offsets:
            raise RefusedError("an offset must be added by itself, as in y ~ x + offset(log(expected))")
        if not terms:
            raise RefusedError('it has no terms. Write "~ 1" for an intercept alone')
        if len(terms) > MOST_COLUMNS:
            raise self.too_wide()
        return formulaic.SimpleFormula(terms)

    def _tree(self, typed: str) -> ast.expr:
        tree = parse_expression(typed, self.as_version_1)
        return tree if self.as_version_1 else translated(tree)

    def _with_placeholders(self, text: str) -> str:
        pieces = []
        placeholders = dict[str, str]()
        done = 0
        for start, end in _spans_of_calls(tokens_of(text)):
            typed = text[start:end]
            with refusing_invalid(typed):
                tree = self._tree(typed[1:].removesuffix("}") if typed.startswith("{") else typed)
                placeholder = placeholders.setdefault(ast.unparse(tree), f"\ue000{len(placeholders)}\ue000")
            self._calls.setdefault(placeholder, (typed, tree))
            pieces += [text[done:start], f"`{placeholder}`"]
            done = end
        return "".join([*pieces, text[done:]])

    def _as_typed(self, text: str) -> str:
        return _PLACEHOLDER.sub(lambda found: self._calls[found[0]][0] if found[0] in self._calls else found[0], text)

    def _expanded(self, right: str) -> Any:
        """Return the terms, once products and powers are multiplied out."""
        text = f"response ~ {right}"
        try:
            self._check_operators([str(token.token) for token in tokenize(text)])
            self._products(DefaultFormulaParser().get_ast(text))
            terms = formulaic.Formula(text).rhs
        except (InputError, RefusedError):
            raise
        except Exception as error:  # formulaic raises its own errors, and Python's
            cause = f"it cannot be read: {self._as_typed(first_line(error))}"
            if re.search(r"[!<>=&]", re.sub("`[^`]*`", "", right)):
                cause += ". Put a comparison inside I(), as in I(depth > 5)"
            elif re.search(r"[%#$°]|\w\s+[\w(]", re.sub("`[^`]*`", "name", right)):
                cause += ". Put a column name that has spaces or signs between backticks"
            raise RefusedError(cause) from None
        if not isinstance(terms, formulaic.SimpleFormula):
            raise RefusedError("its right side must be one sum of terms")
        return terms

    def _check_operators(self, tokens: list[str]) -> None:
        if "." in tokens:
            raise RefusedError("a dot for all other columns would take in ids and coordinates. Name the covariates")
        for before, token, after in zip(tokens, tokens[1:], tokens[2:], strict=False):
            if token in ("|", "||"):
                if "(" not in tokens:
                    raise RefusedError("it has a | between terms. Add terms with +, and put a logical or inside I()")
                raise RefusedError("a group effect must be added by itself, in brackets, as in y ~ x + (1 | lake)")
            if token in ("^", "**") and before != ")":
                term = self._as_typed(before)
                raise RefusedError(f"{token} crosses terms, and would leave {term} as it is. Write I({term}**{after})")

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

    def _factor(self, factor: Factor) -> Factor:
        """Return a factor that formulaic looks up by its name, and never evaluates."""
        if factor.eval_method is Factor.EvalMethod.LITERAL:
            return factor
        if factor.eval_method is not Factor.EvalMethod.LOOKUP:
            raise RefusedError(
                f"{self._as_typed(factor.expr)} is neither a column nor a call. "
                "Put a column name that has spaces or signs between backticks"
            )
        if factor.expr in self._calls:
            typed, tree = self._calls[factor.expr]
            with refusing_invalid(typed):
                expression = checked_expression(tree)
                self._note_reading(typed, tree)
        else:
            expression = column_expression(factor.expr)
        self.factors[expression.text] = expression
        return Factor(expression.text, eval_method="lookup")

    def _add_offset(self, typed: str, tree: ast.expr) -> None:
        with refusing_invalid(typed):
            exposure = checked_expression(exposure_of(tree), numeric=True, may_be_constant=True)
        self.exposures.append(exposure)
        self.readings.append(f"Read {typed} as an exposure of {exposure.text}.")

    def _note_reading(self, typed: str, tree: ast.expr) -> None:
        read = ast.unparse(tree)
        note = f"Read {typed} as {read}."
        if _differs(typed, read) and note not in self.readings:
            self.readings.append(note)

    def too_wide(self) -> InputError:
        return self.error(
            f"there are over {MOST_COLUMNS} design columns, which is the limit. Use fewer terms or levels"
        )

    def error(self, cause: str) -> InputError:
        shown = self.text if len(self.text) <= 200 else f"{self.text[:200]}…"
        return InputError(f'In the formula "{shown}", {cause}.')


def _spans_of_calls(tokens: list[Token]) -> Iterator[tuple[int, int]]:
    """Yield where each outermost call, or arithmetic in braces, starts and ends."""
    start = 0
    opening = ""
    depth = 0
    for before, token in zip([None, *tokens], tokens, strict=False):
        if depth:
            depth += (token.text == opening) - (token.text == _CLOSING[opening])
            if not depth:
                yield start, token.end
        elif token.text == "{":
            start = token.start
            opening = "{"
            depth = 1
        elif before and _opens_call(before, token):
            start = before.start
            opening = "("
            depth = 1
    if depth:
        yield start, tokens[-1].end


def _opens_call(name: Token, bracket: Token) -> bool:
    if bracket.text != "(" or name.kind != "name" or name.text.startswith("`"):
        return False
    # With a space before its bracket, an unknown name is more likely a column such as depth (m).
    return name.end == bracket.start or name.text in (*FUNCTIONS, *R_FUNCTIONS)


def _differs(typed: str, read: str) -> bool:
    """Tell whether reading changed more than spaces, quotes and needless brackets."""
    words = [[value_of(token) for token in tokens_of(text) if token.text not in "(){}"] for text in (typed, read)]
    return words[0] != words[1] or read.count("(") > typed.count("(")
