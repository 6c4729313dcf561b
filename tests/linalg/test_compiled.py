import pickle

import numpy as np
import pytest
from scipy import special

from lma_engine.arrays import Floats, Matrix
from lma_engine.compiled import Record, Variable, compiled
from lma_engine.compiled.elementary import exp, log, log1p, log_gamma
from lma_engine.compiled.randomness import Randomness, fill_normal


@compiled
def elementary(x: Floats, out: Matrix) -> None:
    for i in range(len(x)):
        out[0, i], out[1, i], out[2, i], out[3, i] = exp(x[i]), log(x[i]), log1p(x[i]), log_gamma(1 + abs(x[i]))


def test_elementary_functions_are_good_to_rounding_error():
    sizes = np.r_[np.geomspace(1e-300, 1e30, 3000), np.linspace(0.01, 700, 9000), 1 + np.geomspace(1e-15, 1, 100), 1e3]
    x = np.r_[sizes, -sizes, 0.0, -1.0, np.inf, -np.inf, np.nan]
    found = np.empty((4, len(x)))
    elementary(x, found)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(found[:3], [np.exp(x), np.log(x), np.log1p(x)], rtol=2e-15, atol=1e-307)
    exact = special.gammaln(1 + sizes) - np.log(2 * np.pi) / 2
    np.testing.assert_allclose(found[3, : len(sizes)], exact, rtol=1e-14, atol=1e-13)


def test_a_kernel_draws_from_the_generator_itself():
    rng, drawn = np.random.default_rng(3), np.empty(50)
    fill_normal(Randomness(rng=rng), drawn)
    np.testing.assert_array_equal(np.r_[drawn, rng.normal()], np.random.default_rng(3).normal(size=51))


class Counter(Record):
    values: Floats
    total: Variable[float]


def test_a_record_guards_the_addresses_that_it_holds():
    counter = Counter(values=np.arange(3), total=0)
    counter.total = 2
    assert (counter.values.dtype, counter.total) == (float, 2.0)
    with pytest.raises(AttributeError, match="not a variable"):
        counter.values = np.zeros(3)
    with pytest.raises(TypeError, match="lacks"):
        Counter(total=0)
    with pytest.raises(TypeError, match="cannot be copied"):
        pickle.dumps(counter)
