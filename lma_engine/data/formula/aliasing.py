"""Design columns that follow from earlier ones. As in R's lm, they are left out, and the earlier ones stay."""

from dataclasses import dataclass

import numpy as np

from lma_engine.arrays import Bools, Floats, Ints
from lma_engine.errors import counted, listing

_TOLERANCE = 1e-7  # of a column's length, as in lm
_ROUNDING = 1e-12  # a column that varies by less than this share of its size is constant
_ESTIMABLE = 1e-5  # of a column's size: how far a row may break a relation that the fitted rows keep
_NAMED_CAUSES = 3


@dataclass(frozen=True, eq=False)
class Aliasing:
    """In the fitted rows, design[:, dropped] = design[:, kept] @ weights."""

    kept: Ints
    dropped: Ints
    weights: Floats
    sizes: Floats  # of each column: its root mean square, about its mean where there is an intercept
    levels: Floats  # its mean, where there is an intercept

    @classmethod
    def none(cls, columns: int) -> "Aliasing":
        return cls(np.arange(columns), np.arange(0), np.zeros((columns, 0)), np.ones(columns), np.zeros(columns))

    @classmethod
    def of(cls, design: Floats) -> "Aliasing":
        has_intercept = bool((design[:, 0] == 1).all())
        # Centring keeps a covariate with a distant origin, such as a northing, from passing for the intercept.
        levels = design.mean(axis=0) if has_intercept else np.zeros(design.shape[1])
        levels[0] = 0
        centred = design - levels
        peaks = np.abs(centred).max(axis=0)
        varies = peaks > _ROUNDING * np.abs(levels)
        scaled = np.divide(centred, peaks, out=np.zeros_like(centred), where=varies)
        lengths = np.where(varies, np.linalg.norm(scaled, axis=0), 1.0)
        triangle = np.linalg.qr(scaled / lengths, mode="r")
        kept = _independent_columns(triangle)
        dropped = np.setdiff1d(np.arange(design.shape[1]), kept)
        sizes = np.where(varies, peaks * lengths / np.sqrt(len(design)), 0.0)
        weights = np.zeros((len(kept), len(dropped)))
        if len(kept) and len(dropped):
            weights = np.linalg.lstsq(triangle[:, kept], triangle[:, dropped])[0]
            weights[np.abs(weights) < _TOLERANCE] = 0
            weights *= sizes[dropped] / sizes[kept, None]
            if has_intercept:
                weights[0] += levels[dropped] - levels[kept] @ weights
        return cls(kept, dropped, weights, sizes, levels)

    def estimable(self, design: Floats) -> Bools:
        """Return the rows whose prediction is the same, whichever of the aliased columns are left out."""
        if not len(self.dropped):
            return np.ones(len(design), bool)
        kept, dropped = design[:, self.kept], design[:, self.dropped]
        rounding = 100 * _ROUNDING * (np.abs(kept) @ np.abs(self.weights) + np.abs(dropped))
        return (np.abs(dropped - kept @ self.weights) <= _ESTIMABLE * self.sizes[self.dropped] + rounding).all(axis=1)

    def note(self, names: list[str]) -> str:
        causes = [self._cause(position, names) for position in range(len(self.dropped))[:_NAMED_CAUSES]]
        if others := [names[column] for column in self.dropped[_NAMED_CAUSES:]]:
            causes.append(f"and likewise {listing(others)}")
        return (
            f"Dropped {counted(len(self.dropped), 'aliased column')} from the design, as R does, since the fitted "
            f"rows cannot tell {'its' if len(self.dropped) == 1 else 'their'} effect apart: {'; '.join(causes)}."
        )

    def _cause(self, position: int, names: list[str]) -> str:
        column, weights = self.dropped[position], self.weights[:, position]
        if self.sizes[column] == 0:
            return f"{names[column]} is {self.levels[column]:g} in every row"
        used = np.abs(weights) * self.sizes[self.kept] > 10 * _TOLERANCE * self.sizes[column]
        others = [names[other] for other in self.kept[used] if names[other] != "Intercept"]
        return f"{names[column]} follows exactly from {listing(others)}"


def _independent_columns(matrix: Floats) -> Ints:
    """Return each column that the ones before it do not span, by Gram–Schmidt. All have the length 1 or 0."""
    basis, chosen = np.zeros((len(matrix), 0)), []
    for position, column in enumerate(matrix.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)  # a second pass removes what rounding left of the first
        if (length := np.linalg.norm(rest)) >= _TOLERANCE:
            basis = np.column_stack([basis, rest / length])
            chosen.append(position)
    return np.array(chosen, np.int64)
