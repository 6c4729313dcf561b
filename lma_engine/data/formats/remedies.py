"""What to do with a kind of file that is not read."""

from pathlib import Path

from lma_engine.data.formats.compression import COMPRESSED_SUFFIXES, content_suffix
from lma_engine.data.formats.shape_files import SHAPEFILE_PARTS
from lma_engine.errors import InputError

MESH_REMEDY = (
    "Leave it out, and a mesh is made; or write its vertices (loc) and triangles (graph$tv - 1) to a JSON file "
    "(mesh.path)."
)
RASTER_REMEDY = "Take the raster's values at your sites, as terra::extract does, and add them to the table as columns."
_REMEDIES = (
    dict.fromkeys((".xls", ".xlsb", ".ods", ".numbers"), "Save it as .xlsx or as CSV.")
    | dict.fromkeys(SHAPEFILE_PARTS[1:], "It is part of a shapefile: give the .shp, with the other parts beside it.")
    | dict.fromkeys((".kml", ".kmz", ".gml", ".topojson"), "Export it as GeoJSON or as a GeoPackage.")
    | dict.fromkeys((".tif", ".tiff", ".asc", ".grd", ".img", ".nc"), RASTER_REMEDY)
    | dict.fromkeys((".tar", ".tgz", ".7z", ".rar"), "Unpack it first, or make a zip of it.")
)


def unknown_kind(name: str, suffixes: tuple[str, ...]) -> InputError:
    suffix = content_suffix(Path(name))
    if name.lower().endswith(".aux.xml"):
        remedy = f"It describes a raster. {RASTER_REMEDY}"
    elif suffix in (".shp", ".zip") and name.lower().endswith(COMPRESSED_SUFFIXES):
        remedy = "Unpack it first."
    else:
        remedy = _REMEDIES.get(suffix, f"Use one of {', '.join(suffixes)}.")
    return InputError(f"{name} is not a kind of file that can be read. {remedy}")
