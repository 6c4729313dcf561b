"""A failed check's buttons, and the warning before long chains."""

import numpy as np
import pytest

from lma_engine.results.checks import run_checks
from lma_explorer.state import drafts
from lma_explorer.state.remedies import remedies_for
from tests.explorer.shown import press, status_bar
from tests.runs.helpers import ended
from tests.support import survey


def quick_fit(state, frame, **changes):
    state.upload({"survey.csv": frame.to_csv(index=False).encode()})
    state.edit(**{"crs": "none", "method": "quick", "fields": ("grf",)} | changes)
    state.fit().result()
    return ended(state.runs.shown).fit.posterior("grf")


def failed(posterior):
    return [check.name for check in run_checks(posterior) if not check.passed]


def test_a_remedy_refits_the_runs_own_analysis_and_the_check_then_passes(state):
    frame = survey(90)[["x", "y", "kind", "value"]]
    frame["value"] += 3 * (frame.kind == "fen")
    posterior = quick_fit(state, frame, formula="value ~ 1", mesh={"max_edge": 3.0, "cutoff": 1.0})
    assert "Unused columns" in failed(posterior)
    ((label, changes),) = remedies_for("Unused columns", posterior, [posterior])
    assert label == "Refit with (1 | kind)"
    state.edit(family="student_t")
    state.refit(changes).result()
    refitted = ended(state.runs.shown).fit.posterior("grf")
    assert (refitted.problem.analysis.family, "Unused columns" in failed(refitted)) == ("gaussian", False)
    assert "were not fitted" in state.notice


@pytest.mark.parametrize(
    ("model", "labels"),
    [
        ({"formula": "depth ~ 1", "family": "gaussian"}, {"Refit its logarithm", "Refit with Student t errors"}),
        ({"formula": "count ~ 1", "family": "poisson"}, {"Refit as negative binomial", "Refit with an LMA too"}),
    ],
)
def test_every_remedy_makes_another_valid_analysis(state, model, labels):
    frame = survey().assign(depth=lambda rows: np.exp(rows.value))
    posterior = quick_fit(state, frame, priors={"sd": "halfnormal(1)"}, mesh={"max_edge": 3.0}, **model)
    checks = ("Range against domain", "Priors", "Residual correlation", "Simulated data")
    remedies = dict(remedy for check in checks for remedy in remedies_for(check, posterior, [posterior]))
    assert remedies.keys() >= labels | {"Refit with a trend in the coordinates", "Refit on a finer mesh"}
    for label, changes in remedies.items():
        draft = drafts.edited(state.draft, state.draft.arguments | changes(state.draft))
        assert (draft.error, draft.arguments != state.draft.arguments) == ("", True), label


def test_long_chains_are_announced_first_and_the_quick_fit_is_offered(state):
    state.open_example("columbus")
    state.edit(draws=10**7, chains=64, fields=("grf",))
    state.ask_to_fit().result()
    assert state.runs.shown is None
    assert "A quick fit would take" in status_bar(state)
    press(state, "Make the quick fit")
    assert ended(state.runs.shown).fit.posterior("grf").is_approximate
