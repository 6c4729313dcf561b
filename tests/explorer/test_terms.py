"""Groups, smooths and other terms: their pickers, priors and effects, without a browser."""

import io
import re
from html import escape, unescape

import numpy as np
import pandas as pd
import pytest

from lma_engine.errors import InputError
from lma_engine.model.priors import explicit_priors, suited_to
from lma_engine.model.terms import TERMS
from lma_engine.model.terms.base import Effect
from lma_engine.model.terms.random_walks import FirstOrderWalk
from lma_engine.preparation.problem import prepare
from lma_engine.results.effects import effect_table
from lma_engine.runs.execution.fair_queue import FairQueue
from lma_explorer.cli.terminal import print_problem, print_results
from lma_explorer.exports.catalogue import exports_of
from lma_explorer.exports.report import report_of
from lma_explorer.plots.effect_cards import effect_cards
from lma_explorer.plots.effects import MOST_RANKED, EffectChart, paint_effect
from lma_explorer.plots.traces import on_a_log_axis
from lma_explorer.state.column_kinds import column_kinds
from lma_explorer.state.library import Library
from lma_explorer.state.prior_text import law_near, laws_for
from lma_explorer.state.term_text import TermPick, terms_of, with_term_added, with_term_replaced
from lma_explorer.state.visitor import State
from lma_explorer.views.model_step import ModelStep
from lma_explorer.views.notices import outdated_notice
from lma_explorer.views.priors_step import PriorsStep
from lma_explorer.web.components import Markup
from lma_explorer.wording import describe_prior, setting_label
from tests.explorer.shown import status_bar
from tests.runs.helpers import ended, whole_run
from tests.support import sample, survey, survey_analysis

HOSTILE = "<img src=x>"


def lakes():
    frame = survey(60)
    rows = np.arange(len(frame))
    days = pd.Timestamp("2001-06-01") + pd.to_timedelta(365 * (rows % 10), "D")
    return frame.assign(year=2001 + rows % 10, day=days.strftime("%Y-%m-%d"), **{HOSTILE: frame["kind"] + HOSTILE})


@pytest.fixture
def state(pool, tmp_path, monkeypatch):
    monkeypatch.setenv("LMA_EXPLORER_DATA", str(tmp_path))
    opened = State(FairQueue(pool, 2), Library("visitor"))
    opened.open_table("lakes.csv", lakes().to_csv(index=False).encode(), survey_analysis()).result()
    yield opened
    opened.close()


@pytest.fixture(scope="module")
def run(pool):
    formula = f"value ~ (1 | `{HOSTILE}`) + s(effort, k=4) + ar1(day) + spatial(I(depth - 5))"
    return whole_run(survey_analysis(lakes(), formula=formula, chains=2, warmup=30, draws=30), pool)


def act(state, step, controls, **changes):
    """Change controls as the user would, and redraw the step once that has taken effect."""
    controls.param.update(**changes)
    state.edit().result()
    step.refresh()


@pytest.mark.parametrize("function", TERMS)
def test_every_term_comes_back_from_its_text(function):
    term = TermPick(function, "log(`depth (m)`)", options=dict.fromkeys(TERMS[function].options, 365.25))
    if term.takes_group:
        term = TermPick(function, term.number, "`a + b`:kind")
    assert terms_of(with_term_added("y ~ x", term)) == [term]


def test_a_change_of_one_term_leaves_the_rest_as_typed():
    formula = "log(y) ~ (1|a/b) + I(x - 1) + s(x,k=5) - 1"
    assert [term.text() for term in terms_of(formula)] == ["(1 | a)", "(1 | a:b)", "s(x, k=5)"]
    assert with_term_replaced(formula, 0, None) == "log(y) ~ (1 | a:b) + I(x - 1) + s(x,k=5) - 1"
    assert with_term_replaced(formula, 2, TermPick("rw1", "t")) == "log(y) ~ (1|a/b) + I(x - 1) + rw1(t) - 1"
    assert with_term_replaced("y ~ s(x)", 0, None) == "y ~ 1"
    without_intercept = with_term_replaced("value ~ depth + s(x) - 1", 0, None)
    assert prepare(survey_analysis(formula=without_intercept)).dataset.coefficient_names == ["depth"]
    with pytest.raises(InputError, match=r"has \(1 \| a\) already"):
        with_term_added(formula, TermPick("|", group="a"))
    with pytest.raises(InputError, match=r"has \(1 \| a\) already"):
        with_term_replaced(formula, 1, TermPick("|", group="a"))


@pytest.mark.parametrize("typed", ["many", "-1", "0", "nan", "5) + s(y"])
def test_an_option_must_be_a_number(typed):
    with pytest.raises(InputError, match="The k of s"):
        TermPick("s", "x").with_option("k", typed)


def test_groups_are_offered_for_categories_and_whole_numbers(state):
    kinds = column_kinds(state.draft.table)
    assert kinds.groups == ["effort", "kind", "count", "found", "year", "day", HOSTILE]
    assert kinds.numbers == ["x", "y", "depth", "value", "effort", "count", "found", "year", "day"]


def test_a_term_that_the_engine_gains_needs_no_change_in_the_app(state, monkeypatch):
    class Drift(FirstOrderWalk):
        function = "drift"
        label = "Made-up drift"
        help = "It wanders."
        options = ("pace",)

    monkeypatch.setitem(TERMS, "drift", Drift)
    step = ModelStep(state)
    step.refresh()
    pickers = step.terms
    assert "Made-up drift" in pickers.param["added"].get_range()
    assert pickers.cards == []
    act(state, step, pickers, added="drift")
    (card,) = pickers.cards
    assert "It wanders." in card.layout[1].text
    act(state, step, card, number="year")
    act(state, step, card.options["pace"], text="2")
    assert (step.formula, step.covariates) == ("value ~ depth + drift(year, pace=2)", ["depth"])
    assert state.draft.problem.terms[0].call.options == {"pace": 2}
    priors = PriorsStep(state)
    priors.refresh()
    assert priors.pickers["drift(year).sd"].param["law"].label == "Sd of drift(year)"

    step.covariates = []
    state.edit().result()
    assert state.draft.arguments["formula"] == "value ~ drift(year, pace=2)"


def test_each_offered_law_suits_its_parameter_and_starts_near_the_present_median(state):
    state.edit(formula="value ~ (1 + depth | kind) + ar1(day) + spatial(depth)", skew=True).result()
    problem = state.draft.problem
    priors = problem.models["lma"].priors
    assert list(laws_for(problem.parameters["kind.rho"].support)) == ["default", "beta", "uniform", "normal", "fixed"]
    for name in ("kind.sd", "kind.rho", "ar1(day).rho", "spatial(depth).range", "skew"):
        parameter, present = problem.parameters[name], priors[name]
        quartiles = present.quantile([0.25, 0.75])
        for law in list(laws_for(parameter.support))[1:]:
            picked = suited_to(parameter, explicit_priors({name: law_near(law, name, present, problem)})[name])
            assert law == "uniform" or quartiles[0] < picked.quantile(0.5) < quartiles[1], (name, law)
    assert describe_prior(priors["ar1(day).rho"], problem).endswith("between 0.9918 and 0.99986.")
    assert [name for name in problem.parameters if "." in name and on_a_log_axis(name, problem)] == [
        "spatial(depth).range"
    ]
    assert setting_label("priors.kind.depth.sd") == "Prior on kind.depth.sd"


def test_a_wrong_law_is_explained_under_its_own_parameter(state):
    state.edit(formula=f"value ~ (1 + depth | `{HOSTILE}`)", priors={"sd": "halfnormal(1)"}).result()
    step = PriorsStep(state)
    step.refresh()
    picker = step.pickers[f"{HOSTILE}.rho"]
    act(state, step, picker, law="beta")
    assert picker.text == "beta(2, 2)"
    assert state.draft.problem.models["grf"].priors[f"{HOSTILE}.rho"].law.name == "beta"
    act(state, step, picker, text="gamma(1, 1)")
    shown = "".join(each.text for each in step.layout.select(Markup))
    assert shown.count("must be beta, uniform, normal or fixed") == 1
    assert "must be beta" in picker.layout.select(Markup)[0].text
    assert HOSTILE not in shown


def test_the_priors_of_a_removed_term_are_dropped_with_a_word(state):
    priors = {"Kind.sd": "halfnormal(1)", "s(depth).sd": "halfnormal(2)", "sd": "halfnormal(3)"}
    state.edit(formula="value ~ (1 | kind) + s(depth)", priors=priors).result()
    state.edit(formula="value ~ (1 | kind) + s(dpth)").result()
    assert "dpth" in state.draft.error
    assert state.draft.arguments["priors"] == priors
    state.edit(formula="value ~ (1 | kind)").result()
    assert state.draft.problem.models["grf"].priors["kind.sd"].law.name == "halfnormal"
    assert list(state.draft.arguments["priors"]) == ["Kind.sd", "sd"]
    assert "dropped your prior on" in status_bar(state)
    state.undo().result()
    assert state.draft.arguments["priors"] == priors
    assert "dropped" not in status_bar(state)


def test_a_new_term_outdates_a_run_by_its_formula_alone(state):
    state.edit(fields=("grf",), chains=1, warmup=10, draws=10)
    state.fit().result()
    ended(state.runs.shown)
    state.edit(formula="value ~ depth + (1 | kind)").result()
    assert "you have changed the formula since" in outdated_notice(state).text


@pytest.mark.parametrize("count", [5, 5000])
def test_a_dot_plot_names_few_levels_and_ranks_many(count):
    names = [f"lake {i}" for i in range(count)]
    median = np.linspace(2, -2, count)
    table = pd.DataFrame({"level": names, "q025": median - 1.5, "median": median, "q975": median + 1.5})
    drawn = effect_cards([EffectChart(Effect("lake", "levels", "lake", names, None), {"grf": table, "lma": table})])
    assert drawn.count("<circle") == 2 * min(count, MOST_RANKED)
    assert "<title>lake 0: 2.00 (0.500 to 3.50)</title>" in drawn
    assert f"<title>lake {count - 1}: -2.00 " in drawn
    said = (
        "Lowest: lake 4999, lake 4998, lake 4997. Highest: lake 0, lake 1, lake 2. Zero is outside 1,250 of the 5,000"
    )
    assert (said in drawn) == (count == 5000)


def test_the_report_has_every_effect_and_names_stay_text(run):
    report = report_of(run)
    effects = report[report.index("<h2>Effects") : report.index("<h2>Parameters")]
    titles = [unescape(title) for title in re.findall("<h4>(.*?)</h4>", effects)]
    assert titles[0].startswith("depth, against ")
    assert titles[1:] == [f"Intercept, by {HOSTILE}", "s(effort)", "ar1(day)"]
    assert effects.count("<polyline") == 6
    assert ">2005</text>" in effects
    assert 'alt="Map of spatial(I(depth - 5))"' in effects
    assert escape(f"bog{HOSTILE}") in effects
    assert HOSTILE not in report


def test_the_exports_and_the_map_agree_with_the_engine(run):
    exports, name = exports_of(run), "spatial(I(depth - 5))"
    expected = effect_table(run.fit.posterior("lma"))
    table = pd.read_csv(io.BytesIO(exports["effects.csv"].make()))
    np.testing.assert_allclose(table.query("field == 'lma'")["q975"], expected["q975"])
    slopes = expected.loc[expected["term"] == name, "q025"]
    np.testing.assert_allclose(pd.read_csv(io.BytesIO(exports["nodes.csv"].make()))[f"lma_{name}_q025"], slopes)
    np.testing.assert_allclose(paint_effect(run.problem, run.fit.drawn(), name)["q025"].pictures["lma"].nodes, slopes)
    assert exports["effects.png"].make().startswith(b"\x89PNG")


def test_a_slope_is_mapped_on_areas_with_no_main_field(pool):
    analysis = sample("columbus", formula="CRIME ~ spatial(I(INC - 14))", fields=["none"], priors={})
    run = whole_run(analysis.replace(chains=1, warmup=20, draws=20), pool)
    exports = exports_of(run)
    assert "covariates.csv" in exports
    assert exports["effect_map_1.png"].make().startswith(b"\x89PNG")
    assert exports["layers.tif"].make().startswith(b"II")
    areas = pd.read_csv(io.BytesIO(exports["areas.csv"].make()), dtype={"id": str}).set_index("id")
    expected = effect_table(run.fit.posterior("none"))
    slopes = areas.loc[expected["level"].astype(str), "none_spatial(I(INC - 14))_median"]
    np.testing.assert_allclose(slopes, expected["median"])


def test_the_command_line_lists_terms_with_their_priors_and_explains_their_parameters(run, capsys):
    print_problem(run.problem, None)
    checked = capsys.readouterr().out
    assert "s(effort): smooth curve, with 3 coefficients" in checked
    assert checked.count("s(effort).sd ~ pc(") == 1
    print_results(list(run.fit.drawn().values()))
    assert re.search(r"ar1\(day\).rho +Correlation of ar1\(day\) over one unit", capsys.readouterr().out)
