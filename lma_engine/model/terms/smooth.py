"""s(x): a penalised cubic spline: Wood's (2003) thin plate regression spline in one dimension, or a cyclic one."""

import math

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from lma_engine.arrays import Floats
from lma_engine.errors import InputError
from lma_engine.model.parameters import Parameter, Scales, sd_parameter
from lma_engine.model.rows import Rows
from lma_engine.model.terms.base import Effect, ScaledTerm, Setting, check_products

USUAL_BASIS = 10
LARGEST_BASIS = 100
_MOST_KNOTS = 500
_KNOT_DIGITS = 4  # as shares of the covariate's range
_POINTS_ON_CURVE = 101


class Smooth(ScaledTerm):
    """The curve is Σ u_j f_j(x). Each f_j has the same penalty ∫f″², and their mean square over the rows sums to 1."""

    function = "s"
    label = "Smooth curve"
    help = "A curve whose bends are learnt from the data. It is straight beyond their range."
    options = ("k", "period")

    def build(self, setting: Setting) -> None:
        from scipy.interpolate import CubicSpline

        self.name = f"s({self.call.number})"
        x = self.covariate(setting.rows)[setting.fitted]
        self.period = self.call.options.get("period")
        self.origin, self.width = (0.0, self.period) if self.period else (x.min(), np.ptp(x) or 1.0)
        places = self._places(x)
        distinct = np.unique(places.round(_KNOT_DIGITS))
        count = self._basis_size(len(distinct), is_crowded=len(np.unique(x)) > len(distinct) and not self.period)
        check_products(len(setting.rows), count - 2)
        if self.period:
            knots, heights = _cyclic_basis(count)
            spline = CubicSpline(knots, heights, bc_type="periodic")
            heights = heights - spline(places).mean(axis=0)
        else:
            knots = distinct[np.unique(np.linspace(0, len(distinct) - 1, _MOST_KNOTS).round().astype(int))]
            heights = _thin_plate_basis(knots, count)
            heights = _orthogonalised(knots, heights, places, CubicSpline(knots, heights, bc_type="natural")(places))
        ends = "periodic" if self.period else "natural"
        heights /= math.sqrt(np.sum(CubicSpline(knots, heights, bc_type=ends)(places) ** 2) / len(places))
        has_slope = not self.period and self.call.number not in setting.design_columns
        self.set_structure(sp.eye_array(heights.shape[1]), has_slope)
        if has_slope:
            heights = np.column_stack([heights, (knots - places.mean()) / places.std()])
        spline = CubicSpline(knots, heights, bc_type=ends)
        self.knots, self.polynomials = spline.x, spline.c
        self.span = (x.min(), min(x.max(), x.min() + (self.period or math.inf)))

    def _basis_size(self, distinct: int, is_crowded: bool) -> int:
        count = self.call.options.get("k", min(USUAL_BASIS, distinct))
        crowding = f" Values within 1/{10**_KNOT_DIGITS:,} of its range count as one: a logarithm may spread them."
        if distinct < 4:
            remedy = crowding if is_crowded else f" Use C({self.call.number})."
            raise InputError(f"{self.name} needs at least 4 distinct values, and has {distinct}.{remedy}")
        if count % 1 or not 3 <= count <= LARGEST_BASIS:
            raise InputError(f"The k of {self.name} must be a whole number from 3 to {LARGEST_BASIS}.")
        if count > distinct:
            cause = f"{self.name} has only {distinct} distinct values, so its k can be {distinct} at most."
            raise InputError(cause + crowding if is_crowded else cause)
        return int(count)

    def _places(self, x: Floats) -> Floats:
        places = (x - self.origin) / self.width
        return places % 1 if self.period else places

    def parameters(self, scales: Scales) -> list[Parameter]:
        departure = f"{self.name}'s departure from {'a constant' if self.period else 'a line'}"
        return [sd_parameter(f"{self.name}.sd", f"Size of {departure}", f"the size of {departure}", scales)]

    def loadings(self, rows: Rows) -> sp.csr_array:
        return self._basis_at(self.covariate(rows))

    def _basis_at(self, x: Floats) -> sp.csr_array:
        """Evaluate the cubic pieces, and go straight on from the last knot at either end."""
        places = self._places(x)
        inside = np.clip(places, self.knots[0], self.knots[-1])
        piece = np.clip(np.searchsorted(self.knots, inside) - 1, 0, len(self.knots) - 2)
        along = (inside - self.knots[piece])[:, None]
        cubic, square, linear, constant = (coefficients[piece] for coefficients in self.polynomials)
        heights = ((cubic * along + square) * along + linear) * along + constant
        heights += ((3 * cubic * along + 2 * square) * along + linear) * (places - inside)[:, None]
        # Zeros are stored too, so that the pattern does not depend on rounding.
        columns = np.tile(np.arange(self.size), len(x))
        return sp.csr_array((heights.ravel(), columns, np.arange(0, heights.size + 1, self.size)), heights.shape)

    def effects(self) -> list[Effect]:
        x = np.linspace(*self.span, _POINTS_ON_CURVE)
        return [Effect(self.name, "curve", str(self.call.number), x, self._basis_at(x))]


def _thin_plate_basis(knots: Floats, count: int) -> Floats:
    """Return, at the knots, count − 2 natural splines that span the smoothest bends, with a penalty matrix of I."""
    eigenvalues, vectors = np.linalg.eigh(np.abs(knots[:, None] - knots) ** 3)
    largest = np.argsort(-np.abs(eigenvalues))[:count]
    eigenvalues, vectors = eigenvalues[largest], vectors[:, largest]
    # Σ δ_i |x − knot_i|³ is a natural spline where δ is orthogonal to the lines, and its penalty is δ'Eδ.
    natural = scipy.linalg.null_space(np.vstack([np.ones(len(knots)), knots]) @ vectors)
    root = np.linalg.cholesky(natural.T * eigenvalues @ natural)
    return np.linalg.solve(root, (vectors * eigenvalues @ natural).T).T


def _orthogonalised(knots: Floats, heights: Floats, places: Floats, at_rows: Floats) -> Floats:
    """Return the basis of Demmler and Reinsch: over the rows, orthogonal to the lines and to each other.

    It is unique but for its signs, which are set at the first knot.
    """
    lines = np.column_stack([np.ones(len(places)), places])
    fit = np.linalg.lstsq(lines, at_rows)[0]
    residuals = at_rows - lines @ fit
    rotation = np.linalg.eigh(residuals.T @ residuals)[1][:, ::-1]
    heights = (heights - fit[0] - knots[:, None] * fit[1]) @ rotation
    return heights * np.where(heights[0] < 0, -1, 1)


def _cyclic_basis(count: int) -> tuple[Floats, Floats]:
    """Return even knots on the unit circle, and the waves on them, scaled to have one penalty.

    The periodic spline through a wave of ω radians a knot has the penalty (1 − cos ω)²/(2 + cos ω) for each unit of its
    sum of squares, times a constant.
    """
    steps = np.arange(count + 1) % count
    waves = []
    for frequency in range(1, count // 2 + 1):
        angle = 2 * math.pi * frequency / count
        penalty = (1 - math.cos(angle)) ** 2 / (2 + math.cos(angle))
        for wave in (np.cos, np.sin) if 2 * frequency < count else (np.cos,):
            heights = wave(angle * steps)
            waves.append(heights / math.sqrt(penalty * np.sum(heights[:-1] ** 2)))
    return np.linspace(0, 1, count + 1), np.column_stack(waves)
