"""The coordinates in which HMC moves θ beside normal scores.

A heavy-tailed field on a mesh has two long directions. Towards the Gaussian limit, τ grows while κ and the sd stay.
Towards a range beyond the data, κ falls while τ and λ stay. Both are straight in log κ, the log of the sd and any power
of τ, whichever of them the priors are on. A warm-up has too few effective draws to fit the powers, so they are set.
"""

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.model.fields.parameters import SD, TAU
from lma_engine.model.hyperparameters import Hyperparameters, free_parameters, place, starting_region
from lma_engine.model.model import Model
from lma_engine.sampling.adaptation.gaussian_mixture import LOGARITHM
from lma_engine.sampling.adaptation.student_mixture import POWER_OF_A_VANISHING_SCALE

# In this power of τ the Gaussian limit is near, and U's scores hold τ back about evenly on the way to it.
_POWER_OF_TAU = -0.4


def mesh_shear(model: Model, table: Hyperparameters) -> Floats:
    """Return the matrix that puts log τ in the place of τ's coordinate, and the log of the sd in that of λ."""
    names = free_parameters(model)
    centre = starting_region(model)[0]
    values = np.ones((len(names) + 1, model.value_count))
    for theta, line in zip([centre, *(centre + np.eye(len(names)))], values, strict=True):
        place(table, theta, line)
    shear = np.eye(len(names))
    of_field = [k for k, name in enumerate(names) if name in ("kappa", "lambda", "tau")]
    for name, position in (("tau", TAU), ("lambda", SD)):
        if name in names:
            shear[names.index(name), of_field] = np.log(values[1:, position] / values[0, position])[of_field]
    return shear


def powers_beside_scores(model: Model) -> Floats:
    """df is to the rows' weights what τ is to U. As it falls it takes σ down with it, in a line on the log scale."""
    powers = np.full(len(free_parameters(model)), LOGARITHM)
    for k, name in enumerate(free_parameters(model)):
        if name in ("tau", "df"):
            powers[k] = _POWER_OF_TAU
        elif model.parameters[name].may_vanish and not (name == "sigma" and model.family.has_row_weights):
            powers[k] = POWER_OF_A_VANISHING_SCALE
    return powers
