"""CHOLMOD as a second back end, where scikit-sparse is installed. It fills the same layout, for the same solves."""

import ctypes
import importlib.util
import os
import time
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Floats, Ints
from lma_engine.errors import SamplingError
from lma_engine.linalg.cholesky import factorise
from lma_engine.linalg.elimination import eliminate
from lma_engine.linalg.pattern import Pattern, slots_of, values_on
from lma_engine.linalg.structure import entry_rows, positions_in, structure_of

# Below this many values, the calls through Python alone cost more than CHOLMOD could save.
_SMALLEST_TO_TIME = 500_000
# It must win clearly, lest the noise of a timing decide the back end, and with it the rounding of the draws.
_MARGIN = 1.25


def is_installed() -> bool:
    return importlib.util.find_spec("sksparse") is not None


class BackEnds:
    """Chooses who factorises on a pattern."""

    def __init__(self, pattern: Pattern, symmetric: sp.sparray) -> None:
        self.pattern = pattern
        self.links = structure_of(symmetric)

    def use_cholmod(self, wanted: bool) -> None:
        if wanted and not is_installed():
            raise SamplingError(
                "This run factorises with CHOLMOD, and scikit-sparse is not installed here. Install the cholmod extra, "
                "or fit again with LMA_CHOLESKY=builtin."
            )
        self.pattern.external = self._cholmod.address if wanted else 0

    @cached_property
    def prefers_cholmod(self) -> bool:
        """Whether a new chain should use it: as LMA_CHOLESKY says, or else if it is the faster here."""
        if asked := os.environ.get("LMA_CHOLESKY"):
            if asked not in ("builtin", "cholmod"):
                raise SamplingError(f"LMA_CHOLESKY is '{asked}'. Set it to builtin or cholmod, or leave it unset.")
            return asked == "cholmod"
        if self.pattern.length < _SMALLEST_TO_TIME or not is_installed():
            return False
        matrix = values_on(self.pattern, self.links + sp.diags_array(self.links.sum(axis=1) + 1))
        faster = _MARGIN * self._seconds(matrix, True) < self._seconds(matrix, False)
        if not faster:
            del self._cholmod  # it holds a factor of its own
        return faster

    @cached_property
    def _cholmod(self) -> "Cholmod":
        return Cholmod(self.pattern, self.links)

    def _seconds(self, matrix: Floats, cholmod: bool) -> float:
        self.use_cholmod(cholmod)
        values = values_on(self.pattern, sp.csr_array(self.links.shape))
        seconds = []
        for _ in range(3):
            values[:] = matrix
            start = time.thread_time()
            factorise(self.pattern, values)
            seconds.append(time.thread_time() - start)
        return min(seconds)


class Cholmod:
    def __init__(self, pattern: Pattern, links: sp.csr_array) -> None:
        from sksparse import cholmod

        self.pattern = pattern
        self._not_definite = cholmod.CholmodNotPositiveDefiniteError
        ordered = (links + sp.eye_array(pattern.size))[pattern.order][:, pattern.order]
        self.lower = sp.csc_matrix(sp.tril(ordered)).sorted_indices()
        self.sources = self._slots(self.lower)
        self.factor = cholmod.analyze(self.lower, mode="supernodal", ordering_method="natural")
        self._kept: tuple[Ints, Ints] | None = None
        self._callback = ctypes.CFUNCTYPE(None, ctypes.POINTER(ctypes.c_double))(self._factorise)
        self.address = ctypes.cast(self._callback, ctypes.c_void_p).value or 0

    def _factorise(self, pointer: Any) -> None:
        pattern = self.pattern
        values = np.ctypeslib.as_array(pointer, (pattern.length,))
        # Whatever goes wrong before the last line, the caller sees a failed factorisation.
        reciprocals = values[pattern.reciprocals :][: pattern.size]
        reciprocals[:] = np.nan
        values.take(self.sources, out=self.lower.data)
        try:
            self.factor.cholesky_inplace(self.lower)
        except self._not_definite:
            return
        lower = self.factor.L()
        # CHOLMOD pads its supernodes with zeros of its own, which may have no slot here.
        if self._kept is None:
            self._kept = self._entries_of(lower)
        entries, slots = self._kept
        values[slots] = lower.data[entries]
        reciprocals[:] = 1 / lower.data[lower.indptr[:-1]]

    def _entries_of(self, lower: sp.csc_matrix) -> tuple[Ints, Ints]:
        tree = eliminate(self.lower + self.lower.T, np.arange(self.pattern.size))
        return positions_in(sp.csr_array(lower.T), tree.columns, tree.rows), slots_of(
            self.pattern, tree.columns, tree.rows
        )

    def _slots(self, lower: sp.csc_matrix) -> Ints:
        return slots_of(self.pattern, lower.indices, entry_rows(lower.T))
