"""A run's layers as tables, a GeoPackage and a GeoTIFF, in the user's own coordinates."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import shapely

from lma_engine.arrays import Floats
from lma_engine.data.formats.gdal_folder import gdal_folder
from lma_engine.data.places.areas import Areas
from lma_engine.data.places.plane import PLANAR
from lma_engine.preparation.geography import Geography
from lma_engine.results.effects import effect_summaries, effect_table
from lma_engine.results.hot_spots import fitted_table, ranked
from lma_engine.results.layers import expected_responses, residuals
from lma_engine.results.tables import row_table
from lma_engine.results.uncertainty import ContinuousSd, has_continuous_sd
from lma_engine.results.units import Units
from lma_engine.runs.run import Run
from lma_engine.space.mesh import Mesh
from lma_explorer.plots.backdrop import region_shown
from lma_explorer.plots.effects import QUANTILES, effect_names
from lma_explorer.plots.layers import Reading, with_fields
from lma_explorer.plots.raster import Raster, grid_shape, rasterise
from lma_explorer.plots.spike_table import with_spikes

_LEVELS = {"median": 0.5, "q025": 0.025, "q975": 0.975}
_PIXELS = 1000  # along the longer side
_GEOPACKAGE_VERSION = "1.2"  # older GDALs warn of a later one
# What a GeoPackage calls planar coordinates that are tied to no place.
_NO_CRS = 'LOCAL_CS["Undefined Cartesian SRS",UNIT["unknown",1]]'


def surfaces(run: Run, reading: Reading) -> dict[str, Floats]:
    """Return the layers that have a value at every node, by the name of their column."""
    posteriors, layers = with_fields(run.fit.drawn()), {}
    units, threshold = reading
    for field, posterior in posteriors.items():
        responses = expected_responses(posterior)
        layers[f"{field}_field_mean"], layers[f"{field}_field_sd"] = posterior.field
        for name, values in zip(_LEVELS, units.quantiles(responses, list(_LEVELS.values())), strict=True):
            layers[f"{field}_fitted_{name}"] = values
        layers[f"{field}_p_above_{threshold:g}"] = units.chance_above(responses, threshold)
    if mapped := effect_names(run.problem, mapped=True):
        for field, posterior in run.fit.drawn().items():
            for effect, table in effect_summaries(posterior, mapped):
                layers |= {f"{field}_{effect.name}_{name}": table[name].to_numpy() for name in QUANTILES}
    first, *others = posteriors or [""]
    return layers | {
        f"{field}_minus_{first}": posteriors[field].field[0] - posteriors[first].field[0] for field in others
    }


def node_table(run: Run, reading: Reading) -> pd.DataFrame:
    """Return a line for each node of the mesh, or for each area in the order of its first row."""
    geography = run.problem.geography
    table = pd.DataFrame(geography.node_labels() | surfaces(run, reading))
    for field, posterior in with_spikes(run.fit.drawn()).items():
        spike_nodes = posterior.model.operator.spike_nodes
        at_node = spike_nodes[:, 0] == spike_nodes[:, 1]
        for name, values in zip(("spike_z", "p_beyond_3"), posterior.spikes, strict=True):
            table[f"{field}_{name}"] = pd.Series(values[at_node], spike_nodes[at_node, 0])
    table = _marked(table, run, reading.units)
    if isinstance(places := geography.places, Areas):
        return table.loc[pd.unique(np.r_[places.area_of_row[places.located], np.arange(len(table))])]
    return table


def rows_table(run: Run) -> pd.DataFrame:
    """Return a line for each input row, in order: where it is, and each model's predictor and residual."""
    problem, posteriors = run.problem, run.fit.drawn()
    data, places = problem.dataset, problem.geography.places
    tables = {field: row_table(posterior) for field, posterior in posteriors.items()}
    modelled = ["predictor_mean", "predictor_sd", "field_mean"]
    table = next(iter(tables.values())).drop(columns=modelled)
    if not isinstance(places, Areas):
        for position, (name, values) in enumerate(zip("xy", _row_coordinates(problem.geography).T, strict=True), 1):
            table.insert(position, name, values)
    for field, posterior in posteriors.items():
        table[[f"{field}_{name}" for name in modelled]] = tables[field][modelled]
        table[f"{field}_residual"] = pd.Series(residuals(posterior), data.kept[data.fitted])
    return _marked(table, run)


def effects_table(run: Run) -> pd.DataFrame:
    """Return every model's effects, one after another."""
    tables = {field: effect_table(posterior) for field, posterior in run.fit.drawn().items()}
    return _marked(pd.concat(tables, names=["field"]).reset_index("field"), run)


def hot_spots_table(run: Run, reading: Reading) -> pd.DataFrame:
    """Return every model's places, each from the likeliest to pass the threshold."""
    tables = {field: ranked(fitted_table(posterior, *reading)) for field, posterior in run.fit.drawn().items()}
    table = pd.concat(tables, names=["field"]).reset_index()
    return _marked(table.assign(threshold=reading.threshold, units=reading.units.label), run)


def _marked(table: pd.DataFrame, run: Run, units: Units | None = None) -> pd.DataFrame:
    """A column keeps its name on every scale, so a table that is not on the model's says so."""
    if units and units.scale != "model":
        table = table.assign(fitted_units=units.label)
    return table.assign(approximate=True) if run.problem.analysis.is_quick else table


def geopackage(run: Run, reading: Reading) -> bytes:
    import geopandas

    geography = run.problem.geography
    plane = geography.places.plane
    nodes = node_table(run, reading)
    rows = rows_table(run)
    if isinstance(places := geography.places, Areas):
        shapes = _user_shapes(geography)
        layers = {
            "areas": (nodes, shapes[nodes.index]),
            "rows": (rows, np.array([*shapes, None], object)[places.area_of_row]),
        }
    else:
        layers = {name: (table, _points(table)) for name, table in (("nodes", nodes), ("rows", rows))}
    if (spiky := with_spikes(run.fit.drawn())) and (
        links := np.ptp(spike_nodes := next(iter(spiky.values())).model.operator.spike_nodes, axis=1) > 0
    ).any():
        ends = plane.to_user(geography.positions)[spike_nodes[links]]
        layers["links"] = (
            _marked(pd.DataFrame({f"{field}_spike_z": each.spikes[0][links] for field, each in spiky.items()}), run),
            shapely.linestrings(ends),
        )
    with gdal_folder() as folder:
        path = folder / "layers.gpkg"
        for name, (table, geometry) in layers.items():
            frame = geopandas.GeoDataFrame(
                table.reset_index(drop=True), geometry=geometry, crs=_crs(geography) or _NO_CRS
            )
            frame.to_file(path, layer=name, engine="pyogrio", dataset_options={"VERSION": _GEOPACKAGE_VERSION})
        return path.read_bytes()


def geotiff(run: Run, reading: Reading) -> bytes:
    """Return a named band for each surface. A mesh's are interpolated, and cut to the data's surroundings."""
    import rasterio.features
    import rasterio.transform

    geography, layers = run.problem.geography, surfaces(run, reading)
    if isinstance(mesh := geography.space, Mesh):
        region = shapely.transform(region_shown(geography), lambda points: _unwrapped(geography, points))
        bounds = np.array(region.bounds)
        raster = rasterise(_unwrapped(geography, mesh.vertices), mesh.triangles, region, bounds, _PIXELS)
        bands = _interpolated(raster, layers, run, reading.units)
    else:
        shapes = _user_shapes(geography)
        bounds = shapely.total_bounds(shapes)
    height, width = grid_shape(bounds, _PIXELS)
    place = rasterio.transform.from_bounds(*bounds, width, height)
    if not isinstance(mesh, Mesh):
        numbered = [(shape, area) for area, shape in enumerate(shapes) if shape is not None and not shape.is_empty]
        area = rasterio.features.rasterize(numbered, (height, width), fill=-1, transform=place, dtype="int32")
        bands = (np.append(values, np.nan)[area].astype(np.float32) for values in layers.values())
    options = {"driver": "GTiff", "dtype": "float32", "nodata": np.nan, "compress": "deflate", "interleave": "band"}
    with _own_projections(), rasterio.MemoryFile() as memory:
        with memory.open(
            width=width, height=height, count=len(layers), crs=_crs(geography), transform=place, **options
        ) as file:
            for number, (name, band) in enumerate(zip(layers, bands, strict=True), 1):
                file.write(band, number)
                file.set_band_description(number, name)
            file.update_tags(fitted_units=reading.units.label)
            if run.problem.analysis.is_quick:
                file.update_tags(approximate="true")
        return bytes(memory.read())


def _interpolated(raster: Raster, layers: dict[str, Floats], run: Run, units: Units) -> Iterator[np.ndarray]:
    """Two kinds do not run straight between nodes: the sd, and a response whose transform is undone."""
    posteriors = with_fields(run.fit.drawn())
    sds = {f"{field}_field_sd": posterior for field, posterior in posteriors.items() if has_continuous_sd(posterior)}
    undone = {f"{field}_fitted_{level}" for field in posteriors for level in _LEVELS if units.transform}
    for name, values in layers.items():
        if name in undone:
            pixels = raster.image(units.to_model(values))
            shown = np.isfinite(pixels)
            pixels[shown] = units.from_model(pixels[shown].astype(float))
        else:
            pixels = raster.image(values, ContinuousSd(sds[name]).at if name in sds else None)
        yield pixels[::-1]


@contextlib.contextmanager
def _own_projections() -> Iterator[None]:
    """PostGIS and other programs set PROJ_LIB for all of Windows, to a database that rasterio's PROJ may refuse."""
    import rasterio.env

    with rasterio.Env():  # this reads the variable, so it comes first
        if own := rasterio.env.PROJDataFinder().search_wheel():
            rasterio.env.set_proj_data_search_path(own)
        yield


def _crs(geography: Geography) -> str | None:
    return None if geography.places.plane.crs == PLANAR else geography.places.plane.crs


def _points(table: pd.DataFrame) -> Any:
    return np.where(table["x"].notna(), shapely.points(table[["x", "y"]].fillna(0).to_numpy()), None)


def _row_coordinates(geography: Geography) -> Floats:
    """Return the coordinates as they were typed, which the way back from the plane would round."""
    table, analysis = geography.table, geography.analysis
    if analysis.x and analysis.y:
        return np.column_stack([table.numbers(analysis.x, "x"), table.numbers(analysis.y, "y")])
    points = shapely.centroid(table.geometry.to_numpy())
    return np.column_stack([shapely.get_x(points), shapely.get_y(points)])


def _user_shapes(geography: Geography) -> Any:
    assert isinstance(geography.places, Areas)
    return shapely.transform(geography.places.shapes, geography.places.plane.to_user)


def _unwrapped(geography: Geography, points: Floats) -> Floats:
    """Return user coordinates whose longitudes run on past the dateline, as a grid needs."""
    plane = geography.places.plane
    coordinates = plane.to_user(points)
    if plane.centre and _is_geographic(plane.crs):
        coordinates[:, 0] = plane.centre[0] + (coordinates[:, 0] - plane.centre[0] + 180) % 360 - 180
    return coordinates


def _is_geographic(crs: str) -> bool:
    import pyproj

    return bool(pyproj.CRS(crs).is_geographic)
