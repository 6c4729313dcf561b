"""Groups, smooths and the like, as a formula spells them, and their limits."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lma_engine import InputError
from lma_engine.data.formula.syntax import ParsedFormula
from lma_engine.preparation.problem import prepare
from tests.term_data import at_points, grouped_survey

CORRELATED = "correlated |"


def read(right):
    formula = ParsedFormula(f"y ~ {right}")
    calls = [(term.call.function, term.call.number, term.call.group) for term in formula.terms]
    return [str(term) for term in formula.right], calls


@pytest.mark.parametrize(
    ("right", "calls"),
    [
        ("(1 | g)", [("|", None, "g")]),
        ("(1|factor(g))", [("|", None, "g")]),
        ("(1 | g:h)", [("|", None, "g:h")]),
        ("(1 | g/h/i)", [("|", None, "g"), ("|", None, "g:h"), ("|", None, "g:h:i")]),
        ("(0 + x | g)", [("|", "x", "g")]),
        ("(x - 1 | g)", [("|", "x", "g")]),
        ("(-1 + x | g)", [("|", "x", "g")]),
        ("(x | g)", [(CORRELATED, "x", "g")]),
        ("(1 + x | g/h)", [(CORRELATED, "x", "g"), (CORRELATED, "x", "g:h")]),
        ("(x + log(z) || g)", [("|", None, "g"), ("|", "x", "g"), ("|", "log(z)", "g")]),
        ("(`a | b` | `lake (id)`)", [(CORRELATED, "a | b", "lake (id)")]),
        ("s(x / 10) + mgcv::s(z, k = 5L)", [("s", "I(x / 10)", None), ("s", "z", None)]),
        ("rw1(t) + rw2(t) + ar1(t)", [("rw1", "t", None), ("rw2", "t", None), ("ar1", "t", None)]),
    ],
)
def test_terms_are_read_as_in_lme4_and_mgcv(right, calls):
    assert read(right) == (["1"], calls)


@pytest.mark.parametrize(
    ("right", "design"),
    [
        ("s(x) - 1 + a", ["a"]),
        ("0 + (1 | g) + a:b", ["a:b"]),
        ("a * b + s(x) - a:b", ["1", "a", "b"]),
        ("spatial(x)", ["1", "x"]),
        ("x + spatial(x)", ["1", "x"]),
        ("s + ar1 + I(a | b) + (1 | g)", ["1", "s", "ar1", "I(a | b)"]),
    ],
)
def test_the_rest_of_the_formula_is_the_design(right, design):
    assert read(right)[0] == design


NAMES = st.sampled_from(["x", "Solar.R", "s", "år", "`water depth`", "`a+b`", "`c|d`", "`e)`", "`f:g`"])


@st.composite
def summands(draw):
    """Return the tokens of a summand, and the calls that it stands for."""
    x, g, h = draw(st.lists(NAMES, min_size=3, max_size=3, unique=True))
    number, outer, inner = x.strip("`"), g.strip("`"), f"{g.strip('`')}:{h.strip('`')}"
    function = draw(st.sampled_from(["s", "rw1", "rw2", "ar1"]))
    choices = [
        ([x], []),
        ([function, "(", x, ")"], [(function, number, None)]),
        (["s", "(", x, ",", "k", "=", "5", ")"], [("s", number, None)]),
        (["(", "1", "|", g, "/", h, ")"], [("|", None, outer), ("|", None, inner)]),
        (["(", "0", "+", x, "|", g, ":", h, ")"], [("|", number, inner)]),
        (["(", x, "|", g, ")"], [(CORRELATED, number, outer)]),
        (["(", "1", "+", x, "||", g, ")"], [("|", None, outer), ("|", number, outer)]),
    ]
    return draw(st.sampled_from(choices))


@given(st.lists(summands(), min_size=1, max_size=5), st.lists(st.sampled_from(["", " ", "  ", "\n"]), min_size=1))
def test_any_sum_is_read_whatever_its_order_and_spacing(parts, spaces):
    tokens = [token for words, _ in parts for token in ("+", *words)][1:]
    design, calls = read("".join(token + spaces[i % len(spaces)] for i, token in enumerate(tokens)))
    assert calls == [call for _, expected in parts for call in expected]
    assert design == read(" + ".join(["1", *(words[0] for words, expected in parts if not expected)]))[0]


PIECES = [
    "s(",
    "ar1(",
    "spatial(",
    "(",
    ")",
    ")",
    "|",
    "||",
    "+",
    "-",
    ":",
    "/",
    ",",
    "k=",
    "0",
    "1",
    "x",
    "g",
    "`",
    "'",
]


@settings(max_examples=400)
@given(st.sampled_from(["(", "(1 |", "s(", "s(x) +"]), st.lists(st.sampled_from(PIECES), max_size=7))
def test_any_other_text_is_read_or_refused_in_words(opening, pieces):
    text = f"y ~ {opening} {' '.join(pieces)})"
    try:
        assert ParsedFormula(text).right
    except InputError as error:
        assert str(error).startswith(f'In the formula "{text}", ')


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("s(x, bs='cr')", "no option bs. Leave it out"),
        ('s(month, bs="cc")', "s(month, period=12)"),
        ("s(g, bs='re')", "write (1 | g)"),
        ("s(x, g, bs='fs')", "(0 + x | lake)"),
        ("s(x, by=g)", "no option by. For a curve that differs between groups"),
        ("s(x, fx=TRUE)", "cr(x, df=4)"),
        ("s(x, m=2)", "Its options are k and period"),
        ("s(x, z)", "takes one covariate"),
        ("te(x, z)", "there is no te()"),
        ("f(g, model='iid')", "Write (1 | g)"),
        ("s()", "needs a covariate"),
        ("s(3)", "names no column"),
        ("s(x, k=-1)", "plain positive number"),
        ("s(x, period=0)", "plain positive number"),
        ("s(x, k=4, k=5)", "given k twice"),
        ("rw1(t, k=4)", "It takes a covariate alone"),
        ("ar1(t + 0 | g)", "no group"),
        ("s(x):g", "must be added by itself"),
        ("log(s(x))", "must be added by itself"),
        ("x * (1 | g)", "must be added by itself"),
        ("x + 1 | g", "a | between terms"),
        ("x - (1 | g)", "cannot be subtracted"),
        ("0 + (1 | g)", "need an intercept or a covariate"),
        ("(1 | )", "needs effects, one bar and a group"),
        ("(1 | g | h)", "needs effects, one bar and a group"),
        ("(0 | g)", "has no effect in it"),
        ("(1 | g + h)", "the group must be a column"),
        ("(1 | g/g)", "names g twice"),
        ("(x + z | g)", "Write || for independent effects"),
        ("(x * z || g)", "add the slopes with +"),
        ("(factor(k) | g)", "(1 | lake:kind)"),
        ("(1 | a/b/c/d/e/f/g)", "over 6 groups"),
        (" + ".join(f"s(x{i})" for i in range(31)), "over 30 groups, smooths"),
    ],
    ids=lambda text: text[:30],
)
def test_what_is_not_a_term_gets_a_remedy(right, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(right)


def test_thirty_terms_are_read():
    assert len(read(" + ".join(f"s(x{i})" for i in range(30)))[1]) == 30


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("(1 | lak)", "Did you mean 'lake'"),
        ("s(lake)", "must hold numbers"),
        ("(1 + kind | lake)", "must hold numbers"),
        ("s(log(z))", "not a finite number"),
        ("(1 | one)", "has one level"),
        ("s(plot)", "at least 4 distinct values"),
        ("s(exp(20 * z))", "a logarithm may spread them"),
        ("s(year, k=7)", "its k can be 6 at most"),
        ("s(depth, k=101)", "from 3 to 100"),
        ("s(depth, k=2)", "from 3 to 100"),
        ("s(depth, k=4.5)", "a whole number"),
        ("rw1(one)", "from 2 to 2,000"),
        ("ar1(one)", "from 2 to 100,000"),
        ("rw2(year + z / 100000)", "closer together"),
        ("ar1(year / 1000)", "Change the unit"),
        ("ar1(year * 1e9)", "Change the unit"),
        ("spatial(wet)", "spatial(wet + 0)"),
        ("(1 | lake) + (z | lake)", "both have lake.sd. Keep one"),
        ("s(depth) + s(depth, period=2)", "write I(depth) in one"),
    ],
)
def test_a_term_that_the_data_cannot_bear_is_explained(right, message):
    with pytest.raises(InputError, match=re.escape(message)):
        prepare(at_points(f"value ~ {right}", grouped_survey().assign(one=1, wet=["yes", "no"] * 30)))


@pytest.mark.parametrize(
    ("rows", "right", "message"),
    [
        (200_001, "(1 | n)", "over 200,000 levels"),
        (2001, "rw1(n)", "from 2 to 2,000 distinct values, and has 2,001"),
        (2001, "rw2(n)", "from 3 to 2,000 distinct values"),
        (100_001, "ar1(n)", "from 2 to 100,000 distinct values"),
        (2002, "ar1(n^2)", "over 2,000 distinct gaps"),
        (10_001, "ar1(n) + (1 | n)", "over 10,000 levels and times"),
        (21_000, "s(n, k=100)", "past the limit. Use a smaller k"),
        (21_000, "s(n, k=60) + s(n^2, k=60)", "past the limit. Use a smaller k"),
    ],
)
def test_each_limit_is_stated(rows, right, message):
    n = np.arange(rows)
    frame = pd.DataFrame({"x": n % 3, "y": n % 2, "n": n, "value": np.sin(n)})
    with pytest.raises(InputError, match=re.escape(message)):
        prepare(at_points(f"value ~ {right}", frame))


@pytest.mark.parametrize(
    ("right", "note"),
    [
        ("(year | lake)", "write center(year) in its place"),
        ("spatial(year)", "write center(year) in its place"),
        ("C(year) + spatial(center(year))", "has no coefficient of its own"),
        ("(visit | lake)", "write (1 | lake:visit)"),
        ("(1 | depth)", "Each row is a level of its own"),
    ],
)
def test_a_doubtful_term_gets_a_note(right, note):
    frame = grouped_survey().assign(visit=pd.Categorical(["1", "2", "3"] * 20))
    assert note in " ".join(prepare(at_points(f"value ~ {right}", frame)).notes)


def test_rows_that_lack_a_terms_column_are_dropped_and_named():
    frame = grouped_survey()
    frame.loc[1, "lake"] = None
    frame.loc[[2, 4], ["plot", "z"]] = np.nan
    problem = prepare(at_points("value ~ (1 | lake/plot) + s(z)", frame))
    assert "Dropped 3 rows with no value of z, lake and plot: rows 2, 3 and 5." in problem.notes
    assert problem.terms[1].levels[0] == "Erie:1"


def test_rows_that_are_left_out_give_no_level_time_or_fault():
    frame = grouped_survey()
    frame.loc[frame.lake == "Mead", "depth"] = -1
    analysis = at_points("value ~ (1 | lake) + rw1(year) + s(log(depth))", frame, keep="depth > 0 & year < 2009")
    group, walk, _ = prepare(analysis).terms
    assert group.levels == ["Erie", "Huron", "Tahoe", "Taupo"]
    assert walk.times.tolist() == [2001, 2002, 2003, 2005, 2008]
