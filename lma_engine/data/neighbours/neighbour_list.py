"""Areas and their links, whatever file or object they came from."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Floats, Ints
from lma_engine.data.keys import canonical_key
from lma_engine.data.limits import MOST_LINKS
from lma_engine.errors import InputError
from lma_engine.space.mesh import MOST_NODES


@dataclass(frozen=True, eq=False)
class NeighbourList:
    name: str
    ids: list[str]  # as they were typed
    links: Ints  # (links, 2): from and to, as positions in `ids`
    id_column: str | None = None  # where the source names one
    numbered: bool = False  # the source has no ids, so its areas are numbered from 1
    complete: bool = True  # an edge list is not: it cannot name an area that has no links
    weighted: bool = False
    remark: str = ""  # on what was guessed in reading it

    @property
    def keys(self) -> list[str]:
        return [canonical_key(label) for label in self.ids]


class Collector:
    """Gathers areas and links as a file is read, within the limits on both."""

    def __init__(self, name: str) -> None:
        self.name, self.ids = name, list[str]()
        self._areas: dict[str, int] = {}  # by key, and by each spelling that has been met
        self._ends: list[int] = []

    def has(self, label: str) -> bool:
        return canonical_key(label) in self._areas

    def area(self, label: str) -> int:
        if label not in self._areas:
            if (key := canonical_key(label)) not in self._areas:
                self._areas[key] = len(self.ids)
                self.ids.append(label)
                check_counts(self.name, len(self.ids), 0)
            self._areas[label] = self._areas[key]
        return self._areas[label]

    def link(self, area: int, others: list[str]) -> None:
        check_counts(self.name, 0, len(self._ends) // 2 + len(others))
        for other in others:
            self._ends += (area, self.area(other))

    @property
    def links(self) -> Ints:
        return np.array(self._ends, np.int64).reshape(-1, 2)


def check_counts(name: str, areas: int, links: int) -> None:
    if areas > MOST_NODES:
        raise InputError(f"{name} has over {MOST_NODES:,} areas, which is the limit. Merge some, or take a part.")
    if links > MOST_LINKS:
        raise InputError(f"{name} has over {MOST_LINKS:,} links, which is the limit. Link only areas that are near.")


def check_not_distances(name: str, size: int, entries: Floats) -> None:
    if size > 3 and len(entries) >= size * (size - 1) and np.ptp(entries):
        raise InputError(
            f"{name} links every area to every other, so it seems to hold distances. Weights are not used: write 1 "
            "for neighbours, and 0 otherwise."
        )


def from_matrix(matrix: Any, name: str, ids: list[str] | None = None) -> NeighbourList:
    """Take each entry other than zero as a link."""
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name} must be square, and is {' by '.join(map(str, matrix.shape))}.")
    check_counts(name, matrix.shape[0], 0)
    try:
        entries = sp.coo_array(matrix, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a square matrix of numbers.") from None
    if not np.isfinite(entries.data).all():
        raise InputError(f"{name} has missing or infinite entries. Write 1 for neighbours, and 0 otherwise.")
    values = entries.data[entries.data != 0]
    check_counts(name, 0, len(values))
    check_not_distances(name, matrix.shape[0], values)
    links = np.column_stack([entries.row, entries.col])[entries.data != 0].astype(np.int64)
    labels = ids or [str(area + 1) for area in range(matrix.shape[0])]
    return NeighbourList(name, labels, links, numbered=ids is None, weighted=bool((values != 1).any()))


def from_object(neighbours: Any) -> NeighbourList:
    """Read libpysal's W or Graph, or a matrix, sparse or dense."""
    if isinstance(neighbours, NeighbourList):
        return neighbours
    if sp.issparse(neighbours) or isinstance(neighbours, np.ndarray):
        return from_matrix(neighbours, "the neighbour matrix")
    ids = neighbours.unique_ids if hasattr(neighbours, "unique_ids") else getattr(neighbours, "id_order", None)
    return from_matrix(neighbours.sparse, "the weights object", None if ids is None else [str(each) for each in ids])
