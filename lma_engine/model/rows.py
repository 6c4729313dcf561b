"""Rows as a model sees them, whether they are fitted, held out or new."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Rows:
    projection: sp.csr_array  # A, from nodes to the rows' places
    design: Floats  # X
    size: Floats  # exposure or trials
    response: Floats  # NaN where there is none
    # What the terms are functions of: numbers, or a level's position, with -1 for a level that the fit never saw.
    # NaN holds a term at its average over the fitted rows.
    variables: Mapping[str, Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.design)

    def take(self, positions: Ints | slice) -> "Rows":
        variables = {name: values[positions] for name, values in self.variables.items()}
        return Rows(
            self.projection[positions],
            self.design[positions],
            self.size[positions],
            self.response[positions],
            variables,
        )

    def followed_by(self, others: "Rows") -> "Rows":
        return Rows(
            sp.csr_array(sp.vstack([self.projection, others.projection])),
            np.vstack([self.design, others.design]),
            np.r_[self.size, others.size],
            np.r_[self.response, others.response],
            {name: np.r_[values, others.variables[name]] for name, values in self.variables.items()},
        )
