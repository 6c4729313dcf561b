"""Mesh and boundary files, which are in the data's own coordinates."""

import json
import re
from pathlib import Path

import numpy as np
import shapely

from lma_engine.analysis.mesh_settings import Places
from lma_engine.analysis.validation import FilePath, is_path
from lma_engine.arrays import Floats
from lma_engine.data.formats.file_search import read_boundary_table
from lma_engine.data.formats.files import R_SUFFIXES
from lma_engine.data.formats.remedies import MESH_REMEDY
from lma_engine.data.formats.text_files import read_text
from lma_engine.data.limits import check_file, count_pieces
from lma_engine.data.places.corners import polygons_of_corners
from lma_engine.data.places.plane import Plane, in_data_crs
from lma_engine.data.places.polygons import Shapes
from lma_engine.errors import InputError, Question, counted, listing
from lma_engine.space.mesh import MOST_NODES, Mesh

_NUMBERS_PER_NODE = 8  # two coordinates, and two triangles of three corners


def read_mesh(path: Path, plane: Plane, notes: list[str]) -> Mesh:
    vertices, triangles = read_mesh_arrays(path, notes)
    mesh = Mesh(plane.from_user(vertices), triangles.astype(np.int64))
    if not np.isfinite(mesh.vertices).all():
        raise InputError(f"{path.name} must be in the data's coordinates, which are longitude and latitude.")
    with np.errstate(invalid="ignore"):
        flat = np.flatnonzero(~(mesh.smallest_angles() > 1e-6))
    if flat.size:
        raise InputError(f"{path.name} has triangles with no area: {listing(flat)}, counted from 0. Remove them.")
    if len(np.unique(np.sort(mesh.triangles, axis=1), axis=0)) < len(mesh.triangles):
        raise InputError(f"{path.name} lists a triangle twice. Remove the repeats.")
    if folded := mesh.folded_edges().tolist():
        raise InputError(f"{path.name} has triangles that overlap, at the edge between vertices {listing(folded[0])}.")
    mesh = mesh.without_unused_nodes()
    if unused := len(vertices) - len(mesh.vertices):
        notes.append(f"Dropped {counted(unused, 'node')} of {path.name} that no triangle uses.")
    return mesh


def read_mesh_arrays(path: Path, notes: list[str]) -> tuple[Floats, Floats]:
    """Return the vertices and the triangles, with all checked that does not depend on the data."""
    check_file(path)
    if path.suffix.lower() in R_SUFFIXES:
        raise InputError(f"{path.name} is an R file, and a mesh of R's cannot be read. {MESH_REMEDY}")
    too_large = InputError(f"{path.name} has over {MOST_NODES:,} vertices, which is the limit. Use a coarser mesh.")
    if count_pieces(path, b",") > 2 * _NUMBERS_PER_NODE * MOST_NODES:
        raise too_large
    text = read_text(path, path.name, notes).content
    try:
        document = json.loads(text)
        vertices = np.array(document["vertices"], float)
        triangles = np.array(document["triangles"], float)
        well_formed = vertices.shape[1:] == (2,) and triangles.shape[1:] == (3,) and (np.abs(vertices) < 1e15).all()
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        well_formed = False
    if not well_formed:
        raise InputError(
            f'{path.name} must be JSON of the form {{"vertices": [[x, y], …], "triangles": [[i, j, k], …]}}.'
        )
    if len(vertices) > MOST_NODES:
        raise too_large
    if not np.isin(triangles, np.arange(len(vertices))).all():
        raise InputError(f"{path.name}: triangles must name vertices from 0 to {len(vertices) - 1}. R counts from 1.")
    return vertices, triangles


def mesh_as_json(mesh: Mesh, plane: Plane) -> str:
    return json.dumps({"vertices": plane.to_user(mesh.vertices).tolist(), "triangles": mesh.triangles.tolist()})


def read_boundary(boundary: FilePath | Places, plane: Plane, notes: list[str]) -> shapely.Geometry:
    if not is_path(boundary):
        return _enclosed(np.array([shapely.Polygon(boundary)]), "the boundary", plane, notes)
    table = read_boundary_table(boundary, notes)
    if table.geometry is not None:
        shapes = _polygons_of(in_data_crs(table, plane, notes))
    else:
        try:
            shapes = polygons_of_corners(table, notes)
        except Question as question:  # its answer would go to the table, and not to this file
            raise InputError(f"{str(question).partition('. ')[0]}. Save the boundary by itself, as GeoJSON.") from None
    if not len(shapes):
        raise InputError(f"The boundary {table.name} must hold a polygon, or its corners in columns x and y.")
    return _enclosed(shapes, f"the boundary in {table.name}", plane, notes)


def _polygons_of(shapes: Shapes) -> Shapes:
    """Return the polygons, or else what the lines enclose."""
    polygons, lines = (shapes[shapely.get_dimensions(shapes) == dimension] for dimension in (2, 1))
    return polygons if len(polygons) else np.array([shapely.build_area(shapely.union_all(lines))] if len(lines) else [])


def read_holes(holes: tuple[Places, ...], plane: Plane, notes: list[str]) -> shapely.Geometry:
    return _enclosed(np.array([shapely.Polygon(hole) for hole in holes]), "a hole", plane, notes)


def _enclosed(shapes: Shapes, name: str, plane: Plane, notes: list[str]) -> shapely.Geometry:
    if shapely.get_num_coordinates(shapes).sum() > 5 * MOST_NODES:
        raise InputError(f"There are too many corners in {name} for a mesh of {MOST_NODES:,} nodes. Simplify it.")
    shapes = shapely.transform(shapes, plane.from_user)
    if not np.isfinite(shapely.get_coordinates(shapes)).all():
        raise InputError(f"The corners of {name} must be in the data's coordinates, which are longitude and latitude.")
    region = shapely.union_all(shapely.make_valid(shapes, method="structure", keep_collapsed=False))
    if not region.area > 0:
        raise InputError(f"The corners of {name} enclose no area.")
    if faults := [reason for reason in shapely.is_valid_reason(shapes) if "[" in reason]:
        x, y = plane.to_user(np.array([re.findall(r"[^\s\[\]]+", faults[0].partition("[")[2])[:2]], float))[0]
        notes.append(f"Repaired {name}, which crossed itself near ({x:.7g}, {y:.7g}).")
    return region
