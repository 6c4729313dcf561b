"""Where the rows of a table lie, and the mesh or graph that carries the field over them."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
import shapely

from lma_engine.analysis.description import Analysis
from lma_engine.analysis.neighbour_rules import rule_of
from lma_engine.arrays import Bools, Floats
from lma_engine.data.formats.files import read_table
from lma_engine.data.formats.mesh_files import read_boundary, read_holes, read_mesh
from lma_engine.data.formula.keep import with_rows_kept
from lma_engine.data.places.areas import Areas, membership, read_areas
from lma_engine.data.places.polygons import has_polygons, points_inside
from lma_engine.data.places.sites import Sites, read_sites
from lma_engine.data.table import Table
from lma_engine.errors import InputError, rounded, rows_named
from lma_engine.space.graph import Graph
from lma_engine.space.mesh import Mesh
from lma_engine.space.mesher import GeneratedMesh, generate_mesh
from lma_engine.space.node_edits import with_nodes_edited


@dataclass(frozen=True, eq=False)
class Geography:
    """Where the rows are, and the nodes that carry the field: a mesh's vertices, or areas."""

    table: Table
    places: Sites | Areas
    space: Mesh | Graph
    projection: sp.csr_array  # from nodes to every row of the table; empty for a row with no location
    analysis: Analysis  # with the keys of [data] and [mesh] filled in
    notes: list[str]
    region: shapely.Geometry | None = None  # the fine part of a generated mesh
    # A saved run's own, since its prior on the range rests on it: 0 for none. Otherwise it follows the fitted sites.
    cluster_scale: float | None = None

    @property
    def support(self) -> str:
        return "points" if isinstance(self.places, Sites) else "areas"

    @property
    def has_geometry(self) -> bool:
        """Whether the nodes have real places. Areas with no shapes have only their links."""
        return isinstance(self.places, Sites) or self.places.shapes is not None

    @property
    def nodes(self) -> int:
        return self.projection.shape[1]

    @cached_property
    def positions(self) -> Floats:
        """Each node's place on the plane. Areas with no shapes get a layout of their graph."""
        if isinstance(self.space, Mesh):
            return self.space.vertices
        if not isinstance(self.places, Areas) or self.places.shapes is None:
            return self.space.layout()
        return points_inside(self.places.shapes)

    def node_labels(self) -> dict[str, Any]:
        """Return what names each node to the user: an area's id, or a vertex in the data's own coordinates."""
        if isinstance(self.places, Areas):
            return {"id": self.places.labels}
        return dict(zip("xy", self.places.plane.to_user(self.positions).T, strict=True))


def read_data(analysis: Analysis, as_version_1: bool = False) -> Table:
    """Read the analysis's table, with its reading options."""
    return read_table(
        analysis.data,
        sheet=analysis.sheet,
        encoding=analysis.encoding,
        decimal=analysis.decimal,
        as_version_1=as_version_1,
    )


def read_geography(analysis: Analysis, table: Table | None = None) -> Geography:
    table = read_data(analysis) if table is None else table
    notes = list(table.notes)
    table = with_rows_kept(table, analysis.keep, notes)
    # Rows that are predicted later follow this mark, where their own cells leave it open.
    decimal = analysis.decimal or ("," if table.delimiter not in (None, ",") and table.decimal_mark == "," else None)
    analysis = analysis.replace(sheet=table.sheet, encoding=table.encoding, decimal=decimal)
    given_areas = analysis.neighbours is not None or analysis.shapes is not None
    if given_areas or (_keeps_polygons(table) and analysis.x is None and analysis.y is None):
        return _areal_geography(table, analysis, notes)
    return _point_geography(table, analysis, notes)


def _placed(table: Table, places: Any, located: Bools) -> Table:
    """Return the table, with a number for each row's place if some rows share one."""
    place_of_row = pd.factorize(places)[0]
    is_shared = len(pd.unique(place_of_row[located])) < located.sum()
    return table.view(table.left_out, place_of_row if is_shared else None)


def _keeps_polygons(table: Table) -> bool:
    return has_polygons(table) and has_polygons(replace(table, geometry=table.geometry[table.wanted]))


def _areas_of(table: Table, analysis: Analysis, notes: list[str]) -> Areas:
    """Read the areas of all rows, so that those of rows that are left out stay in the graph."""
    if table.left_out is None:
        return read_areas(table, analysis, notes)
    whole = table.whole
    if table.geometry is not None and analysis.shapes is None:
        is_polygon = shapely.get_dimensions(table.geometry.to_numpy()) == 2
        whole = replace(whole, geometry=table.geometry.where(table.wanted | is_polygon, None))
    found = list[str]()
    try:
        areas = read_areas(whole, analysis, found)
    except InputError:
        if analysis.shapes is None and (analysis.neighbours is None or rule_of(analysis.neighbours)):
            raise
        # Another file gives the areas, and the fault may lie in the id of a row that is left out.
        found.clear()
        blanked = pd.DataFrame({column: table.cells(column) for column in table.columns})
        areas = read_areas(replace(whole, frame=blanked), analysis, found)
    notes += found
    return areas


def _areal_geography(table: Table, analysis: Analysis, notes: list[str]) -> Geography:
    areas = _areas_of(table, analysis, notes)
    if analysis.mesh.given():
        notes.append("[mesh] has no effect on areas.")
    projection = membership(areas.area_of_row, areas.graph.size)
    analysis = analysis.replace(
        crs=areas.plane.crs, id=areas.id, shapes_id=areas.shapes_id, neighbours=areas.neighbours, mesh=None
    )
    table = _placed(table, areas.area_of_row, areas.located)
    return Geography(table, areas, areas.graph, projection, analysis, notes)


def _point_geography(table: Table, analysis: Analysis, notes: list[str]) -> Geography:
    sites, settings = read_sites(table, analysis, notes), analysis.mesh
    points = sites.points[sites.located]
    # Differences in the last few digits of a coordinate are rounding, and no mesh could resolve them.
    if np.ptp(points, axis=0).max() <= 1e-10 * max(np.abs(points).max(), 1e-10):
        raise InputError(f"All rows of {table.name} lie at one place, so there is no spatial structure. Check x and y.")
    if settings.path is not None:
        mesh, region = read_mesh(Path(settings.path), sites.plane, notes), None
    else:
        boundary = None if settings.boundary is None else read_boundary(settings.boundary, sites.plane, notes)
        if boundary is not None and not shapely.intersects_xy(boundary, *points.T).any():
            raise InputError("No site lies inside the boundary. It must be in the data's own coordinates.")
        holes = read_holes(settings.holes, sites.plane, notes) if settings.holes else None
        generated = generate_mesh(points, settings, boundary, holes, coarse=(analysis.alpha or 2) > 2)
        mesh = generated.mesh
        settings = generated.settings
        region = generated.region
        notes += generated.notes
        if generated.sites_kept < generated.sites:
            notes.append(_note_on_shared_nodes(generated, sites))
    if settings.add_nodes or settings.remove_nodes:
        added, removed = (
            sites.plane.from_user(np.reshape(each or [], (-1, 2)))
            for each in (settings.add_nodes, settings.remove_nodes)
        )
        mesh = with_nodes_edited(mesh, added, removed, notes)
    projection, inside = mesh.locate(sites.points)
    if (outside := np.flatnonzero(sites.located & ~inside)).size:
        raise InputError(
            f"{table.name}: some points lie outside the mesh, in {rows_named(outside)}. "
            "Make the boundary larger or a hole smaller, or check that they and the mesh are in the same coordinates."
        )
    analysis = analysis.replace(x=sites.x, y=sites.y, crs=sites.plane.crs, unit=sites.plane.unit, mesh=settings)
    table = _placed(table, sites.points[:, 0] + 1j * sites.points[:, 1], sites.located)  # a point as one number
    return Geography(table, sites, mesh, projection, analysis, notes, region)


def _note_on_shared_nodes(generated: GeneratedMesh, sites: Sites) -> str:
    rows = np.flatnonzero(sites.located)[~generated.has_node]
    return (
        f"The mesh has nodes at {generated.sites_kept:,} of the {generated.sites:,} sites. Sites within "
        f"{rounded(generated.settings.cutoff or 0)} {sites.plane.unit_name} of a node get none of their own, and "
        f"share those nearby: {rows_named(rows)}."
    )
