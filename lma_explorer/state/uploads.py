"""Uploaded files to a draft of an analysis."""

import contextlib
import re
import shutil
import tempfile
from pathlib import Path, PureWindowsPath
from typing import Any

from lma_engine.analysis.description import READING_KEYS
from lma_engine.analysis.mesh_settings import MeshSettings
from lma_engine.analysis.neighbour_rules import rule_of
from lma_engine.analysis.validation import is_path
from lma_engine.data.formats.file_kinds import NO_ROWS, Contents, contents_of
from lma_engine.data.formats.file_search import outlines, read_shapes
from lma_engine.data.formats.files import SUFFIXES, read_table
from lma_engine.data.formats.remedies import unknown_kind
from lma_engine.data.formats.shape_files import SHAPEFILE_PARTS
from lma_engine.data.formula.syntax import ParsedFormula
from lma_engine.data.neighbours.files import NEIGHBOUR_SUFFIXES
from lma_engine.data.places.area_ids import id_for_shapes, shapes_id_for
from lma_engine.data.places.coordinate_columns import coordinate_pairs
from lma_engine.data.places.corners import holds_only_corners
from lma_engine.data.places.polygons import has_polygons
from lma_engine.data.rows.suggestions import likely_response, suggested_family
from lma_engine.data.table import Table
from lma_engine.errors import InputError, listing
from lma_explorer.state.formula_text import quoted

MOST_BYTES = 100 * 10**6
TOO_LARGE = "The upload is over 100 MB, which is the limit. Use the command line for larger data."
_INDEX_PARTS = (".sbn", ".sbx", ".qix", ".qpj", ".qmd", ".xml")  # these come along with a shapefile, and are not needed
ACCEPTED = tuple(dict.fromkeys((*SUFFIXES, *SHAPEFILE_PARTS, *_INDEX_PARTS, *NEIGHBOUR_SUFFIXES)))
_DEVICE_ON_WINDOWS = re.compile(r"(?i)^(con|prn|aux|nul|com\d|lpt\d)\.")
_COLUMN_KEYS = ("x", "y", "exposure", "trials")

type Draft = dict[str, Any]  # the arguments of an Analysis


def draft_from_upload(files: dict[str, bytes], folder: Path, current: Draft, as_boundary: bool = False) -> Draft:
    """Save the files under the folder, and return the draft that they make. A refusal leaves no file behind.

    A table or a file of polygons starts a new analysis, unless it completes the current one or corrects one of its
    files. Neighbours, a mesh, or a boundary (`as_boundary`) join the table that comes with them, or the current one.
    """
    if sum(map(len, files.values())) > MOST_BYTES:
        raise InputError(TOO_LARGE)
    # A folder of its own keeps a bad file from overwriting the good one of the same name.
    own = Path(tempfile.mkdtemp(dir=folder))
    try:
        return _draft(_sorted_by_kind(saved_files(files, own)), current, as_boundary)
    except InputError:
        shutil.rmtree(own, ignore_errors=True)
        raise


def suggested_model(table: Table, response: str | None = None) -> Draft:
    """Return the formula and the family for a response, which is guessed if it is not given."""
    response = response or likely_response(table)
    if response is None:
        return {"formula": ""}
    return {"formula": f"{quoted(response)} ~ 1"} | suggested_family(table, response)


def saved_files(files: dict[str, bytes], folder: Path) -> list[Path]:
    paths: dict[str, Path] = {}
    for name, content in files.items():
        # The browser supplies the name, so only its last part is used, and nothing that GDAL would interpret.
        plain = re.sub(r'[\x00-\x1f:!?*"<>|{}]', "_", PureWindowsPath(name).name).encode(errors="replace")
        path = folder / _DEVICE_ON_WINDOWS.sub(r"_\g<0>", plain[-200:].decode(errors="ignore"))
        if path.suffix.lower() not in ACCEPTED or path.parent != folder:
            raise unknown_kind(path.name if path.parent == folder else name, ACCEPTED)
        if path.name.lower() in paths:
            raise InputError(f"Two of the files are called {path.name}. Rename one.")
        if path.suffix.lower() not in _INDEX_PARTS:
            paths[path.name.lower()] = path.with_suffix(path.suffix.lower()) if _is_part(path) else path
            paths[path.name.lower()].write_bytes(content)
    stems = {path.stem for path in paths.values() if path.suffix == ".shp"}
    if strays := [path.name for path in paths.values() if _is_part(path) and path.stem not in stems]:
        raise InputError(f"The .shp part is missing for {listing(strays)}. Choose the .shp, .shx and .dbf together.")
    if not paths:
        raise InputError(f"There are no data in {listing(files) or 'the upload'}. Choose a table, or a file of shapes.")
    return [path for path in paths.values() if path.suffix not in SHAPEFILE_PARTS[1:]]


def _is_part(path: Path) -> bool:
    return path.suffix.lower() in SHAPEFILE_PARTS


def _sorted_by_kind(paths: list[Path]) -> dict[str, Contents]:
    found: dict[str, Contents] = {}
    files = [contents_of(path) for path in paths]
    if len(files) > 1:
        files.sort(key=_could_be_drawn)
    for contents in files:
        kind = "polygons" if "table" in found and _could_be_drawn(contents) else contents.kind
        if other := found.get(kind):
            raise InputError(
                f"Upload one table, with at most one file each of polygons, neighbours and a mesh. {other.path.name} "
                f"and {contents.path.name} are of the same kind."
            )
        found[kind] = contents
    return found


def _could_be_drawn(contents: Contents) -> bool:
    """Tell a file that is not one of polygons, but that can serve as one beside a table."""
    if contents.kind != "table":
        return False
    if holds_only_corners(contents.table) or (contents.table.geometry is not None and outlines(contents.table)):
        return True
    return bool(contents.table.sheets) and has_polygons(_shapes_in(contents.path, contents.table))


def _shapes_in(path: Path, table: Table) -> Table:
    """Return a file's polygons for the table, wherever in it they lie, or else a table that has none."""
    with contextlib.suppress(InputError):
        return read_shapes(path, table, None, [])
    return NO_ROWS


def _draft(found: dict[str, Contents], current: Draft, as_boundary: bool) -> Draft:
    rows, drawn = found.get("table"), found.get("polygons")
    if as_boundary and not (drawn or rows):
        raise InputError("A boundary must be a file of polygons, or a table of its corners.")
    if as_boundary and not (drawn and rows):
        draft = _with_boundary(current, (drawn or found["table"]).path)
    elif rows and drawn:
        draft = _joined(_for_table(rows, current), rows.table, drawn, as_boundary)
    elif rows:
        draft = _for_table(rows, current)
        draft = _with_own_shapes(draft, rows)
        if "neighbours" not in found:
            draft = _with_current_areas(draft, rows.table, current)
    else:
        draft = _for_polygons(drawn, current) if drawn else dict(current)
    if "data" not in draft:
        raise InputError("Upload the table first, or together with this file.")
    if "neighbours" in found:
        draft |= {"neighbours": found["neighbours"].path} | _cleared(draft, "link_areas", "unlink_areas")
    return draft | ({"mesh": {"path": found["mesh"].path}} if "mesh" in found else {})


def _cleared(draft: Draft, *keys: str) -> Draft:
    return {key: None for key in keys if key in draft}


def _is_named_like(source: Any, contents: Contents) -> bool:
    return is_path(source) and Path(source).name == contents.path.name


def _for_table(rows: Contents, current: Draft) -> Draft:
    """Start a new analysis, or keep the current one if this is its file again, with the columns that it uses."""
    if _is_named_like(current.get("data"), rows):
        # The encoding is found afresh, since saving as UTF-8 is a common correction.
        corrected: Draft = current | {"data": rows.path} | _cleared(current, "encoding")
        with contextlib.suppress(InputError):
            table = _table_of(corrected) if corrected.get("sheet") else rows.table
            formula = ParsedFormula(corrected.get("formula", ""))
            names = [*formula.response_variables.names, *formula.covariates.names, *map(corrected.get, _COLUMN_KEYS)]
            for term in formula.terms:
                names += [*term.group, *(term.number.variables.names if term.number else ())]
            if all(table.find(name) for name in names if name):
                return corrected
    return {"data": rows.path} | ({"sheet": rows.sheet} if rows.sheet else {}) | suggested_model(rows.table)


def _with_own_shapes(draft: Draft, rows: Contents) -> Draft:
    """Give a table that has no places the polygons that lie beside it in its own file."""
    if _is_named_like(draft.get("shapes"), rows):
        return draft | {"shapes": rows.path}
    if draft.get("shapes") is not None or _is_placed(rows.table) or not rows.table.sheets:
        return draft
    shapes = _shapes_in(rows.path, rows.table)
    return draft | {"shapes": rows.path} | _join_ids(rows.table, shapes) if has_polygons(shapes) else draft


def _table_of(draft: Draft) -> Table:
    options: Draft = {key: draft.get(key) for key in READING_KEYS[1:]}
    return read_table(draft.get("data"), **options)


def _is_placed(table: Table) -> bool:
    return table.geometry is not None or bool(coordinate_pairs(table))


def _join_ids(table: Table, shapes: Table, column: str | None = None) -> Draft:
    """Return the id columns that join a table to shapes, or nothing where they would have to be asked for."""
    try:
        own, theirs = (
            (column, shapes_id_for(table, column, shapes, [])) if column else id_for_shapes(table, shapes, None, [])
        )
    except InputError:
        return {}
    return {"id": own} | ({} if shapes.find(own) == theirs else {"shapes_id": theirs})


def _joined(draft: Draft, table: Table, drawn: Contents, as_boundary: bool) -> Draft:
    """Polygons are a table's areas if they share its ids, and the boundary of its points if they do not."""
    shapes = drawn.table if has_polygons(drawn.table) else _shapes_in(drawn.path, table)
    ids = _join_ids(table, shapes) if has_polygons(shapes) and len(shapes) > 2 else {}
    if as_boundary or not has_polygons(shapes) or (_is_placed(table) and not ids and not _shares_a_name(table, shapes)):
        return _with_boundary(draft, drawn.path)
    return draft | {"shapes": drawn.path} | ({} if draft.get("id") else ids)


def _shares_a_name(table: Table, shapes: Table) -> bool:
    return len(shapes) > 2 and any(name in table.columns for name in shapes.columns)


def _with_boundary(draft: Draft, path: Path) -> Draft:
    if draft.get("shapes") is not None or draft.get("neighbours") is not None:
        raise InputError("A boundary is for points, and the current data are areas.")
    mesh = draft.get("mesh")
    settings = mesh.given() if isinstance(mesh, MeshSettings) else mesh if isinstance(mesh, dict) else {}
    kept = {key: value for key, value in settings.items() if key not in ("path", "outline", "extension")}
    return draft | {"mesh": kept | {"boundary": path}}


def _for_polygons(drawn: Contents, current: Draft) -> Draft:
    if _is_named_like(current.get("shapes"), drawn):
        return current | {"shapes": drawn.path}
    mesh = current.get("mesh")
    if isinstance(mesh, dict) and _is_named_like(mesh.get("boundary"), drawn):
        return current | {"mesh": mesh | {"boundary": drawn.path}}
    if current.get("shapes") is None and not _is_named_like(current.get("data"), drawn):
        with contextlib.suppress(InputError):
            table = _table_of(current)
            ids = _join_ids(table, drawn.table, current.get("id"))
            # A table with nowhere to be drawn is waiting for its shapes.
            if not _is_placed(table) and (ids or current.get("neighbours") is None):
                return current | {"shapes": drawn.path} | ids
    return _for_table(drawn, current)


def _with_current_areas(draft: Draft, table: Table, current: Draft) -> Draft:
    """Give a table that has no places of its own the current polygons, if they share its ids."""
    if _is_placed(table) or any(draft.get(key) is not None for key in ("shapes", "neighbours")):
        return draft
    with contextlib.suppress(InputError):
        source = current.get("data") if current.get("shapes") is None else current["shapes"]
        shapes = read_shapes(source, table, None, [])
        if has_polygons(shapes) and (ids := _join_ids(table, shapes)):
            rule = {"neighbours": current["neighbours"]} if rule_of(current.get("neighbours")) else {}
            return draft | {"shapes": source} | ids | rule | ({"crs": current["crs"]} if current.get("crs") else {})
    return draft
