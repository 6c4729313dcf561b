"""Values at a mesh's nodes, as pixels."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
import shapely

from lma_engine.arrays import Bools, Floats
from lma_engine.linalg.rows import ranges

_STRIDE = 3  # in pixels; odd

type Surface = Callable[[sp.csr_array], Floats]  # the values at the places to which a matrix projects from the nodes


@dataclass(frozen=True, eq=False)
class Raster:
    bounds: Floats  # left, bottom, right, top
    shape: tuple[int, int]  # rows, from the bottom, and columns
    projection: sp.csr_array  # from nodes to pixels; empty for a pixel that is not shown

    def image(self, values: Floats, surface: Surface | None = None) -> np.ndarray:
        """Return the pixels of values at the nodes: along straight lines, unless a surface says what lies between."""
        shown = np.diff(self.projection.indptr) > 0
        pixels = self.projection @ values if surface is None else self._sampled(surface, shown)
        return np.where(shown, pixels, np.nan).astype(np.float32).reshape(self.shape)

    def _sampled(self, surface: Surface, shown: Bools) -> Floats:
        """A surface is slow, so it is found on a lattice of pixels, and interpolated bilinearly."""
        from scipy.ndimage import uniform_filter

        def spread(values: Floats) -> Floats:
            once = uniform_filter(values.reshape(self.shape), _STRIDE, mode="constant")
            return uniform_filter(once, _STRIDE, mode="constant").ravel()

        rows, columns = np.indices(self.shape).reshape(2, -1)
        sampled = shown & (rows % _STRIDE == 0) & (columns % _STRIDE == 0)
        pixels = np.zeros(len(shown))
        pixels[sampled] = surface(self.projection[sampled])
        weights = spread(sampled.astype(float))
        reached = weights > 1e-9
        pixels = spread(pixels) / np.where(reached, weights, 1.0)
        pixels[shown & ~reached] = surface(self.projection[shown & ~reached])
        return pixels


def grid_shape(bounds: Floats, pixels: int) -> tuple[int, int]:
    """Return the rows and columns of about square pixels, with this many along the longer side."""
    width, height = np.ceil(pixels * (bounds[2:] - bounds[:2]) / (bounds[2:] - bounds[:2]).max()).astype(int)
    return max(height, 1), max(width, 1)


def rasterise(
    vertices: Floats, triangles: np.ndarray, region: shapely.Geometry | None, bounds: Floats, pixels: int
) -> Raster:
    """Interpolate linearly at each pixel's centre, by testing the pixels in each triangle's bounding box."""
    height, width = grid_shape(bounds, pixels)
    step = (bounds[2:] - bounds[:2]) / (width, height)
    corners = ((vertices - bounds[:2]) / step - 0.5)[triangles]
    low = np.ceil(np.nan_to_num(corners.min(axis=1))).clip(0, (width, height)).astype(np.int64)
    sides = (np.floor(np.nan_to_num(corners.max(axis=1))) + 1).clip(0, (width, height)).astype(np.int64) - low
    triangle = np.repeat(np.arange(len(triangles)), counts := sides.prod(axis=1))
    row, column = np.divmod(ranges(np.zeros_like(counts), counts), sides[triangle, 0])
    row, column = row + low[triangle, 1], column + low[triangle, 0]
    (ax, ay), (bx, by) = (corners[:, 1:] - corners[:, :1]).transpose(1, 2, 0)
    x = column - corners[triangle, 0, 0]
    y = row - corners[triangle, 0, 1]
    area = ax * by - ay * bx
    second = x * (by / area)[triangle] - y * (bx / area)[triangle]
    third = y * (ax / area)[triangle] - x * (ay / area)[triangle]
    inside = np.flatnonzero(np.minimum(np.minimum(second, third), 1 - second - third) > -1e-9)
    pixel, first = np.unique((row * width + column)[inside], return_index=True)
    inside = inside[first]
    if region is not None:
        shapely.prepare(region)
        centres = bounds[:2] + (np.column_stack([column[inside], row[inside]]) + 0.5) * step
        shown = shapely.intersects_xy(region, *centres.T)
        pixel, inside = pixel[shown], inside[shown]
    weights = np.column_stack([1 - second[inside] - third[inside], second[inside], third[inside]])
    entries = (np.repeat(pixel, 3), triangles[triangle[inside]].ravel())
    return Raster(bounds, (height, width), sp.csr_array((weights.ravel(), entries), (height * width, len(vertices))))
