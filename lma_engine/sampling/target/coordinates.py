"""The coordinates in which a sampler holds the latent vector and the coefficients."""

from typing import NamedTuple

import scipy.sparse as sp

from lma_engine.arrays import Floats, Ints


class Coordinates(NamedTuple):
    """The way back from a sampler's x = (v, b): the latent vector is basis · v, and β = origin + transform · b."""

    basis: sp.csr_array
    origin: Floats
    transform: Floats
    order: Ints  # which of the operator's columns, and after those which of the terms' entries, each entry of v is
