"""R's functions and special terms, rewritten as this project's. What comes out is checked like any other formula."""

import ast
import functools

from lma_engine.data.formula.expression_syntax import RefusedError
from lma_engine.model.terms import TERMS

_RENAMED = {
    "factor": "C",
    "as.factor": "C",
    "as.numeric": "as_numeric",
    "as.double": "as_numeric",
    "as.character": "as_character",
    "as.Date": "as_date",
    "is.na": "is_na",
    "ceiling": "ceil",
}
_OF_PAIRS = {"pmin": "minimum", "pmax": "maximum"}
# The option that is the function's second argument.
_SECOND_ARGUMENTS = {"log": "base", "round": "digits", "as_date": "format", "relevel": "ref"}
_TRUTHS = {"TRUE": True, "FALSE": False}
_SHORT_TRUTHS = {"T": True, "F": False}  # as options only: elsewhere they may be columns
_TENSOR_PRODUCTS = ("te", "ti", "t2")
SPECIAL_TERMS = ("offset", "cbind", "trials")
R_FUNCTIONS = (*_RENAMED, *_OF_PAIRS, *SPECIAL_TERMS, "as.integer")


def translated(tree: ast.expr) -> ast.expr:
    return _Translator().visit(tree)


def call_of(function: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(function), list(arguments), [])


def function_of(node: ast.expr) -> str | None:
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def arguments_of(node: ast.expr, function: str, count: int) -> list[ast.expr] | None:
    """Return the arguments, if the node calls this function with so many and with no options."""
    if isinstance(node, ast.Call) and function_of(node) == function and len(node.args) == count and not node.keywords:
        return node.args
    return None


def exposure_of(offset: ast.expr) -> ast.expr:
    """Return the exposure that offset(…) stands for, under a log link."""
    if not (inside := arguments_of(offset, "offset", 1)):
        raise RefusedError("offset takes one value, as in offset(log(expected))")
    logged = arguments_of(inside[0], "log", 1) or arguments_of(inside[0], "np.log", 1)
    return logged[0] if logged else call_of("exp", inside[0])


def response_and_trials(left: ast.expr) -> tuple[ast.expr, ast.expr | None]:
    """Split glm's cbind(k, n - k), and brms's k | trials(n), into k and n."""
    if function_of(left) == "cbind":
        if not (pair := arguments_of(left, "cbind", 2)):
            raise RefusedError("cbind takes the successes and the failures, as in cbind(k, n - k)")
        successes, failures = pair
        match failures:
            # The trials are then known for a row with no response too.
            case ast.BinOp(total, ast.Sub(), part) if ast.dump(part) == ast.dump(successes):
                return successes, total
        return successes, ast.BinOp(successes, ast.Add(), failures)
    match left:
        case ast.BinOp(successes, ast.BitOr(), ast.Call() as addition):
            if trials := arguments_of(addition, "trials", 1):
                return successes, trials[0]
            raise RefusedError(
                f"the response has | {ast.unparse(addition)}, and of brms's additions only trials(n) exists here. "
                "Put any other arithmetic inside I()"
            )
    return left, None


class _Translator(ast.NodeTransformer):
    def visit_Name(self, node: ast.Name) -> ast.expr:
        return ast.Constant(_TRUTHS[node.id]) if node.id in _TRUTHS else node

    def visit_keyword(self, node: ast.keyword) -> ast.keyword:
        if isinstance(node.value, ast.Name) and node.value.id in _SHORT_TRUTHS:
            return ast.keyword(node.arg, ast.Constant(_SHORT_TRUTHS[node.value.id]))
        return ast.keyword(node.arg, self.visit(node.value))

    def visit_Call(self, node: ast.Call) -> ast.expr:
        written = str(function_of(node)).rpartition("::")[2]
        _refuse_missing_term(written, node)
        self.generic_visit(node)
        if written == "c" and not node.keywords:
            nested = (item.elts if isinstance(item, ast.List) else [item] for item in node.args)
            return ast.List([item for items in nested for item in items])
        if written in _OF_PAIRS and len(node.args) > 1 and not node.keywords:
            return functools.reduce(functools.partial(call_of, _OF_PAIRS[written]), node.args)
        if written == "as.integer" and not node.keywords:
            return call_of("trunc", call_of("as_numeric", *node.args))
        function = (_RENAMED | _OF_PAIRS).get(written, written)
        call = ast.Call(ast.Name(function), node.args, node.keywords)
        if len(call.args) == 1 and [each.arg for each in call.keywords] == [_SECOND_ARGUMENTS.get(function)]:
            call = call_of(function, call.args[0], call.keywords[0].value)
        if written in ("factor", "as.factor"):
            return _factor(call)
        if function == "relevel" and call.args:
            call.args[0] = (arguments_of(call.args[0], "C", 1) or call.args)[0]
        return call


def _factor(call: ast.Call) -> ast.Call:
    """The second argument of factor() is its levels, and that of C() is its contrasts."""
    keywords = [ast.keyword("levels", levels) for levels in call.args[1:2]] + call.keywords
    if len(call.args) > 2 or any(each.arg != "levels" for each in keywords):
        raise RefusedError("factor takes a column, and no option but its levels")
    return ast.Call(call.func, call.args[:1], keywords)


def _refuse_missing_term(function: str, node: ast.Call) -> None:
    column = ast.unparse(node.args[0]) if node.args else "x"
    if function in TERMS:
        raise RefusedError(f"{function}() must be added by itself, as in y ~ x + {function}({column})")
    if function in _TENSOR_PRODUCTS:
        raise RefusedError(f"there is no {function}(). Add a smooth of each covariate, as in s({column})")
    if function == "ns":
        raise RefusedError(f"there is no ns(). The natural cubic spline here is cr({column}, df=4)")
    if function == "f":
        raise RefusedError(f"there is no f(). Write (1 | {column}) for INLA's iid, or rw1({column}) and the like")
