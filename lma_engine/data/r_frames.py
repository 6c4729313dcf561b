"""R's data frames, tibbles and sf objects to a `Table`."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from rdata.parser import RObject, RObjectType

from lma_engine.data.frames import from_frame
from lma_engine.data.plane import known_crs
from lma_engine.data.r_objects import attribute, classes, members, numbers, read_objects, strings
from lma_engine.data.sheets import chosen_sheet
from lma_engine.data.table import Table
from lma_engine.errors import InputError, listing

_NUMERIC = (RObjectType.REAL, RObjectType.INT, RObjectType.LGL)


def read_r_frame(path: Path, name: str, wanted: str | None) -> Table:
    objects = read_objects(path, name)
    for label, item in list(objects.items()):
        if "data.frame" not in classes(item):
            objects |= {f"{label}${key}".removeprefix("$"): part for key, part in members(item).items()}
    frames = {label: item for label, item in objects.items() if "data.frame" in classes(item)}
    if not frames:
        raise InputError(
            f"{name} holds no data frame. In R, convert the data with as.data.frame, or with sf::st_as_sf if they "
            "are an sp object, and save the result with saveRDS."
        )
    chosen = "" if "" in frames else chosen_sheet(frames, wanted, name, "data frame")
    table = _table(frames[chosen], name)
    if len(frames) > 1:
        table.sheet, table.sheets = chosen, {label: list(members(item)) for label, item in frames.items()}
    return table


def _table(item: RObject, name: str) -> Table:
    columns, geometry, skipped = list[tuple[str, Any]](), None, []
    for label, column in zip(strings(attribute(item, "names")), item.value, strict=True):
        if "sfc" in classes(column) and geometry is None:
            geometry = _geometry(column, name)
        elif (values := _values(column)) is None:
            skipped.append(label)
        elif getattr(values, "ndim", 1) == 1:
            columns.append((label or "", values))
        else:
            single = values.shape[1] == 1  # as scale() leaves a column
            columns += [(str(label) if single else f"{label}.{i + 1}", part) for i, part in enumerate(values.T)]
    if row_names := strings(attribute(item, "row.names")):
        columns.append(("row_names", row_names))
    rows = None if columns or geometry is None else range(len(geometry))
    frame = pd.DataFrame({position: values for position, (_, values) in enumerate(columns)}, index=rows)
    table = from_frame(frame.set_axis([label for label, _ in columns], axis=1), name)
    table.geometry = geometry
    if skipped:
        table.notes.append(f"Left out the columns of {name} that hold neither numbers nor text: {listing(skipped)}.")
    return table


def _values(column: RObject) -> Any:
    kinds = classes(column)
    if column.info.type is RObjectType.STR:
        return strings(column)
    if column.info.type not in _NUMERIC:
        return None
    if "integer64" in kinds:  # data.table's long ids, whose bits are kept in doubles
        whole = np.asarray(column.value).view(np.int64)
        return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
    values = numbers(column)
    if "factor" in kinds:
        levels = strings(attribute(column, "levels"))
        labels = np.array([None, *levels], object)[np.nan_to_num(values).astype(int)]
        return pd.Categorical(labels, [level for level in dict.fromkeys(levels) if level is not None])
    if "Date" in kinds or "POSIXct" in kinds:
        return pd.to_datetime(values, unit="D" if "Date" in kinds else "s", errors="coerce")
    if values.ndim > 1 or column.info.type is RObjectType.REAL:
        return values if values.ndim < 3 else None
    return pd.array(values, "boolean" if column.info.type is RObjectType.LGL else "Int64")


def _geometry(column: RObject, name: str) -> Any:
    import geopandas

    given = members(attribute(column, "crs"))
    texts = [text for key in ("wkt", "input", "proj4string") for text in strings(given.get(key)) if text]
    return geopandas.GeoSeries(
        [_shape(each, name) for each in column.value], crs=known_crs(texts[0]) if texts else None
    )


def _shape(item: RObject, name: str) -> shapely.Geometry | None:
    def polygon(rings: RObject) -> shapely.Polygon:
        shell, *holes = [numbers(ring)[:, :2] for ring in rings.value] or [None]
        return shapely.Polygon(shell, holes)

    match classes(item)[1:2]:
        case ["POINT"]:
            return shapely.Point(place) if np.isfinite(place := numbers(item)[:2]).all() else None
        case ["POLYGON"]:
            return polygon(item)
        case ["MULTIPOLYGON"]:
            return shapely.MultiPolygon([polygon(part) for part in item.value])
        case kind if len(item.value):
            raise InputError(f"{name} has a {listing(kind)}. Its geometry must be points or polygons: see sf::st_cast.")
    return None
