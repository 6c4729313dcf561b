"""Mesh and boundary files, which are in the data's own coordinates."""

import json
from pathlib import Path

import numpy as np
import shapely
from numpy.typing import NDArray

from lma_engine.data.areas import has_polygons
from lma_engine.data.delimited import decode
from lma_engine.data.files import read_bytes, read_table
from lma_engine.data.plane import Plane
from lma_engine.errors import InputError, counted, listing
from lma_engine.mesh_settings import Places
from lma_engine.space.mesh import MOST_NODES, Mesh
from lma_engine.validation import FilePath, is_path


def read_mesh(path: Path, plane: Plane, notes: list[str]) -> Mesh:
    text = decode(read_bytes(path), path.name, notes)
    try:
        document = json.loads(text)
        vertices, triangles = np.array(document["vertices"], float), np.array(document["triangles"], float)
        well_formed = vertices.shape[1:] == (2,) and triangles.shape[1:] == (3,) and np.isfinite(vertices).all()
    except (ValueError, KeyError, TypeError):
        well_formed = False
    if not well_formed:
        raise InputError(
            f'{path.name} must be JSON of the form {{"vertices": [[x, y], …], "triangles": [[i, j, k], …]}}.'
        )
    if len(vertices) > MOST_NODES:
        raise InputError(f"{path.name} has {len(vertices):,} vertices, and the limit is {MOST_NODES:,}.")
    if not np.isin(triangles, np.arange(len(vertices))).all():
        raise InputError(f"{path.name}: triangles must name vertices from 0 to {len(vertices) - 1}. R counts from 1.")
    mesh = Mesh(plane.from_user(vertices), triangles.astype(np.int64))
    if not np.isfinite(mesh.vertices).all():
        raise InputError(f"{path.name} must be in the data's coordinates, which are longitude and latitude.")
    with np.errstate(invalid="ignore"):
        flat = np.flatnonzero(~(mesh.smallest_angles() > 1e-6))
    if flat.size:
        raise InputError(f"{path.name} has triangles with no area: {listing(flat)}, counted from 0. Remove them.")
    if len(np.unique(np.sort(mesh.triangles, axis=1), axis=0)) < len(mesh.triangles):
        raise InputError(f"{path.name} lists a triangle twice. Remove the repeats.")
    mesh = mesh.without_unused_nodes()
    if unused := len(vertices) - len(mesh.vertices):
        notes.append(f"Dropped {counted(unused, 'node')} of {path.name} that no triangle uses.")
    return mesh


def mesh_as_json(mesh: Mesh, plane: Plane) -> str:
    return json.dumps({"vertices": plane.to_user(mesh.vertices).tolist(), "triangles": mesh.triangles.tolist()})


def read_boundary(boundary: FilePath | Places, plane: Plane, notes: list[str]) -> shapely.Geometry:
    if not is_path(boundary):
        return _enclosed(np.array([shapely.Polygon(boundary)]), "the boundary", plane, notes)
    table = read_table(boundary)
    if not has_polygons(table):
        raise InputError(f"The boundary {table.name} must hold a polygon.")
    shapes = table.geometry.dropna().to_numpy()
    return _enclosed(shapes[shapely.get_dimensions(shapes) == 2], f"the boundary in {table.name}", plane, notes)


def read_holes(holes: tuple[Places, ...], plane: Plane, notes: list[str]) -> shapely.Geometry:
    return _enclosed(np.array([shapely.Polygon(hole) for hole in holes]), "a hole", plane, notes)


def _enclosed(shapes: NDArray[np.object_], name: str, plane: Plane, notes: list[str]) -> shapely.Geometry:
    shapes = shapely.transform(shapes, plane.from_user)
    if not np.isfinite(shapely.get_coordinates(shapes)).all():
        raise InputError(f"The corners of {name} must be in the data's coordinates, which are longitude and latitude.")
    region = shapely.union_all(shapely.make_valid(shapes, method="structure", keep_collapsed=False))
    if region.is_empty:
        raise InputError(f"The corners of {name} enclose no area.")
    if not shapely.is_valid(shapes).all():
        notes.append(f"Repaired {name}, which crossed itself.")
    return region
