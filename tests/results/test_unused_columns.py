import numpy as np
import pandas as pd
import pytest

from lma_engine.results.checks import run_checks
from lma_engine.results.replicates import replicate
from lma_engine.results.unused_columns import residual_patterns
from tests.support import posterior_of, survey_analysis

FAMILIES = {
    "gaussian": {"formula": "value ~ depth"},
    "poisson": {"formula": "count ~ depth", "exposure": "effort"},
    "binomial": {"formula": "present ~ depth"},
}


def visits(family, seed, years=4, **effects):
    """Return 60 sites visited each year, with columns that have no effect but those given."""
    rng = np.random.default_rng(seed)
    sites, rows = rng.uniform(0, 10, (60, 2)), 60 * years
    frame = pd.DataFrame(np.tile(sites, (years, 1)), columns=["x", "y"])
    frame["year"] = np.repeat(2001 + np.arange(years), 60)
    frame["depth"] = rng.normal(size=rows)
    frame["wind"] = rng.normal(size=rows)
    frame["gear"] = rng.choice(["net", "trap", "line"], rows)
    frame["upland"] = np.sin(frame.y / 3)
    frame["remark"] = [f"note {number}" for number in range(rows)]
    level = np.sin(frame.x / 2) + 0.3 * frame.depth
    level += effects.get("year", 0) * (frame.year == 2002) + effects.get("gear", 0) * (frame.gear == "net")
    level += effects.get("wind", 0) * (frame.wind**2 - 1).clip(upper=2)
    if family == "gaussian":
        frame["value"] = level + rng.normal(0, 0.5, rows)
        frame["measured"] = np.exp(frame.value)
        frame["class"] = pd.cut(frame.value, 3, labels=["low", "middle", "high"])
    elif family == "poisson":
        frame["effort"] = rng.uniform(1, 6, rows)
        frame["count"] = rng.poisson(frame.effort * np.exp(level))
        frame["rate"] = frame["count"] / frame.effort
    else:
        frame["present"] = (rng.logistic(size=rows) < level).astype(int)
        frame["density"] = frame.present * rng.lognormal(size=rows)
    return frame


def fitted(family, frame, **changes):
    return posterior_of(survey_analysis(frame, warmup=100, **FAMILIES[family] | changes), "grf", 150)


def found(posterior):
    return [pattern.column for pattern in residual_patterns(posterior.problem, replicate(posterior))]


@pytest.mark.parametrize("family", FAMILIES)
def test_neither_idle_columns_nor_other_forms_of_the_response_raise_an_alarm(family):
    assert found(fitted(family, visits(family, 0))) == []


@pytest.mark.parametrize(
    ("family", "column", "size"), [("gaussian", "wind", 0.5), ("poisson", "year", 0.6), ("binomial", "gear", 2.5)]
)
def test_a_column_with_an_effect_is_named(family, column, size):
    assert found(fitted(family, visits(family, 1, **{column: size}))) == [column]


def test_the_check_passes_once_the_column_is_in_the_formula():
    frame = visits("gaussian", 2, year=1.0)
    check = {check.name: check for check in run_checks(fitted("gaussian", frame))}["Unused columns"]
    assert not check.passed
    assert "follow 'year'" in check.text
    assert found(fitted("gaussian", frame, formula="value ~ depth + C(year)")) == []


def test_a_date_that_differs_in_most_rows_is_taken_in_order():
    frame = visits("gaussian", 3)
    days = np.random.default_rng(0).integers(0, 3000, len(frame))
    frame["visited"] = (pd.Timestamp("2001-01-01") + pd.to_timedelta(days, "D")).strftime("%Y-%m-%d")
    frame = frame.drop(columns=["measured", "class"]).assign(value=frame.value + days / 2000)
    assert found(fitted("gaussian", frame)) == ["visited"]


@pytest.mark.slow
def test_false_alarms_are_rare(record_property):
    designs = [(family, years, seed) for family in FAMILIES for years in (1, 2, 4) for seed in range(40)]
    alarms = sum(bool(found(fitted(family, visits(family, seed, years)))) for family, years, seed in designs)
    record_property("figure", f"unused columns: {alarms} false alarms in {len(designs)} sound fits")
    assert alarms <= 0.01 * len(designs)
