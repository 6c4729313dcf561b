import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lma_engine import InputError
from lma_engine.data.dates import day_of
from lma_engine.preparation.problem import prepare
from lma_engine.results.new_rows import new_rows
from tests.data.datasets import dataset, notes_of
from tests.support import survey, survey_analysis

DAYS = 18_262 + 9 * (np.arange(40) % 20)  # from 2020-01-01
DATES = pd.Series(pd.to_datetime(DAYS, unit="D"))
SPELLINGS = ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d/%m/%y", "%d %b %Y", "%B %d, %Y", "%d%b%Y"]


def dated(dates=DATES):
    return survey().assign(day=dates)


@pytest.mark.parametrize(
    "dates",
    [
        DATES,
        DATES.dt.date,
        DATES.dt.to_period("D"),
        DATES.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
        DATES.dt.date.astype("date32[pyarrow]"),
        DATES.dt.strftime("%Y-%m-%dT05:30:00+05:30"),
        *(DATES.dt.strftime(spelling) for spelling in SPELLINGS),
    ],
    ids=lambda dates: str(dates[2]),
)
def test_a_date_counts_as_days(dates):
    data = dataset("value ~ day + I(day >= '2020-03-01')", dated(dates), notes := [])
    np.testing.assert_allclose(data.design[:, 1:].T, [DAYS, DATES >= "2020-03-01"], rtol=1e-14)
    assert "Took 'day' as dates from 2020-01-01 to 2020-06-20" in " ".join(notes)


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_a_files_own_dates_count_as_days(suffix, tmp_path):
    path, frame = tmp_path / f"rows.{suffix}", dated(DATES.mask(DATES.index == 3))
    frame.to_excel(path, index=False) if suffix == "xlsx" else frame.to_parquet(path)
    np.testing.assert_array_equal(dataset("value ~ day", path).design[:, 1], np.delete(DAYS, 3))


def test_day_and_month_are_never_guessed():
    frame = dated([f"{1 + row % 12:02d}/{1 + row % 5:02d}/2020" for row in range(40)])
    with pytest.raises(InputError, match=r"day or the month first.*as.Date\(day, '%d/%m/%Y'\)"):
        dataset("value ~ day", frame)
    assert dataset("value ~ as.Date(day, '%d/%m/%Y')", frame).design[5, 1] == 18_262 + 5
    assert dataset("value ~ as.Date(day, format = '%m/%d/%Y')", frame).design[5, 1] == 18_262 + 152
    assert len(dataset("value ~ C(day)", pd.concat([frame[:5]] * 3)).coefficient_names) == 5
    assert "written as month/day/year" in notes_of("value ~ day", dated(DATES.dt.strftime("%m/%d/%Y")))


@pytest.mark.parametrize("cell", ["unknown", "2020-02-30"])
def test_a_cell_that_is_no_date_is_named(cell):
    with pytest.raises(InputError, match=f"must hold dates, but has '{cell}', in row 3"):
        dataset("value ~ day", dated(DATES.astype(str).mask(DATES.index == 2, cell)))


def test_categories_of_dates_stay_in_c_and_in_runs_of_version_1():
    assert dataset("value ~ C(day)", dated()).coefficient_names[1] == "C(day)[T.2020-01-10]"
    assert dataset("value ~ C(day) + day:depth", dated()).coefficient_names[1] == "C(day)[T.2020-01-10]"
    assert dataset("value ~ day", dated(), as_version_1=True).coefficient_names[1] == "day[T.2020-01-10]"


def test_numbers_that_look_like_dates_are_pointed_out():
    frame = dated(DATES.dt.strftime("%Y%m%d").astype(int))
    assert "as.Date(day, '%Y%m%d')" in notes_of("value ~ day", frame)
    np.testing.assert_array_equal(dataset("value ~ as.Date(day, '%Y%m%d')", frame).design[:, 1], DAYS)


def test_new_rows_follow_the_fitted_order_or_bring_their_own_spelling():
    frame = dated(DATES.dt.strftime("%d/%m/%Y"))
    problem = prepare(survey_analysis(frame, formula="value ~ poly(day, 2)", fields=["grf"]))
    for day in ("10/01/2020", "2020-01-10", pd.Timestamp("2020-01-10")):
        np.testing.assert_allclose(
            new_rows(problem, frame[:1].assign(day=day)).rows.design[0], problem.dataset.design[1]
        )
    with pytest.raises(InputError, match="must hold dates, but has '43840'"):
        new_rows(problem, frame[:1].assign(day=43840))


@given(st.dates(datetime.date(1969, 1, 1), datetime.date(2068, 1, 1)), st.sampled_from(SPELLINGS))
def test_a_text_gives_its_own_day_or_none(date, spelling):
    either_way = spelling[:5] in ("%d/%m", "%m/%d", "%d.%m") and date.day <= 12 and date.day != date.month
    assert day_of(date.strftime(spelling)) == (None if either_way else (date - datetime.date(1970, 1, 1)).days)


@given(st.from_regex(r"[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}( [0-9]{2}:[0-9]{2})?", fullmatch=True) | st.text())
def test_any_text_is_a_day_or_none(text):
    assert day_of(text) is None or abs(day_of(text)) < 400_000


def test_rows_that_are_left_out_still_show_the_order():
    frame = dated([f"{1 + row % 20:02d}/02/2020" for row in range(40)])
    data = prepare(survey_analysis(frame, formula="value ~ day", keep="day < '2020-02-09'", fields=["none"])).dataset
    assert data.design[:8, 1].tolist() == list(range(18_293, 18_301))
