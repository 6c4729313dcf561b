"""Worked examples of other packages, from their files as shipped, with every default, against the published figures.

Priors and meshes differ, so a coefficient may be off by one of its standard errors, and a range or an sd by a third.
"""

import numpy as np
import pytest

import lma_engine as lma
from tests.support import SHARED, needs_shared

pytestmark = needs_shared
PUBLISHED = SHARED / "published"


def fitted(**arguments):
    fit = lma.fit(lma.Analysis(fields=["grf"], **arguments), workers=1)["grf"]
    assert fit.converged
    return fit


def test_cod_presence_agrees_with_sdmtmb_and_predicts_on_its_grid():
    fit = fitted(data=PUBLISHED / "pcod/pcod.rda", formula="present ~ depth_scaled + depth_scaled2")
    found = fit.summary()["median"]
    for name, estimate, error in (
        ("Intercept", 1.14, 0.44),
        ("depth_scaled", -2.17, 0.21),
        ("depth_scaled2", -1.59, 0.13),
    ):
        assert found[name] == pytest.approx(estimate, abs=error)
    assert found[["range", "sd"]].tolist() == pytest.approx([43.5, 1.65], rel=1 / 3)
    with pytest.warns(UserWarning, match="'X' and 'Y'"):
        grid = fit.predict(PUBLISHED / "pcod/qcs_grid.rda")
    assert grid.predictor_mean.notna().sum() == 7314


def test_glasgows_prices_agree_with_carbayes():
    summary = fitted(
        data=PUBLISHED / "glasgow/pricedata.rda",
        shapes=PUBLISHED / "glasgow/GGHB.IZ.rda",
        formula="log(price) ~ crime + rooms + sales + type + driveshop",
        order=0,
    ).summary()
    for name, estimate in (("rooms", 0.2336), ("type[T.flat]", -0.2946)):
        assert summary["mean"][name] == pytest.approx(estimate, abs=summary["sd"][name])
    assert summary["median"]["sigma"] == pytest.approx(0.0224**0.5, rel=1 / 3)


def test_loa_loa_is_fitted_close_to_its_observed_prevalences():
    fit = fitted(data=PUBLISHED / "loaloa/loaloa.rdata", formula="NO_INF ~ 1", trials="NO_EXAM", nugget=True)
    rows = fit.predict()
    assert len(rows) == 197
    assert np.corrcoef(rows["median"] / rows.NO_EXAM, rows.NO_INF / rows.NO_EXAM)[0, 1] > 0.9


def test_leaving_the_year_out_of_glasgows_pollution_model_fails_a_check():
    fit = fitted(
        data=PUBLISHED / "glasgow/pollutionhealthdata.rda",
        shapes=PUBLISHED / "glasgow/GGHB.IZ.rda",
        formula="observed ~ offset(log(expected)) + jsa + price + pm10",
        order=0,
    )
    assert "follow 'year'" in fit.checks()["text"]["Unused columns"]
