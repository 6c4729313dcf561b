"""Levels and terms on whose effects the data put no bound: all their counts are zero, or all their trials alike."""

import numpy as np
import pandas as pd

from lma_engine.arrays import Bools, Floats
from lma_engine.data.formula.aliasing import Aliasing
from lma_engine.errors import listing

_ROWS_AT_ONCE = 300
_ROUNDS = 20
_SLACK = 1e-6


def unbounded_effects(
    design: Floats, names: list[str], groupings: list[pd.DataFrame], response: Floats, trials: Floats | None
) -> list[str]:
    """Return notes on fitted rows of counts, or of successes in `trials`. `groupings` has their levels, by term."""
    # A count has no ceiling, so each one is evidence against an infinite mean.
    successes = response > 0
    failures = np.ones(len(response), bool) if trials is None else response < trials
    if trials is None and not successes.any():
        return [
            "The response is 0 in every row, so only the prior bounds its rate: the results mostly repeat the priors."
        ]
    if not (successes.any() and failures.any()):
        return [
            f"Every trial has the same outcome, {'a success' if successes.any() else 'a failure'}, so only the prior "
            "bounds its chance: the results mostly repeat the priors."
        ]
    notes, rest = [], np.ones(len(response), bool)
    none = "Every count is 0" if trials is None else "No trial is a success"
    for levels in groupings:
        group = levels.groupby(list(levels.columns), observed=True).ngroup().to_numpy()
        for outcomes, finding in ((successes, none), (failures, "Every trial is a success")):
            lacking = rest & (np.bincount(group, outcomes)[group] == 0)
            if lacking.any():
                notes.append(
                    f"{finding} where {_described(levels[lacking])}, so only the prior bounds the estimate there."
                )
                rest &= ~lacking
    if not (successes[rest].any() and failures[rest].any()):
        return notes
    free = Aliasing.of(design[rest]).kept if notes else np.arange(len(names))
    design = design[np.ix_(rest, free)]
    # No direction can leave all the rows with both outcomes unmoved, if those alone fix every coefficient.
    mixed = design[(successes & failures)[rest]]
    if not len(free) or (len(mixed) and not len(Aliasing.of(mixed).dropped)):
        return notes
    sides = "zeros from positive counts" if trials is None else "successes from failures"
    for found in _separating_columns(design, [names[i] for i in free], successes[rest], failures[rest]):
        subject = f"{found[0]} separates" if len(found) == 1 else f"Together, {listing(found)} separate"
        notes.append(f"{subject} {sides} perfectly, so only the prior bounds the effect.")
    return notes


def _described(levels: pd.DataFrame) -> str:
    cells = levels.drop_duplicates().sort_values(list(levels.columns)).astype(str).to_numpy()
    names = [":".join(cell) for cell in cells]
    return f"{':'.join(levels.columns)} is {'one of ' if len(names) > 1 else ''}{listing(names, 12)}"


def _separating_columns(design: Floats, names: list[str], successes: Bools, failures: Bools) -> list[list[str]]:
    """Return each term that separates by itself, or else one set of terms that does so together."""
    alone = []
    for term, values in zip(names, design.T, strict=True):
        ones, zeros = values[successes], values[failures]
        if np.ptp(values) and (ones.min() >= zeros.max() or ones.max() <= zeros.min()):
            alone.append([term])
    varies = np.ptp(design, axis=0) > 0
    if alone or varies.sum() < 2:
        return alone
    centred = design - design.mean(axis=0) * varies * (not varies.all())
    scaled = centred / np.abs(centred).max(axis=0)
    direction = _separating_direction(np.vstack([scaled[successes], -scaled[failures]]))
    together = [term for term, used in zip(names, varies & (np.abs(direction) > _SLACK), strict=True) if used]
    return [together] if together else []


def _separating_direction(signed: Floats) -> Floats:
    """Return b with signed · b ≥ 0 in every row and > 0 in some, or zeros: Konis's linear programme.

    A few rows nearly always rule out every direction, so rows are added only as they are found to be violated.
    """
    from scipy.optimize import linprog

    active = np.linspace(0, len(signed) - 1, _ROWS_AT_ONCE).astype(int)
    none = np.zeros(signed.shape[1])
    for _ in range(_ROUNDS):
        found = linprog(-signed.sum(axis=0), -signed[active], np.zeros(len(active)), bounds=(-1, 1))
        if not found.success or -found.fun < 1e3 * _SLACK:
            return none
        margins = signed @ found.x
        if margins.min() > -_SLACK:
            return np.asarray(found.x)
        active = np.union1d(active, np.argsort(margins)[:_ROWS_AT_ONCE])
    return none
