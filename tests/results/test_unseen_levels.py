import numpy as np
import pytest

from lma_engine.preparation.problem import prepare
from lma_engine.results.folds import make_folds
from lma_engine.results.unseen_levels import unseen_level_notes
from tests.support import survey, survey_analysis

FRAME = survey(60).assign(fold=np.arange(60) % 3 + 1, season=np.repeat(["dry", "wet"], 30))


def notes(frame, formula):
    problem = prepare(survey_analysis(frame, formula=formula, folds="fold"))
    return unseen_level_notes(problem, make_folds(problem))


@pytest.mark.parametrize("level", ["silt", "alluvium"], ids=["a later level", "the reference level"])
@pytest.mark.parametrize("formula", ["value ~ kind + depth", "value ~ 0 + kind"])
def test_a_level_of_one_fold_is_named_with_its_column_and_fold(level, formula):
    frame = FRAME.assign(kind=FRAME.kind.mask(FRAME.index.isin([1, 4]), level))
    (note,) = notes(frame, formula)
    assert f"Only fold 2 has level {level} of 'kind', so the scores of 2 rows" in note


def test_an_indicator_of_one_fold_is_named():
    (note,) = notes(FRAME.assign(burnt=FRAME.index.isin([0, 3]).astype(int)), "value ~ burnt")
    assert "Only fold 1 has level 1 of 'burnt'" in note


def test_a_cell_of_an_interaction_is_named():
    in_cell = (FRAME.kind == "fen") & (FRAME.season == "wet")
    (note,) = notes(FRAME.assign(fold=FRAME.fold.mask(in_cell, 3)), "value ~ kind * season")
    assert "Only fold 3 has rows like the one with 'kind' = fen and 'season' = wet" in note


def test_levels_that_every_fold_can_learn_get_no_note():
    assert notes(FRAME, "value ~ kind * season + depth") == []
