"""The files that an analysis names, and their copies in a run folder."""

import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

from lma_engine.analysis.description import Analysis
from lma_engine.analysis.neighbour_rules import rule_of
from lma_engine.analysis.validation import is_path
from lma_engine.data.formats.frames import declared_in_frame
from lma_engine.data.formats.missing_codes import Blanker
from lma_engine.data.formats.shape_files import shapefile_parts
from lma_engine.data.neighbours.files import SAVED_SUFFIX, write_neighbours


def inputs_of(analysis: Analysis) -> dict[str, Any]:
    """Return each input by its role: a path, or from Python a table or a graph."""
    inputs = {role: getattr(analysis, role) for role in ("data", "shapes", "neighbours")}
    inputs |= {"mesh": analysis.mesh.path, "boundary": analysis.mesh.boundary}
    if rule_of(inputs["neighbours"]):
        del inputs["neighbours"]
    if not is_path(inputs["boundary"]):
        del inputs["boundary"]
    return {role: source for role, source in inputs.items() if source is not None}


def with_inputs_moved(analysis: Analysis, move: Callable[[str, Any], Any]) -> Analysis:
    """Return the analysis with each input replaced by what `move` makes of its role and its source."""
    moved = {role: move(role, source) for role, source in inputs_of(analysis).items()}
    mesh = {key: moved.pop(role) for role, key in (("mesh", "path"), ("boundary", "boundary")) if role in moved}
    return analysis.replace(**moved, mesh=analysis.mesh.given() | mesh)


def copy_input(role: str, source: Any, folder: Path) -> Path:
    if not is_path(source):
        _save(role, source, path := folder / name_of(role, source))
        return path
    path = Path(source)
    stem = f"{role}_{path.stem}" if (folder / path.name).exists() else path.stem
    parts = [path]
    if path.suffix.lower() == ".shp":
        parts = list(shapefile_parts(path).values())
    for part in parts:
        shutil.copyfile(part, folder / f"{stem}{part.suffix}")
    return folder / f"{stem}{path.suffix}"


def name_of(role: str, source: Any) -> str:
    """Return an input's file name, or the one that it gets when it is saved."""
    return Path(source).name if is_path(source) else role + (SAVED_SUFFIX if role == "neighbours" else ".parquet")


def _save(role: str, source: Any, path: Path) -> None:
    if role == "neighbours":
        write_neighbours(source, path)
        return
    frame = source.rename(columns=str)
    # Parquet cannot hold every kind of `attrs`, so the codes that they declare missing are saved as blanks.
    for column, codes in declared_in_frame(source).items():
        frame[str(column)] = Blanker().blanked(frame[str(column)], codes, str(column))
    frame.attrs = {}
    # Parquet cannot hold a column of mixed types.
    frame.astype({name: "string" for name in frame if frame[name].dtype == object}).to_parquet(path, index=False)
