"""A formula's text, parsed and checked before any of it runs. Analysis files get passed around."""

import ast
import re
from dataclasses import dataclass
from typing import Any

import formulaic
from formulaic.parser.algos import tokenize
from formulaic.parser.types import Factor

from lma_engine.errors import InputError, suggestion

MOST_COLUMNS = 500
MATHS = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos", "minimum", "maximum")
FUNCTIONS = (*MATHS, "I", "C", "poly", "bs", "cr", "cc", "scale", "center", "standardize")
_SYNTAX = (
    ast.Expression, ast.Load, ast.keyword, ast.List, ast.Tuple, ast.UnaryOp, ast.BinOp, ast.Compare, ast.cmpop,
    ast.UAdd, ast.USub, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.BitAnd, ast.BitOr,
)  # fmt: skip
_HIGHEST_INTERACTION = 4


@dataclass(frozen=True)
class Variables:
    """The columns that one side of a formula uses, as the formula spells them."""

    names: tuple[str, ...]
    categories: frozenset[str]  # those that appear inside C()


class ParsedFormula:
    def __init__(self, text: str) -> None:
        self.text = text
        if text.count("~") != 1 or not text.partition("~")[0].strip():
            raise self.error('it needs a response, one ~, and the covariates, as in "y ~ x1 + x2" or "y ~ 1"')
        try:
            self._check_operators([str(token.token) for token in tokenize(text)])
            parsed: Any = formulaic.Formula(text)
            self.left, self.right = parsed.lhs, parsed.rhs
        except InputError:
            raise
        except Exception as error:  # formulaic raises its own errors, and Python's from inside calls
            raise self.error(f"it cannot be read: {first_line(error)}") from None
        if isinstance(self.left, tuple) or isinstance(self.right, tuple):
            raise self.error("it has a |, and there are no random effects here but the field")
        if len(self.left) != 1 or len(self.left[0].factors) != 1:
            raise self.error("it needs a single response. Put arithmetic inside I(), as in I(a / b)")
        if len(self.right) == 0:
            raise self.error('it has no terms. Write "~ 1" for an intercept alone')
        self.response_name = str(self.left[0].factors[0].expr)
        self.response_variables, self.covariates = self._variables(self.left), self._variables(self.right)

    def _check_operators(self, tokens: list[str]) -> None:
        if "." in tokens:
            raise self.error("a dot for all other columns would take in ids and coordinates. Name the covariates")
        for before, token, after in zip(tokens, tokens[1:], tokens[2:], strict=False):
            if token in ("^", "**") and before != ")":
                raise self.error(
                    f"{token} crosses terms, and would leave {before} as it is. Write I({before}**{after})"
                )
            # formulaic expands (a + b + c)**n by brute force, before anything here could count its terms.
            if token in ("^", "**") and not (after.isdecimal() and int(after) <= _HIGHEST_INTERACTION):
                raise self.error(f"a bracket's power must be a whole number, of {_HIGHEST_INTERACTION} at most")

    def _variables(self, side: Any) -> Variables:
        names: list[str] = []
        categories: set[str] = set()
        for factor in (factor for term in side for factor in term.factors):
            if factor.eval_method is Factor.EvalMethod.LOOKUP:
                names.append(factor.expr)
            elif factor.eval_method is Factor.EvalMethod.PYTHON:
                used = self._checked_names(factor.expr)
                names += used
                categories.update(used if re.fullmatch(r"C\((\w+|`[^`]*`)(,.*)?\)", factor.expr) else [])
        return Variables(tuple(dict.fromkeys(names)), frozenset(categories))

    def _checked_names(self, expression: str) -> list[str]:
        """Return the columns in a Python expression. formulaic will run it, so only listed syntax may pass."""
        quoted: dict[str, str] = {}

        def alias(match: re.Match[str]) -> str:
            if re.search(r"""['"\\#]""", match[1]) or re.search("""['"]""", expression):
                raise self.error(f"{expression} mixes backticks with quotes or backslashes. Rename the column")
            quoted[name := f"_quoted{len(quoted)}_"] = match[1]
            return name

        try:
            tree = ast.parse(re.sub("`([^`]*)`", alias, expression).strip(), mode="eval")
        except (SyntaxError, ValueError, RecursionError):
            raise self.error(f"{expression} is not valid arithmetic") from None
        names: list[str] = []
        self._check(tree, names)
        return [quoted.get(name, name) for name in names]

    def _check(self, node: ast.AST, names: list[str]) -> None:
        children = list(ast.iter_child_nodes(node))
        if isinstance(node, ast.Name):
            names.append(node.id)
        elif isinstance(node, ast.Call):
            function = ast.unparse(node.func)
            if function not in FUNCTIONS and function not in [f"np.{name}" for name in MATHS]:
                raise self.error(f"the function {function} is not allowed. {suggestion(function, FUNCTIONS)[:-1]}")
            children = children[1:]
            sizes = [abs(c.value) for c in ast.walk(node) if isinstance(c, ast.Constant) and isinstance(c.value, int)]
            if function in ("poly", "bs", "cr", "cc") and max(sizes, default=0) > MOST_COLUMNS:
                raise self.error(f"{function} asks for more than {MOST_COLUMNS} columns")
        elif isinstance(node, ast.BinOp) and not _is_bounded(node):
            raise self.error(f"{ast.unparse(node)} is not allowed. Write the number itself")
        elif not isinstance(node, (ast.Constant, *_SYNTAX)):
            raise self.error(
                "only arithmetic, comparisons and the listed functions are allowed. "
                "Put a column name that has dots or spaces between backticks"
            )
        for child in children:
            self._check(child, names)

    def error(self, cause: str) -> InputError:
        return InputError(f'In the formula "{self.text}", {cause}.')


def _is_bounded(operation: ast.BinOp) -> bool:
    """Refuse arithmetic whose result Python lets grow without limit: 9**9**9, or text and lists repeated."""
    for side in (operation.left, operation.right):
        if isinstance(side, ast.List | ast.Tuple) or isinstance(getattr(side, "value", 0), str | bytes):
            return False
    return not isinstance(operation.op, ast.Pow) or any(isinstance(node, ast.Name) for node in ast.walk(operation))


def first_line(error: Exception) -> str:
    return re.sub(r"\x1b\[[\d;]*m|[⧛⧚]", "", str(error)).strip().partition("\n")[0].rstrip(".")
