import dataclasses
import pickle

import numpy as np
import pytest

from lma_engine.errors import SamplingError
from lma_engine.sampling.chain import ChainRunner, first_state, thinning
from tests.small_models import Kind, priors_for, small_model

KINDS = [
    Kind("gaussian", "lma+skew", "alpha2"),
    Kind("student_t", "nig", "order2"),
    Kind("poisson+nugget", "lma", "order1"),
    Kind("negative_binomial", "lma", "alpha4"),
    Kind("logit", "grf", "intrinsic0"),
    Kind("probit", "none", "order1"),
    Kind("poisson+nugget", "lma", "order0", "gibbs"),
    Kind("probit", "lma", "alpha2", "gibbs"),
]


def test_the_tuning_of_another_releases_sampler_is_not_inherited():
    kind = KINDS[0]
    runner = ChainRunner(small_model(kind, priors_for(kind))[0], kind.method)
    starts = [first_state(1, "lma", 0, 20, inherited) for inherited in (None, {"theta": np.zeros(5)})]
    np.testing.assert_array_equal(*(runner.advance(start, 30, np.inf).trace for start in starts))


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_draws_do_not_depend_on_segments_or_on_which_runner_makes_them(kind):
    model, _ = small_model(kind, priors_for(kind))
    start = first_state(1, "lma", 0, 160)
    whole = ChainRunner(model, kind.method).advance(start, 220, np.inf)
    runners, state, pieces, kept = [ChainRunner(model, kind.method) for _ in range(2)], start, [], {}
    for turn, until in enumerate([1, 7, 19, 20, 21, 40, 64, 80, 81, 127, 159, 160, 161, 220]):
        runners[turn % 2].advance(first_state(9, "grf", turn, 30), 33, np.inf)  # another chain comes between
        segment = runners[turn % 2].advance(state, until, np.inf)
        state = pickle.loads(pickle.dumps(segment.state))
        pieces.append(segment.trace)
        kept |= segment.kept_draws
    np.testing.assert_array_equal(np.vstack(pieces), whole.trace)
    np.testing.assert_equal(kept, whole.kept_draws)
    np.testing.assert_array_equal(state.moments.w_w, whole.state.moments.w_w)
    assert state.moments.count == 60


@pytest.mark.parametrize("warmup", [0, 1, 9])
@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_a_tiny_warm_up_still_gives_finite_draws(kind, warmup):
    model, _ = small_model(kind, priors_for(kind))
    trace = ChainRunner(model, kind.method).advance(first_state(1, "lma", 0, warmup), 40, np.inf).trace
    assert np.isfinite(trace).all()
    assert len(np.unique(trace[:, -1])) > 5


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_tuning_ends_with_the_warm_up(kind):
    model, _ = small_model(kind, priors_for(kind))
    runner = ChainRunner(model, kind.method)
    warm = runner.advance(first_state(1, "lma", 0, 100), 100, np.inf).state
    later = runner.advance(warm, 200, np.inf).state
    moving = {name for name in warm.arrays if not np.array_equal(warm.arrays[name], later.arrays[name])}
    unknowns = (
        {"theta", "log_u", "normals"} if kind.method == "collapsed" else {"theta", "w", "beta", "log_mixing", "nugget"}
    )
    # Student t weights are unknowns, and `failures` only counts the proposals that would not factorise.
    assert moving - {"failures"} <= unknowns | ({"weight"} if kind.family == "student_t" else set())


def test_chains_and_fields_have_streams_of_their_own():
    states = [
        first_state(*key, 0).generator["state"]["state"]
        for key in [(1, "grf", 0), (1, "grf", 1), (1, "lma", 0), (2, "grf", 0)]
    ]
    assert len(set(states)) == 4


def test_field_draws_are_thinned_to_a_bounded_number():
    assert [thinning(draws) for draws in (0, 256, 257, 512, 513, 20_000)] == [1, 1, 2, 2, 4, 128]


def test_a_long_batch_keeps_the_field_at_the_draws_that_it_names():
    model, _ = small_model(KINDS[5]._replace(field="grf"), priors_for(KINDS[5]))
    segment = ChainRunner(model, "collapsed").advance(first_state(1, "grf", 0, 50), 750, np.inf)
    assert set(segment.kept_draws) >= set(range(0, 700, segment.stride))
    rows, terms = model.watched_rows, model.rows.design.shape[1]
    for draw, w in segment.kept_draws.items():
        beta, predictor = np.split(segment.trace[50 + draw, -len(rows) - terms :], [terms])
        np.testing.assert_allclose(
            model.rows.projection[rows] @ w + model.rows.design[rows] @ beta, predictor, atol=1e-12
        )


def test_a_chain_refuses_to_go_on_in_another_elimination_order():
    model, _ = small_model(KINDS[0], priors_for(KINDS[0]))
    runner = ChainRunner(model, "collapsed")
    state = runner.advance(first_state(1, "lma", 0, 10), 5, np.inf).state
    foreign = dataclasses.replace(state, arrays=state.arrays | {"cholesky": state.arrays["cholesky"] + [0, 1]})
    with pytest.raises(SamplingError, match="another order"):
        runner.advance(foreign, 6, np.inf)
