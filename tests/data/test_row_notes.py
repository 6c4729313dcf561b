"""What is pointed out in the rows before any fit."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from lma_engine import InputError
from lma_engine.data.fill_values import fill_values
from lma_engine.data.formats.files import read_table
from lma_engine.data.rows.suggestions import suggested_family
from lma_engine.preparation.problem import prepare
from tests.data.datasets import dataset, notes_of
from tests.support import SAMPLES, SHARED, needs_shared, survey, survey_analysis

CODES = [-999.99, -99.99, -999.25, -9999.99, -8888, 1e30, 9.96921e36, 32767, 65535, -32768, -3.4028235e38, 999.9]
CODES += [99, -9998, 9999999, -2147483647, 1e20, -3276.8, float(np.float32(-999.99))]


def placed_notes(frame, **options):
    return " ".join(prepare(survey_analysis(frame, fields=["none"], **options)).notes)


@pytest.mark.parametrize("code", CODES)
def test_a_fill_value_is_found(code):
    assert fill_values(np.r_[survey().value, code]) == [code]


def test_several_fill_values_are_named_in_each_column_that_is_used():
    frame = survey().astype({"effort": float})
    frame.loc[[4, 8], "depth"], frame.loc[2, "depth"], frame.loc[0, "effort"] = -999.99, 1e30, 65535
    notes = notes_of("count ~ depth + offset(log(effort))", frame)
    assert "'depth' holds -999.99 in rows 5 and 9 and 1e+30 in row 3, far from" in notes
    assert "'effort' holds 65535 in row 1" in notes
    assert fill_values(np.r_[np.linspace(-20, 3000, 50), -999, 9999]) == [-999, 9999]


@given(st.integers(100, 70_000), st.integers(-70_000, 0))
@example(16_689, -127)
def test_values_that_run_up_to_a_code_are_no_code(high, low):
    values = np.linspace(low, high, 200).round()
    # Codes that are the only negative values have nothing that runs up to them, and are rightly noted.
    negative = values[values < 0].tolist()
    assert fill_values(values) in ([], negative if len(negative) < 3 else [])


@pytest.mark.parametrize(
    "folder",
    [SAMPLES, *(pytest.param(SHARED / name, marks=[needs_shared, pytest.mark.slow]) for name in ("data", "published"))],
    ids=lambda folder: folder.name,
)
def test_real_data_raise_no_false_alarm(folder):
    columns, alarms = 0, []
    for path in (path for path in folder.rglob("*") if path.suffix in (".csv", ".geojson", ".rda", ".gz")):
        try:
            frame = read_table(path).typed().select_dtypes("number")
        except InputError:
            continue
        columns += frame.shape[1]
        alarms += [(path.name, name) for name, values in frame.items() if fill_values(values.to_numpy(float))]
    assert (columns > 30, alarms) == (True, [])


@pytest.mark.parametrize("level", ["bog", "marsh"])
def test_a_level_whose_counts_are_all_zero_is_named(level):
    frame = survey()
    frame.loc[frame.kind == level, ["count", "found"]] = 0
    notes = notes_of("count ~ depth + kind", frame, exposure="effort")
    assert f"Every count is 0 where kind is {level}, so only the prior bounds" in notes
    assert "separate" not in notes
    assert f"No trial is a success where kind is {level}," in notes_of("found ~ kind", frame, trials="effort")
    assert "separates zeros from positive" in notes_of(f"count ~ I(kind == '{level}')", frame, family="poisson")


def test_a_cell_or_a_response_that_is_all_zero_is_named():
    frame = survey(200)
    assert "only the prior" not in notes_of("count ~ kind * C(x > 5)", frame, family="poisson")
    frame.loc[(frame.kind == "bog") & (frame.x <= 5), "count"] = 0
    assert "where kind:C(x > 5) is bog:False" in notes_of("count ~ kind * C(x > 5)", frame, family="poisson")
    assert "0 in every row, so only the prior" in notes_of("count ~ 1", frame.assign(count=0), exposure="effort")


@pytest.mark.parametrize("levels", [["absent", "present"], ["present", "absent"], ["1", "2"]])
def test_the_second_of_two_levels_is_the_success(levels):
    second = survey().value > 0
    frame = survey().assign(seen=pd.Categorical.from_codes(second.astype(int), levels))
    data = dataset("seen ~ depth", frame, notes := [])
    assert (data.family.name, data.response.tolist()) == ("binomial", second.tolist())
    assert f"read as 1 for {levels[1]}, its second level" in notes[0]


@pytest.mark.parametrize("levels", [["0", "1"], ["1", "0"]])
def test_a_factor_of_0_and_1_is_those_numbers(levels):
    ones = (survey().value > 0).astype(int)
    frame = survey().assign(seen=pd.Categorical(ones.astype(str), levels))
    assert dataset("seen ~ depth", frame).response.tolist() == ones.tolist()


def test_an_exposure_is_not_a_logarithm():
    frame = survey().assign(log_effort=lambda rows: np.log(rows.effort).round(3), z=lambda rows: rows.log_effort)
    for exposure in ("log(effort)", "offset(log(effort))"):
        with pytest.raises(InputError, match=r'the quantity itself, with no logarithm\. Write exposure = "effort"'):
            dataset("count ~ 1", frame, exposure=exposure)
    assert "'z' is a logarithm, but exposure takes the quantity itself, with no logarithm. Use 'effort'" in notes_of(
        "count ~ 1", frame, exposure="z"
    )
    assert "write offset(log_effort)" in notes_of("count ~ 1", frame.drop(columns="effort"), exposure="log_effort")
    assert "logarithm" not in notes_of("count ~ 1", frame, exposure="effort")
    old = dataset("count ~ 1", frame, exposure="log(effort)", as_version_1=True)
    np.testing.assert_array_equal(old.size, frame.log_effort)


def test_copies_of_rows_are_counted_and_true_replicates_are_not():
    thrice = pd.concat([survey()] * 3, ignore_index=True)
    assert "80 rows repeat others exactly" in (notes := placed_notes(thrice.assign(joined=range(120))))
    assert "sigma towards zero" in notes
    assert "1 row repeats another exactly" in placed_notes(thrice[:41])
    assert "80 rows repeat others exactly" in placed_notes(thrice, formula="count ~ 1", exposure="effort")
    rng = np.random.default_rng(0)
    assert "exactly" not in placed_notes(thrice.assign(value=rng.normal(size=120).round(1)))
    assert "exactly" not in placed_notes(thrice.assign(value=rng.integers(2, size=120)))


@pytest.mark.parametrize(
    ("column", "times"),
    [("year", [2001, 2002, 2003]), ("when", ["2020-01-01", "2020-02-01", "2020-03-01"]), ("visitNo", [1, 2, 3])],
)
def test_places_that_repeat_over_time_are_noted(column, times):
    frame = pd.concat([survey()] * 3, ignore_index=True).assign(
        value=survey(120).value, **{column: np.repeat(times, 40)}
    )
    assert f"40 places over 3 values of '{column}', and time is ignored: the formula does not" in placed_notes(frame)
    assert "time is ignored by the field" in placed_notes(frame, formula=f"value ~ C({column})")
    assert "time is ignored" not in placed_notes(frame, keep=f"{column} == {times[0]!r}")
    assert "time is ignored" not in placed_notes(frame.assign(**{column: np.resize(times[:2], 120)}))


@pytest.mark.parametrize(
    ("response", "warning"),
    [(lambda rows: (rows.value - 0.5).clip(0), "is zero in"), (lambda rows: np.exp(3 * rows.value), "very skewed")],
)
def test_a_gaussian_default_that_suits_badly_is_warned_of(response, warning):
    frame = survey().assign(value=response)
    assert warning in notes_of("value ~ depth", frame)
    assert warning in notes_of("value ~ depth", frame, **suggested_family(read_table(frame), "value"))
    assert "Warning" not in notes_of("value ~ depth", frame, family="gaussian") + notes_of("depth ~ 1", frame)
