"""The arithmetic inside a formula's calls, from text to a syntax tree. Nothing here runs any of it.

R's operators and Python's are both read. Where the two give one sign different precedences, R's holds.
"""

import ast
import re
import unicodedata
from typing import Any, NamedTuple

_LONGEST_RANGE = 1000
_TOKEN = re.compile(
    r"""\s*(?:
    (?P<text>'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")
    |(?P<number>(?:0[xX][0-9a-fA-F]+|(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)L?(?![\w.]))
    |(?P<name>`[^`]+`|(?:\w+::)?(?:[\w.]|[^\x00-\x7f\s])+)
    |(?P<sign>%in%|%/%|%%|\*\*|//|[=!<>]=|&&|\|\||\S)
    )""",
    re.VERBOSE,
)
# From the loosest to the tightest. Python binds & and | above comparisons, as runs of format version 1 did.
_OR, _AND, _NOT, _COMPARISON, _BIT_OR, _BIT_AND, _SUM, _PRODUCT, _SPECIAL, _RANGE, _SIGN, _POWER = range(1, 13)
_INFIX: dict[str, tuple[int, Any]] = {
    "|": (_OR, ast.BitOr), "||": (_OR, ast.BitOr), "or": (_OR, ast.BitOr),
    "&": (_AND, ast.BitAnd), "&&": (_AND, ast.BitAnd), "and": (_AND, ast.BitAnd),
    "==": (_COMPARISON, ast.Eq), "!=": (_COMPARISON, ast.NotEq), "in": (_COMPARISON, ast.In),
    "<": (_COMPARISON, ast.Lt), "<=": (_COMPARISON, ast.LtE), ">": (_COMPARISON, ast.Gt), ">=": (_COMPARISON, ast.GtE),
    "+": (_SUM, ast.Add), "-": (_SUM, ast.Sub),
    "*": (_PRODUCT, ast.Mult), "/": (_PRODUCT, ast.Div), "//": (_PRODUCT, ast.FloorDiv), "%": (_PRODUCT, ast.Mod),
    "%%": (_SPECIAL, ast.Mod), "%/%": (_SPECIAL, ast.FloorDiv), "%in%": (_SPECIAL, ast.In),
    ":": (_RANGE, None),
    "^": (_POWER, ast.Pow), "**": (_POWER, ast.Pow),
}  # fmt: skip
_INFIX_OF_VERSION_1 = _INFIX | {"|": (_BIT_OR, ast.BitOr), "&": (_BIT_AND, ast.BitAnd)}
_PREFIX: dict[str, tuple[int, Any]] = {"-": (_SIGN, ast.USub), "+": (_SIGN, ast.UAdd), "!": (_NOT, ast.Not)}
_CONSTANTS = {"True": True, "False": False, "None": None}


class RefusedError(ValueError):
    """Its text completes a sentence about the formula."""


class Token(NamedTuple):
    kind: str  # "text", "number", "name", "sign" or "end"
    text: str
    start: int
    end: int


def tokens_of(text: str) -> list[Token]:
    tokens = []
    for match in _TOKEN.finditer(text.rstrip()):
        kind = str(match.lastgroup)
        tokens.append(Token(kind, match[kind], *match.span(kind)))
    return tokens


def value_of(token: Token) -> Any:
    """Return the number or the text that a token spells, and any other token as it is."""
    if token.kind == "text":
        return ast.literal_eval(token.text)
    if token.kind != "number":
        return token.text
    digits = token.text.removesuffix("L")
    if digits[:2].lower() == "0x":
        return int(digits, 16)
    return float(digits) if re.search("[.eE]", digits) else int(digits)


def column_of(node: ast.Name) -> str:
    """Return the column that a name stands for. The tree keeps its backticks, since the term's name does."""
    return node.id.strip("`")


def parse_expression(text: str, as_version_1: bool = False) -> ast.expr:
    parser = _Parser(text, _INFIX_OF_VERSION_1 if as_version_1 else _INFIX)
    tree = parser.expression()
    parser.expect("")
    return tree


class _Parser:
    """Precedence climbing."""

    def __init__(self, text: str, infix: dict[str, tuple[int, Any]]) -> None:
        self._text, self._infix = text.strip(), infix
        self._tokens = [*tokens_of(text), Token("end", "", len(text), len(text))]
        self._position = 0

    def expression(self, looser: int = 0) -> ast.expr:
        """Read on for as long as the operators bind more tightly than `looser`."""
        left = self._operand()
        last_level = None
        while self._peek().text in self._infix:
            level, operator = self._infix[self._peek().text]
            if level <= looser:
                break
            if level == last_level == _COMPARISON:
                raise RefusedError("comparisons cannot be chained. Join several as a > 1 & a < 2")
            self._take()
            # A power binds to the right, and takes a signed exponent.
            right = self.expression(_SIGN if level == _POWER else level)
            if operator is None:
                left = _whole_numbers_between(left, right)
            elif issubclass(operator, ast.cmpop):
                left = ast.Compare(left, [operator()], [right])
            else:
                left = ast.BinOp(left, operator(), right)
            last_level = level
        return left

    def expect(self, text: str) -> None:
        if self._peek().text != text:
            raise self._unexpected(self._peek())
        self._take()

    def _operand(self) -> ast.expr:
        token = self._take()
        if token.kind in ("text", "number"):
            return ast.Constant(value_of(token))
        if token.text == "not" and (self._peek().kind == "name" or self._peek().text == "("):
            return ast.UnaryOp(ast.Not(), self.expression(_NOT))
        if token.kind == "name":
            return self._named(token.text)
        if token.text in _PREFIX:
            level, operator = _PREFIX[token.text]
            return ast.UnaryOp(operator(), self.expression(level))
        if token.text == "[":
            return ast.List(self._items("]"))
        if token.text == "{":
            return self._mapping()
        if token.text == "(":
            items = self._items(")")
            is_bracket = len(items) == 1 and self._tokens[self._position - 2].text != ","
            return items[0] if is_bracket else ast.Tuple(items)
        raise self._unexpected(token)

    def _named(self, name: str) -> ast.expr:
        if name in _CONSTANTS:
            return ast.Constant(_CONSTANTS[name])
        if not name.startswith("`"):
            name = unicodedata.normalize("NFKC", name)
        if self._peek().text != "(":
            return ast.Name(name)
        self._take()
        call = ast.Call(ast.Name(name), [], [])
        while self._continues(")", first=not (call.args or call.keywords)):
            if self._peek().kind == "name" and self._peek(1).text == "=":
                key = self._take().text
                self._take()
                call.keywords.append(ast.keyword(key, self.expression()))
            else:
                call.args.append(self.expression())
        return call

    def _items(self, closing: str) -> list[ast.expr]:
        items: list[ast.expr] = []
        while self._continues(closing, first=not items):
            items.append(self.expression())
        return items

    def _mapping(self) -> ast.Dict:
        mapping = ast.Dict([], [])
        while self._continues("}", first=not mapping.keys):
            mapping.keys.append(self._operand())
            self.expect(":")
            mapping.values.append(self.expression())
        return mapping

    def _continues(self, closing: str, first: bool) -> bool:
        """Pass the comma before a list's next item, or else its closing bracket."""
        if not first and self._peek().text != closing:
            self.expect(",")
        if self._peek().text != closing:
            return True
        self._take()
        return False

    def _peek(self, ahead: int = 0) -> Token:
        return self._tokens[min(self._position + ahead, len(self._tokens) - 1)]

    def _take(self) -> Token:
        token = self._peek()
        self._position += 1
        return token

    def _unexpected(self, token: Token) -> RefusedError:
        shown = self._text[:200]
        if token.kind == "end":
            return RefusedError(f"{shown} cannot be read, since it ends too soon. Check its brackets")
        if token.text == "=":
            return RefusedError("a single = compares nothing. Compare with ==")
        if token.text in "'\"`":
            remedy = "Close the quotes"
        else:
            remedy = "Put a column name that has spaces or signs between backticks"
        return RefusedError(f"{shown} cannot be read at {token.text[:40]}. {remedy}")


def _whole_numbers_between(first: ast.expr, last: ast.expr) -> ast.List:
    """Return R's 2001:2005 as a list."""
    try:
        start, stop = ast.literal_eval(first), ast.literal_eval(last)
    except ValueError:
        start = stop = None
    if not (isinstance(start, int) and isinstance(stop, int) and abs(stop - start) < _LONGEST_RANGE):
        raise RefusedError(
            f"inside a call, a:b lists the whole numbers from a to b, {_LONGEST_RANGE:,} at most. Multiply with *"
        )
    step = 1 if stop >= start else -1
    return ast.List([ast.Constant(number) for number in range(start, stop + step, step)])
