"""Small data sets with groups, years and dates, at points and in areas."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from lma_engine.preparation.problem import prepare
from tests.support import survey, survey_analysis

YEARS = np.array([2001, 2002, 2003, 2005, 2008, 2009])


def grouped_survey(rows=60):
    frame = survey(rows)
    rng = np.random.default_rng(1)
    lake = np.arange(rows) % 5
    frame["lake"] = np.array(["Erie", "Huron", "Mead", "Tahoe", "Taupo"])[lake]
    frame["plot"] = rng.integers(1, 4, rows)
    frame["year"] = YEARS[np.arange(rows) % len(YEARS)]
    frame["date"] = (pd.Timestamp("2020-01-06") + pd.to_timedelta(7 * (frame.year - 2001), "D")).astype(str)
    frame["z"] = rng.normal(size=rows).round(3)
    frame["value"] += np.array([-1.5, 0.5, 2.0, 0.0, -1.0])[lake]
    return frame


def at_points(formula, frame=None, **changes):
    arguments = {"formula": formula, "fields": ["grf"], "warmup": 30} | changes
    return survey_analysis(grouped_survey() if frame is None else frame, **arguments)


def in_areas(formula, **changes):
    """The survey's rows, in the twelve squares of a grid."""
    frame = grouped_survey()
    east, north = frame.x // 2.5, frame.y // 2.7
    squares = gpd.GeoDataFrame(frame, geometry=shapely.box(east, north, east + 1, north + 1))
    return at_points(formula, squares.drop(columns=["x", "y"]), mesh=None, **changes)


def term_of(formula, **columns):
    """Return the one term of a formula in these columns, and its problem."""
    rows = len(next(iter(columns.values())))
    problem = prepare(at_points(f"value ~ {formula}", survey(rows).assign(**columns), fields=["none"]))
    (term,) = problem.terms
    return term, problem
