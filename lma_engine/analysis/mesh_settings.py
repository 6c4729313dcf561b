"""The [mesh] section of an analysis."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from lma_engine.analysis.validation import FilePath, check_number, check_type, choice, is_path, places, sequence_of
from lma_engine.errors import InputError, listing

OUTLINES = ("convex", "concave")
_NODE_EDITS = ("add_nodes", "remove_nodes")

type Places = tuple[tuple[float, float], ...]


@dataclass(frozen=True, kw_only=True)
class MeshSettings:
    """A mesh file, or how to generate a mesh. Lengths are in the analysis's `unit`, and places as in the data."""

    path: FilePath | None = None
    max_edge: float | None = None
    outer_edge: float | None = None
    extension: float | None = None
    cutoff: float | None = None
    min_angle: float | None = None
    outline: str | None = None
    boundary: FilePath | Places | None = None
    holes: tuple[Places, ...] | None = None
    add_nodes: Places | None = None
    remove_nodes: Places | None = None

    def __post_init__(self) -> None:
        check_type("mesh.path", self.path, (str, os.PathLike), "a file's path")
        for name in ("max_edge", "outer_edge"):
            check_number(f"mesh.{name}", getattr(self, name), "a positive length", lambda value: value > 0)
        for name in ("extension", "cutoff"):
            check_number(f"mesh.{name}", getattr(self, name), "a length of 0 or more", lambda value: value >= 0)
        check_number("mesh.min_angle", self.min_angle, "between 0 and 30 degrees", lambda value: 0 <= value <= 30)
        holes = sequence_of("mesh.holes", self.holes, "a list of holes, each a list of corners")
        vars(self).update(
            {name: places(f"mesh.{name}", getattr(self, name)) for name in _NODE_EDITS},
            outline=choice("mesh.outline", self.outline, OUTLINES),
            boundary=self.boundary if is_path(self.boundary) else places("mesh.boundary", self.boundary, 3),
            holes=tuple(places("each of mesh.holes", hole, 3) for hole in holes) or None,
        )
        if self.path is not None and (others := [key for key in self.given() if key not in ("path", *_NODE_EDITS)]):
            raise InputError(f"[mesh] has a path, so {listing(others)} would have no effect. Keep one or the other.")
        if self.boundary is not None and self.outline is not None:
            raise InputError("[mesh] has a boundary, so outline would have no effect. Keep one or the other.")

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def changed(self, changes: Mapping[str, Any]) -> "MeshSettings":
        return MeshSettings(**self.given() | dict(changes))
