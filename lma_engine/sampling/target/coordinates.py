"""The coordinates in which a sampler holds the field and the coefficients."""

from typing import NamedTuple

import scipy.sparse as sp

from lma_engine.arrays import Floats, Ints


class Coordinates(NamedTuple):
    """The way back from a sampler's x: w = basis · u and β = origin + transform · b."""

    basis: sp.csr_array
    origin: Floats
    transform: Floats
    order: Ints  # which of the operator's columns each entry of u is
