import numpy as np
import pytest

from lma_engine.preparation.problem import prepare
from tests.support import survey, survey_analysis


@pytest.fixture(scope="module")
def frame():
    frame = survey().assign(share=np.linspace(0.05, 0.9, 40), signed=np.linspace(-2, 3, 40))
    frame.loc[3, "share"] = np.nan
    frame.loc[7, "depth"] = np.nan
    return frame


@pytest.fixture(scope="module")
def measured(frame):
    geography = prepare(survey_analysis(frame)).geography

    def measured(response, family="gaussian"):
        analysis = survey_analysis(frame, formula=f"{response} ~ depth", family=family, fields=["none"])
        return prepare(analysis, geography).measured_response

    return measured


@pytest.mark.parametrize(
    ("response", "transform"),
    [
        ("share", lambda y: y),
        ("log(share)", np.log),
        ("np.log10(share)", np.log10),
        ("log2(share + 1)", lambda y: np.log2(y + 1)),
        ("log(share, 3)", lambda y: np.log(y) / np.log(3)),
        ("log1p(share)", np.log1p),
        ("sqrt(share)", np.sqrt),
        ("exp(-share)", lambda y: np.exp(-y)),
        ("I(share / 1000)", lambda y: y / 1000),
        ("I(pi * share - 2)", lambda y: np.pi * y),
        ("I(1 / share)", lambda y: 1 / y),
        ("I((share^0.3 - 1) / 0.3)", lambda y: y**0.3 / 0.3),
        ("I(2^share)", lambda y: 2**y),
        ("log(share / (1 - share))", lambda y: np.log(y / (1 - y))),
        ("sin(abs(share)) - cos(share)", lambda y: np.sin(y) - np.cos(y)),
        ("pmax(share, 0.01)", lambda y: y),
        ("ifelse(share > 0.5, 2 * share - 0.5, share)", lambda y: np.where(y > 0.5, 2 * y, y)),
        ("center(share)", lambda y: y),
    ],
)
def test_the_jacobian_is_the_slope_of_the_transform(frame, measured, response, transform):
    y = frame["share"].drop([3, 7]).to_numpy()
    found = measured(response)
    assert found.name == "share"
    np.testing.assert_array_equal(found.values, y)
    slopes = (transform(y + 1e-6) - transform(y - 1e-6)) / 2e-6
    np.testing.assert_allclose(found.log_jacobians, np.log(np.abs(slopes)), atol=1e-6)


def test_scale_divides_by_the_sd_of_every_row_that_has_a_response(frame, measured):
    logs = np.log(frame["share"])
    np.testing.assert_allclose(measured("scale(log(share))").log_jacobians, -logs.drop([3, 7]) - np.log(logs.std()))


@pytest.mark.parametrize(
    ("response", "inner"),
    [("log(share / effort)", "share / effort"), ("log(abs(signed))", "abs(signed)"), ("log(ceiling(x))", "ceil(x)")],
)
def test_what_cannot_be_undone_counts_as_measured(measured, response, inner):
    found = measured(response)
    assert found.name == inner
    np.testing.assert_allclose(found.log_jacobians, -np.log(found.values))


@pytest.mark.parametrize(
    "response",
    ["round(value)", "I(signed^2)", "pmax(signed, 0)", "sqrt(signed + 2)", "I(1 / signed)", "I(kind == 'bog')"],
)
def test_a_response_that_is_not_smooth_and_one_to_one_is_itself_the_measured_one(measured, response):
    found = measured(response)
    assert found.name not in ("value", "signed", "kind")
    assert not found.log_jacobians.any()


def test_a_count_has_no_jacobian(frame, measured):
    found = measured("I(2 * count)", "poisson")
    np.testing.assert_array_equal(found.values, 2 * frame["count"].drop(7))
    assert not found.log_jacobians.any()
