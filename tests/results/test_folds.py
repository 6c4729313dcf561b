import numpy as np
import pandas as pd
import pytest

from lma_engine import InputError
from lma_engine.preparation.problem import prepare
from lma_engine.results.folds import make_folds
from tests.support import sample, survey, survey_analysis

REPEATED = pd.concat([survey(15)] * 3, ignore_index=True)


def folds_of(analysis):
    return make_folds(prepare(analysis))


def test_rows_are_dealt_evenly_and_the_seed_alone_decides_how():
    folds = folds_of(survey_analysis())
    assert (str(folds), np.bincount(folds.fold_of).tolist()) == ("10 folds by row", [4] * 10)
    np.testing.assert_array_equal(folds_of(survey_analysis(formula="count ~ 1", fields=["nig"])).fold_of, folds.fold_of)
    assert not np.array_equal(folds_of(survey_analysis(seed=2)).fold_of, folds.fold_of)


def test_rows_that_share_a_place_stay_together_by_default():
    folds = folds_of(survey_analysis(REPEATED, folds=5))
    assert folds.by == "site"
    assert (folds.fold_of.reshape(3, 15) == folds.fold_of[:15]).all()
    assert len(np.unique(folds.group_of)) == 15
    assert len(np.unique(folds_of(survey_analysis(REPEATED, by="row")).group_of)) == 45


@pytest.mark.parametrize(
    "analysis", [survey_analysis(survey(200), by="block", folds=7), sample("nc_sids", by="block", folds=7)]
)
def test_blocks_are_level_and_do_not_overlap(analysis):
    problem = prepare(analysis)
    folds, points = make_folds(problem), problem.projection @ problem.geography.positions
    assert np.ptp(np.bincount(folds.fold_of)) <= 1
    for fold in range(7):
        inside = points[folds.fold_of == fold]
        in_box = ((points >= inside.min(axis=0)) & (points <= inside.max(axis=0))).all(axis=1)
        assert in_box.sum() == len(inside)
    np.testing.assert_array_equal(folds.group_of, folds.fold_of)


def test_a_column_of_groups_is_kept_whole():
    folds = folds_of(survey_analysis(by="kind"))
    assert len(folds) == 3
    assert (survey().assign(fold=folds.fold_of).groupby("kind").fold.nunique() == 1).all()


def test_folds_from_a_column_leave_out_blanks_and_rows_with_no_response():
    frame = survey().assign(part=[10, 2, None, 2] * 10)
    frame.loc[0, "value"] = np.nan
    folds = folds_of(survey_analysis(frame, folds="part"))
    assert (folds.labels, folds.fold_of[:5].tolist()) == (["2", "10"], [-1, 0, -1, 0, 1])


@pytest.mark.parametrize(
    ("analysis", "message"),
    [
        (survey_analysis(folds=41), "40 groups, too few for 41 folds"),
        (survey_analysis(by="blok"), '"row", "site" or "block"'),
        (survey_analysis(folds="absent"), "no column 'absent'"),
        (survey_analysis(survey().assign(part=1), folds="part"), "leaves only 0 rows"),
        (survey_analysis(folds="effort", by="kind"), "split rows"),
        (survey_analysis(survey().assign(part=[1, None] * 20), by="part"), "is blank in rows 2, 4"),
    ],
)
def test_folds_that_cannot_be_made_are_explained(analysis, message):
    with pytest.raises(InputError, match=message):
        folds_of(analysis)
