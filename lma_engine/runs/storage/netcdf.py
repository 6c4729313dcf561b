"""Groups of arrays as a NetCDF 4 file, in the encoding that xarray gives them."""

import io
from typing import Any

import numpy as np

from lma_engine.results.datatree import Group


def netcdf_of(groups: dict[str, Group]) -> bytes:
    import h5netcdf

    # HDF5 is given memory to write to, since it does not recover from a full disk.
    memory = io.BytesIO()
    with h5netcdf.File(memory, "w") as file:
        for name, group in groups.items():
            _write_group(file if name == "/" else file.create_group(name), group)
    return memory.getvalue()


def _write_group(target: Any, group: Group) -> None:
    arrays = group.variables | group.coordinates
    target.attrs.update(group.attributes or {})
    target.dimensions = {
        dimension: size
        for dimensions, values in arrays.values()
        for dimension, size in zip(dimensions, np.shape(values), strict=True)
    }
    labels = {name: dimensions[0] for name, (dimensions, _) in group.coordinates.items() if dimensions != (name,)}
    for name, (dimensions, values) in arrays.items():
        variable = _write_variable(target, name, dimensions, np.asarray(values))
        its_labels = sorted(label for label, dimension in labels.items() if dimension in dimensions)
        if its_labels and name in group.variables:
            variable.attrs["coordinates"] = " ".join(its_labels)


def _write_variable(target: Any, name: str, dimensions: tuple[str, ...], values: np.ndarray) -> Any:
    import h5py

    if values.dtype.kind in "UO":
        return target.create_variable(name, dimensions, h5py.string_dtype(), values.astype(str).astype(object))
    if values.dtype.kind == "b":
        variable = target.create_variable(name, dimensions, data=values.astype(np.int8))
        variable.attrs["dtype"] = "bool"
        return variable
    return target.create_variable(name, dimensions, data=values, fillvalue=np.nan if values.dtype.kind == "f" else None)
