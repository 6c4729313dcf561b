"""Shapes as the data of a `Polygons` element, with a quick way for HoloViews to read thousands of them."""

from typing import Any

import holoviews as hv
import numpy as np
import shapely
from holoviews.core.data import Interface, MultiInterface


def rings_of(shape: shapely.Geometry) -> dict[str, Any]:
    """Return a shape as HoloViews takes one: its parts with a NaN between them, and each part's holes."""
    parts = shapely.get_parts(shapely.orient_polygons(shape))
    gap = np.full((1, 2), np.nan)
    corners = np.concatenate([piece for part in parts for piece in (gap, shapely.get_coordinates(part.exterior))][1:])
    holes = [[shapely.get_coordinates(hole) for hole in part.interiors] for part in parts]
    return {"x": corners[:, 0], "y": corners[:, 1]} | ({"holes": holes} if any(holes) else {})


class RingsInterface(MultiInterface):
    """The general interface builds a Dataset for each polygon that it reads, which takes milliseconds."""

    datatype = "lma_rings"

    @classmethod
    def init(cls, eltype: Any, data: Any, kdims: Any, vdims: Any) -> tuple[Any, dict[str, Any], dict[str, Any]]:
        dimensions = {"kdims": kdims or eltype.kdims, "vdims": vdims or []}
        names = {hv.Dimension(each).name for kind in dimensions.values() for each in kind}
        if not (isinstance(data, list) and data and all(isinstance(d, dict) and names <= d.keys() for d in data)):
            raise ValueError("These are not rings.")  # HoloViews then tries its own interfaces
        return data, dimensions, {}

    @classmethod
    def range(cls, dataset: Any, dim: Any) -> tuple[Any, Any]:
        name = dataset.get_dimension(dim).name
        values = np.hstack([rings[name] for rings in dataset.data])
        if values.dtype.kind != "f":
            return np.sort(values)[0], np.sort(values)[-1]
        return np.fmin.reduce(values), np.fmax.reduce(values)

    @classmethod
    def values(cls, dataset: Any, dimension: Any, expanded: bool = True, *others: Any, **options: Any) -> Any:
        dimension = dataset.get_dimension(dimension)
        if expanded or dimension not in dataset.vdims:
            return super().values(dataset, dimension, expanded, *others, **options)
        return np.array([rings[dimension.name] for rings in dataset.data])

    @classmethod
    def split(cls, dataset: Any, start: Any, end: Any, datatype: Any, **options: Any) -> list[Any]:
        if datatype != "array" or options != {"dimensions": dataset.kdims}:
            return super().split(dataset, start, end, datatype, **options)
        return [np.column_stack([rings[axis.name] for axis in dataset.kdims]) for rings in dataset.data[start:end]]


Interface.register(RingsInterface)
DATATYPES = [RingsInterface.datatype, *hv.Polygons.datatype]
