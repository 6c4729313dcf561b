"""Areas and their links, whatever file or object they came from."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Ints
from lma_engine.errors import InputError


@dataclass(frozen=True, eq=False)
class NeighbourList:
    name: str
    ids: list[str]  # as they were typed
    links: Ints  # (links, 2): from and to, as positions in `ids`
    id_column: str | None = None  # where the source names one
    numbered: bool = False  # the source has no ids, so its areas are numbered from 1
    complete: bool = True  # an edge list is not: it cannot name an area that has no links


def from_matrix(matrix: Any, name: str, ids: list[str] | None = None) -> NeighbourList:
    """Take each entry other than zero as a link."""
    try:
        entries = sp.coo_array(matrix, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a square matrix of numbers.") from None
    if entries.ndim != 2 or entries.shape[0] != entries.shape[1]:
        raise InputError(f"{name} must be square, and is {' by '.join(map(str, entries.shape))}.")
    if not np.isfinite(entries.data).all():
        raise InputError(f"{name} has missing or infinite entries. Write 1 for neighbours, and 0 otherwise.")
    links = np.column_stack([entries.row, entries.col])[entries.data != 0].astype(np.int64)
    return NeighbourList(name, ids or [str(i + 1) for i in range(entries.shape[0])], links, numbered=ids is None)


def from_object(neighbours: Any) -> NeighbourList:
    """Read libpysal's W or Graph, or a matrix, sparse or dense."""
    if isinstance(neighbours, NeighbourList):
        return neighbours
    if sp.issparse(neighbours) or isinstance(neighbours, np.ndarray):
        return from_matrix(neighbours, "the neighbour matrix")
    ids = neighbours.unique_ids if hasattr(neighbours, "unique_ids") else neighbours.id_order
    return from_matrix(neighbours.sparse, "the weights object", None if ids is None else [str(each) for each in ids])
