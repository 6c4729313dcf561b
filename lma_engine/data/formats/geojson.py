"""GeoJSON. It is not given to GDAL, which would fetch a CRS that the file names by its URL."""

import json
import re
from pathlib import Path
from typing import Any

import pandas as pd
import shapely
import shapely.geometry

from lma_engine.data.formats.frames import from_frame
from lma_engine.data.formats.text_files import read_text
from lma_engine.data.limits import CHUNK_BYTES, check_shape
from lma_engine.data.table import Table
from lma_engine.errors import InputError

_GEOMETRIES = ("Point", "MultiPoint", "LineString", "MultiLineString", "Polygon", "MultiPolygon")
_CRS_NAME = re.compile(r"(?i)\b(EPSG|ESRI|IGNF)\b.*?[:/](\w+)$")


def read_geojson(path: Path, name: str, encoding: str | None) -> Table:
    import geopandas

    with path.open("rb") as file:
        check_shape(name, sum(chunk.count(b'"Feature"') for chunk in iter(lambda: file.read(CHUNK_BYTES), b"")))
    notes: list[str] = []
    text = read_text(path, name, notes, encoding)
    document = json.loads(text.content, object_hook=_shape_or_object, strict=False)
    features = _features(document, name)
    records = [feature.get("properties") or {} for feature in features]
    check_shape(name, len(records), len(set().union(*records)))
    frame = pd.DataFrame(records, index=range(len(records)))
    if "id" not in frame and any("id" in feature for feature in features):
        frame["id"] = [feature.get("id") for feature in features]
    shapes = [feature.get("geometry") for feature in features]
    if odd := [row + 1 for row, shape in enumerate(shapes) if not isinstance(shape, shapely.Geometry | None)]:
        raise InputError(f"{name}: the geometry of feature {odd[0]} is not valid GeoJSON. Export the file again.")
    crs = _crs(document.get("crs") if isinstance(document, dict) else None, name, notes)
    table = from_frame(frame, name)
    table.geometry = geopandas.GeoSeries(shapes, crs=crs or "EPSG:4326")
    table.notes += notes
    table.encoding, table.crs_assumed = text.encoding, crs is None
    return table


def _shape_or_object(member: dict[str, Any]) -> Any:
    """Turn each geometry into a shape as soon as it is parsed, since lists of coordinates take far more memory."""
    try:
        if member.get("type") in _GEOMETRIES and "coordinates" in member:
            return shapely.geometry.shape(member)
        if member.get("type") == "GeometryCollection":
            return shapely.GeometryCollection(member["geometries"])
    except (ValueError, TypeError, LookupError, shapely.errors.ShapelyError):
        pass  # it stays an object, and is reported with its feature's number
    return member


def _features(document: Any, name: str) -> list[dict[str, Any]]:
    if isinstance(document, shapely.Geometry):
        return [{"geometry": document}]
    kind = document.get("type") if isinstance(document, dict) else None
    features = [document] if kind == "Feature" else document.get("features") if kind == "FeatureCollection" else None
    if not (isinstance(features, list) and all(isinstance(feature, dict) for feature in features)):
        found = "TopoJSON" if kind == "Topology" else "JSON"
        raise InputError(f"{name} is {found}, but not GeoJSON. Export it as GeoJSON, or a plain table as CSV.")
    return features


def _crs(member: Any, name: str, notes: list[str]) -> str | None:
    import pyproj

    if member is None:
        return None
    given = (member.get("properties") if isinstance(member, dict) else None) or {}
    label = str(member if isinstance(member, str) else given.get("name", f"EPSG:{given.get('code', '')}"))[:200]
    if re.search(r"CRS:?84$", label):
        return "EPSG:4326"
    if found := _CRS_NAME.search(label):
        try:
            return str(pyproj.CRS.from_authority(found[1].upper(), found[2]).to_string())
        except pyproj.exceptions.CRSError:
            pass
    notes.append(f"The CRS of {name} is not a known code, and was passed over. Links to other places are not followed.")
    return None
