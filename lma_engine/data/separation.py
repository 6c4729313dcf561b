"""Terms that tell successes from failures perfectly, so that the data put no bound on their effects."""

import numpy as np

from lma_engine.arrays import Bools, Floats

_ROWS_AT_ONCE, _ROUNDS = 300, 20
_SLACK = 1e-6


def separating_terms(design: Floats, terms: list[str], successes: Bools, failures: Bools) -> list[list[str]]:
    """Return each term that separates by itself, or else one set of terms that does so together."""
    alone = []
    for term, values in zip(terms, design.T, strict=True):
        ones, zeros = values[successes], values[failures]
        if np.ptp(values) and (ones.min() >= zeros.max() or ones.max() <= zeros.min()):
            alone.append([term])
    varies = np.ptp(design, axis=0) > 0
    if alone or varies.sum() < 2:
        return alone
    centred = design - design.mean(axis=0) * varies * (not varies.all())
    scaled = centred / np.abs(centred).max(axis=0)
    direction = _separating_direction(np.vstack([scaled[successes], -scaled[failures]]))
    together = [term for term, used in zip(terms, varies & (np.abs(direction) > _SLACK), strict=True) if used]
    return [together] if together else []


def _separating_direction(signed: Floats) -> Floats:
    """Return b with signed · b ≥ 0 in every row and > 0 in some, or zeros: Konis's linear programme.

    A few rows nearly always rule out every direction, so rows are added only as they are found to be violated.
    """
    from scipy.optimize import linprog

    active, none = np.linspace(0, len(signed) - 1, _ROWS_AT_ONCE).astype(int), np.zeros(signed.shape[1])
    for _ in range(_ROUNDS):
        found = linprog(-signed.sum(axis=0), -signed[active], np.zeros(len(active)), bounds=(-1, 1))
        if not found.success or -found.fun < 1e3 * _SLACK:
            return none
        margins = signed @ found.x
        if margins.min() > -_SLACK:
            return np.asarray(found.x)
        active = np.union1d(active, np.argsort(margins)[:_ROWS_AT_ONCE])
    return none
