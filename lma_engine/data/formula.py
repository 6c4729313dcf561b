"""Formulas: checked before they run, and turned into a response and a design matrix."""

import ast
import re
from dataclasses import dataclass
from typing import Any

import formulaic
import numpy as np
import pandas as pd
import scipy.linalg
from formulaic.parser.algos import tokenize
from formulaic.parser.types import Factor

from lma_engine.arrays import Bools, Floats
from lma_engine.data.table import Table, canonical_key
from lma_engine.errors import InputError, listing, rows_named, suggestion

MOST_COLUMNS = 500
_MATHS = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos", "minimum", "maximum")
FUNCTIONS = (*_MATHS, "I", "C", "poly", "bs", "cr", "cc", "scale", "center", "standardize")
_SYNTAX = (
    ast.Expression, ast.Load, ast.keyword, ast.List, ast.Tuple, ast.UnaryOp, ast.BinOp, ast.Compare, ast.cmpop,
    ast.UAdd, ast.USub, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.BitAnd, ast.BitOr,
)  # fmt: skip
_HIGHEST_INTERACTION = 4
_MISSING_CODES = (-9999, -999, 9999, -99999, 99999)


@dataclass(frozen=True)
class Variables:
    """The columns that one side of a formula uses, as the formula spells them."""

    names: tuple[str, ...]
    categories: frozenset[str]  # those that appear inside C()


class ModelFormula:
    def __init__(self, text: str) -> None:
        self.text = text
        self._coding: Any = None
        self._levels: dict[str, pd.Series] = {}
        if text.count("~") != 1 or not text.partition("~")[0].strip():
            raise self._error('it needs a response, one ~, and the covariates, as in "y ~ x1 + x2" or "y ~ 1"')
        try:
            self._check_operators([str(token.token) for token in tokenize(text)])
            parsed: Any = formulaic.Formula(text)
            self.left, self.right = parsed.lhs, parsed.rhs
        except InputError:
            raise
        except Exception as error:  # formulaic raises its own errors, and Python's from inside calls
            raise self._error(f"it cannot be read: {_first_line(error)}") from None
        if isinstance(self.left, tuple) or isinstance(self.right, tuple):
            raise self._error("it has a |, and there are no random effects here but the field")
        if len(self.left) != 1 or len(self.left[0].factors) != 1:
            raise self._error("it needs a single response. Put arithmetic inside I(), as in I(a / b)")
        if len(self.right) == 0:
            raise self._error('it has no terms. Write "~ 1" for an intercept alone')
        self.response_name = str(self.left[0].factors[0].expr)
        self.response_variables, self.covariates = self._variables(self.left), self._variables(self.right)

    def response(self, table: Table, notes: list[str]) -> Floats:
        """Return the response of every row, with NaN where it is missing."""
        columns = {}
        for name in self.response_variables.names:
            column = table.require(name, "the response")
            if (truth := table.truth_values(column)) is not None:
                ones = listing(table.text(column)[truth == 1].unique())
                notes.append(f"The response '{column}' is read as 1 for {ones or 'yes'}, and as 0 otherwise.")
            columns[name] = table.values(column) if truth is None else truth
        frame = pd.DataFrame(columns, index=table.frame.index)
        present = frame.notna().all(axis=1).to_numpy()
        if not present.any():
            raise InputError(f"{table.name}: the response {self.response_name} is missing in every row.")
        _note_missing_codes(frame, notes)
        matrix = self._evaluate(self.left, frame[present])[0]
        if list(matrix.columns) != [self.response_name]:
            raise InputError(
                f"{table.name}: the response {self.response_name} holds words, and must hold numbers. "
                f"For a binary response write, for instance, I({self.response_name} == 'present')."
            )
        response = np.full(len(table), np.nan)
        response[present] = _finite(matrix, table)[:, 0]
        return response

    def covariate_frame(self, table: Table, notes: list[str]) -> pd.DataFrame:
        columns = {
            name: table.values(
                table.require(name, "the formula"), name in self.covariates.categories or name in self._levels
            )
            for name in self.covariates.names
        }
        frame = pd.DataFrame(columns, index=table.frame.index)
        _note_missing_codes(frame, notes)
        return frame

    def design(self, covariates: pd.DataFrame, table: Table) -> tuple[Floats, list[str]]:
        """Return the design matrix of rows that have every covariate, and its columns' names.

        The first call fixes the coding: each factor's levels, and the basis of `poly`, splines and `scale`.
        """
        covariates, first = covariates.copy(), self._coding is None
        for name, values in covariates.items():
            is_category = name in self.covariates.categories or not pd.api.types.is_numeric_dtype(values)
            if first and is_category:
                covariates[name] = self._as_category(str(name), values)
                self._levels[str(name)] = covariates[name].drop_duplicates()
            elif name in self._levels:
                covariates[name] = _as_fitted(values, self._levels[str(name)], table)
            elif is_category:
                raise InputError(
                    f"{table.name}: column '{name}' must hold numbers, as it did when the model was fitted."
                )
        if not first:
            self._check_computed_levels(covariates)
        matrix, self._coding = self._evaluate(self.right if first else self._coding, covariates)
        if matrix.shape[1] > MOST_COLUMNS:
            raise self._error(f"it makes {matrix.shape[1]:,} design columns, and the limit is {MOST_COLUMNS}")
        return _finite(matrix, table), [str(column) for column in matrix.columns]

    def _check_operators(self, tokens: list[str]) -> None:
        if "." in tokens:
            raise self._error("a dot for all other columns would take in ids and coordinates. Name the covariates")
        for before, token, after in zip(tokens, tokens[1:], tokens[2:], strict=False):
            if token in ("^", "**") and before != ")":
                raise self._error(
                    f"{token} crosses terms, and would leave {before} as it is. Write I({before}**{after})"
                )
            # formulaic expands (a + b + c)**n by brute force, before anything here could count its terms.
            if token in ("^", "**") and not (after.isdecimal() and int(after) <= _HIGHEST_INTERACTION):
                raise self._error(f"a bracket's power must be a whole number, of {_HIGHEST_INTERACTION} at most")

    def _check_computed_levels(self, covariates: pd.DataFrame) -> None:
        """Refuse a new level of a term such as C(depth // 10), which formulaic would code as the first level."""
        for expression, (_, state) in self._coding.encoder_state.items():
            if "categories" in state and expression not in covariates:
                coding = self._evaluate(formulaic.Formula(f"0 + {{{expression}}}"), covariates)[1]
                levels = next(iter(coding.encoder_state.values()))[1]["categories"]
                if unseen := [level for level in levels if level not in state["categories"]]:
                    raise self._error(
                        f"the new rows give {expression} levels that the model has not seen: {listing(unseen)}"
                    )

    def _as_category(self, name: str, values: pd.Series) -> pd.Series:
        if (levels := values.nunique()) == len(values):
            raise self._error(f"'{name}' is not a number, and differs in every row. Drop it, or make it a number")
        if levels > MOST_COLUMNS:
            raise self._error(f"'{name}' has {levels:,} categories, and the limit is {MOST_COLUMNS} design columns")
        if isinstance(values.dtype, pd.CategoricalDtype):
            return values.cat.remove_unused_categories()
        # Whole numbers name their levels as 2, and not as 2.0.
        return values.astype(np.int64) if pd.api.types.is_float_dtype(values) and (values % 1 == 0).all() else values

    def _evaluate(self, side: Any, frame: pd.DataFrame) -> tuple[pd.DataFrame, Any]:
        """Return a side's matrix, and the coding that gives the same columns for other rows."""
        context = {name: getattr(np, name) for name in _MATHS}
        try:
            with np.errstate(all="ignore"):
                matrix = side.get_model_matrix(frame, context=context, na_action="ignore")
        except Exception as error:  # whatever the formula's own arithmetic raises
            raise self._error(f"it cannot be computed: {_first_line(error)}") from None
        return pd.DataFrame(
            np.asarray(matrix, float), columns=list(matrix.columns), index=frame.index
        ), matrix.model_spec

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
                raise self._error(f"{expression} mixes backticks with quotes or backslashes. Rename the column")
            quoted[name := f"_quoted{len(quoted)}_"] = match[1]
            return name

        try:
            tree = ast.parse(re.sub("`([^`]*)`", alias, expression).strip(), mode="eval")
        except (SyntaxError, ValueError, RecursionError):
            raise self._error(f"{expression} is not valid arithmetic") from None
        names: list[str] = []
        self._check(tree, names)
        return [quoted.get(name, name) for name in names]

    def _check(self, node: ast.AST, names: list[str]) -> None:
        children = list(ast.iter_child_nodes(node))
        if isinstance(node, ast.Name):
            names.append(node.id)
        elif isinstance(node, ast.Call):
            function = ast.unparse(node.func)
            if function not in FUNCTIONS and function not in [f"np.{name}" for name in _MATHS]:
                raise self._error(f"the function {function} is not allowed. {suggestion(function, FUNCTIONS)[:-1]}")
            children = children[1:]
            sizes = [abs(c.value) for c in ast.walk(node) if isinstance(c, ast.Constant) and isinstance(c.value, int)]
            if function in ("poly", "bs", "cr", "cc") and max(sizes, default=0) > MOST_COLUMNS:
                raise self._error(f"{function} asks for more than {MOST_COLUMNS} columns")
        elif isinstance(node, ast.BinOp) and not _is_bounded(node):
            raise self._error(f"{ast.unparse(node)} is not allowed. Write the number itself")
        elif not isinstance(node, (ast.Constant, *_SYNTAX)):
            raise self._error(
                "only arithmetic, comparisons and the listed functions are allowed. "
                "Put a column name that has dots or spaces between backticks"
            )
        for child in children:
            self._check(child, names)

    def _error(self, cause: str) -> InputError:
        return InputError(f'In the formula "{self.text}", {cause}.')


def _is_bounded(operation: ast.BinOp) -> bool:
    """Refuse arithmetic whose result Python lets grow without limit: 9**9**9, or text and lists repeated."""
    for side in (operation.left, operation.right):
        if isinstance(side, ast.List | ast.Tuple) or isinstance(getattr(side, "value", 0), str | bytes):
            return False
    return not isinstance(operation.op, ast.Pow) or any(isinstance(node, ast.Name) for node in ast.walk(operation))


def _as_fitted(values: pd.Series, levels: pd.Series, table: Table) -> pd.Series:
    """Return new rows' categories as the fitted ones, of the same type."""
    position = values.astype(object).map(canonical_key).map({canonical_key(level): i for i, level in enumerate(levels)})
    if (unseen := position.isna()).any():
        raise InputError(
            f"{table.name}: '{values.name}' is {canonical_key(values[unseen].iloc[0])!r} "
            f"in {rows_named(values.index[unseen])}, which the model has not seen. "
            f"Its levels are {listing(levels, 12)}."
        )
    return levels.iloc[position.to_numpy(int)].set_axis(values.index)


def _first_line(error: Exception) -> str:
    return re.sub(r"\x1b\[[\d;]*m|[⧛⧚]", "", str(error)).strip().partition("\n")[0].rstrip(".")


def _finite(matrix: pd.DataFrame, table: Table) -> Floats:
    for name, values in matrix.items():
        if (bad := ~np.isfinite(values.to_numpy())).any():
            raise InputError(
                f"{table.name}: {name} is not a finite number in {rows_named(matrix.index[bad])}, as happens with the "
                "log of zero or of a negative value. Correct those rows, or change the formula."
            )
    return matrix.to_numpy(float)


def _note_missing_codes(frame: pd.DataFrame, notes: list[str]) -> None:
    for name, values in frame.select_dtypes("number").items():
        coded = values.isin(_MISSING_CODES)
        if coded.any() and values[coded].abs().min() > 3 * values[~coded].abs().max():
            notes.append(
                f"Column '{name}' holds {values[coded].iloc[0]:g} in {rows_named(np.flatnonzero(coded))}, far from its "
                "other values. It is used as a number: if it means missing, leave those cells blank."
            )


def check_identifiable(design: Floats, terms: list[str], fitted: Bools) -> None:
    """Refuse a column that is constant beside the intercept, or that follows from the others."""
    rows = design[fitted]
    if "Intercept" in terms:
        constant = [term for term, spread in zip(terms, np.ptp(rows, axis=0), strict=True) if spread == 0]
        if constant := [term for term in constant if term != "Intercept"]:
            raise InputError(
                f"{listing(constant)} has one value in all rows that are fitted. Drop it from the formula."
            )
        rows = np.where(np.array(terms) == "Intercept", 1.0, rows - rows.mean(axis=0))
    triangle = np.linalg.qr(rows / np.maximum(np.linalg.norm(rows, axis=0), 1e-300), mode="r")
    if (dependent := np.flatnonzero(np.abs(triangle.diagonal()) < 1e-7)).size:
        last = dependent[0]
        weights = scipy.linalg.solve_triangular(triangle[:last, :last], triangle[:last, last]) if last else []
        others = [terms[i] for i in np.flatnonzero(np.abs(weights) > 1e-6)]
        cause = f"follows exactly from {listing(others)}" if others else "is zero in all rows that are fitted"
        raise InputError(f"{terms[last]} {cause}, so its effect cannot be told apart. Drop it from the formula.")
