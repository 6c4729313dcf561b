"""The mesh that the check of a fit advises, as settings."""

from collections.abc import Iterable
from typing import Any

from lma_engine.preparation.resolution import advice_on_mesh
from lma_engine.results.posterior import Posterior


def advised_mesh(posteriors: Iterable[Posterior]) -> dict[str, Any]:
    """Return the changes to [mesh] that suit the shortest of their ranges, or none. None drops a key."""
    on_mesh = [posterior for posterior in posteriors if "range" in posterior.hyperparameters]
    for posterior in sorted(on_mesh, key=lambda each: each.medians()["range"]):
        advice = advice_on_mesh(posterior.problem.geography, posterior.model, posterior.medians()["range"])
        if advice and advice.settings:
            return dict(advice.settings)
    return {}
