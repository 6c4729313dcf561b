import numpy as np
import pytest

from lma_explorer.plots.palettes import SPACINGS, about_one, ascending, darkening, diverging

SKEWED = np.random.default_rng(0).lognormal(0, 2, 2000)
CASES = {
    "skewed": (ascending(SKEWED.min(), SKEWED.max()), SKEWED),
    "signed": (diverging(np.abs(SKEWED - 1).max()), SKEWED - 1),
    "ratios": (about_one(0.3, 2.2), np.linspace(0.3, 2.2, 50)),
    "mostly zero": (darkening(0, 1), np.r_[np.zeros(900), np.linspace(0.01, 1, 100), np.nan]),
    "constant": (ascending(3, 3), np.full(5, 3.0)),
    "narrow": (ascending(1000.01, 1000.05), np.linspace(1000.01, 1000.05, 30)),
    "negative": (ascending(-9, -2), np.linspace(-9, -2, 30)),
}


@pytest.mark.parametrize("spacing", SPACINGS)
@pytest.mark.parametrize("case", CASES)
def test_shades_rise_with_the_values_and_each_tick_names_its_own_shade(case, spacing):
    scale, values = CASES[case]
    scale = scale.spaced(spacing, values)
    shades = scale.shades(np.sort(values))
    np.testing.assert_array_equal(np.isnan(shades), np.isnan(np.sort(values)))
    assert not (np.diff(shades) < 0).any()
    assert scale.shades([-np.inf, np.inf]).tolist() == [0, 1]
    assert scale.centre is None or scale.shades(scale.centre) == pytest.approx(0.5)
    ticks = scale.ticks()
    assert len(ticks) >= 2
    for shade, text in ticks.items():
        assert scale.shades(float(text.replace("−", "-").replace(",", ""))) == pytest.approx(shade)


def test_a_log_scale_gives_equal_ratios_equal_steps():
    np.testing.assert_allclose(ascending(1, 1000).spaced("log", SKEWED).shades([10, 100]), [1 / 3, 2 / 3])
    np.testing.assert_allclose(about_one(0.8, 4).shades([0.5, 1, 2]), [0.25, 0.5, 0.75])


def test_a_quantile_scale_gives_each_colour_an_equal_share_of_the_values():
    shades = ascending(SKEWED.min(), SKEWED.max()).spaced("quantile", SKEWED).shades(SKEWED)
    np.testing.assert_allclose(np.histogram(shades, 5, (0, 1))[0], 400, atol=2)


def test_a_range_that_is_not_symmetric_keeps_the_centre_neutral():
    assert diverging(5).between(-1, 4).shades([-1, 0, 2]).tolist() == [0, 0.5, 0.75]
    assert diverging(5).between(0, 4).shades([0, 4]).tolist() == [0.5, 1]
