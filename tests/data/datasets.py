"""The rows of an analysis, read with no mesh."""

import numpy as np

from lma_engine.data.formats.files import read_table
from lma_engine.data.rows.dataset import read_dataset
from tests.support import survey, survey_analysis

_SURVEY = survey()


def dataset(formula, source=None, notes=None, as_version_1=False, **options):
    table = read_table(_SURVEY if source is None else source, as_version_1=as_version_1)
    analysis = survey_analysis(_SURVEY, formula=formula, **options)
    return read_dataset(table, analysis, np.ones(len(table), bool), [] if notes is None else notes)


def notes_of(formula, source, **options):
    dataset(formula, source, notes := [], **options)
    return " ".join(notes)
