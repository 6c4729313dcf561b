"""The coordinates θ in which hyperparameters are sampled, and their prior density.

Each coordinate is the logarithm or the logit of the very quantity that its prior is on, or that quantity itself where
it is unbounded. The map to the paper's parameters then needs no Jacobian, and a fixed quantity has no coordinate.
"""

import math

import numpy as np

from lma_engine.arrays import Floats, Ints, Matrix
from lma_engine.compiled import Record, compiled
from lma_engine.model.fields.parameters import ABSENT, FieldConversion, complete_field
from lma_engine.model.model import SIGMA, Model

# Beyond this, powers of a hyperparameter overflow. It truncates only such priors as gamma(0.001, 0.001).
LARGEST_LOG = 60.0
# Beyond this, a correlation is within 10⁻⁸ of ±1, and a term's precision is lost to rounding.
LARGEST_LOGIT = 19.0
_WIDEST_START = 0.5  # the sd of a chain's start, in each coordinate


class Hyperparameters(Record):
    """The priors as a table, with a row for each coordinate of θ."""

    positions: Ints  # of its quantity, in a vector of values
    power: Floats
    low: Floats
    high: Floats
    log_density: Matrix  # a `LogDensity` in each row
    fixed_values: Floats  # a vector of values that holds those with no coordinate
    least_sigma: float
    field: FieldConversion

    def __init__(self, model: Model) -> None:
        fixed_values = np.zeros(model.value_count)
        fixed_values[list(ABSENT)] = list(ABSENT.values())
        for prior in model.priors.values():
            if prior.fixed:
                fixed_values[model.positions[prior.quantity]] = prior.quantile(0.5)
        free = [prior for prior in model.priors.values() if not prior.fixed]
        super().__init__(
            positions=[model.positions[prior.quantity] for prior in free],
            power=[prior.power for prior in free],
            low=[prior.support.low for prior in free],
            high=[prior.support.high for prior in free],
            log_density=np.reshape([prior.law.log_density() for prior in free], (len(free), 7)),
            fixed_values=fixed_values,
            least_sigma=model.least_sigma,
            field=FieldConversion(model.operator, model.variance_factor, model.priors),
        )


def free_parameters(model: Model) -> list[str]:
    """Return the parameter of each coordinate of θ."""
    return [name for name, prior in model.priors.items() if not prior.fixed]


def family_coordinates(model: Model) -> Ints:
    """Return the coordinates of the family's own parameters, which come last in θ."""
    own = [parameter.name for parameter in model.family.parameters]
    return np.flatnonzero([name in own for name in free_parameters(model)])


def thetas_of(model: Model, lines: Floats) -> Floats:
    """Return θ from lines of a trace, which begin with the model's parameters."""
    names = list(model.parameters)
    thetas = np.zeros((*lines.shape[:-1], len(free_parameters(model))))
    for k, name in enumerate(free_parameters(model)):
        prior = model.priors[name]
        thetas[..., k] = prior.unconstrained(lines[..., names.index(prior.quantity)])
    return thetas


def starting_region(model: Model) -> tuple[Floats, Floats]:
    """Return a centre and a spread for θ: the model's guesses, moved to within the priors."""
    centre = []
    spread = []
    for name in free_parameters(model):
        prior = model.priors[name]
        points = np.r_[prior.quantile([0.01, 0.16, 0.84, 0.99]), model.parameters[prior.quantity].guess]
        low, lower, upper, high, guess = prior.unconstrained(np.clip(points, 1e-20, 1e20) if prior.positive else points)
        floor = math.log(model.least_sigma) + 2 if name == "sigma" and model.least_sigma else -math.inf
        centre.append(max(np.clip(guess, low, high), floor))
        spread.append(np.clip((upper - lower) / 2, 1e-6, _WIDEST_START))
    return np.array(centre), np.array(spread)


@compiled
def place(table: Hyperparameters, theta: Floats, values: Floats) -> float:
    """Write the hyperparameters at θ into `values`, and return θ's log prior density, up to a constant."""
    for j in range(len(values)):
        values[j] = table.fixed_values[j]
    log_prior = 0.0
    for k in range(len(theta)):
        coordinate = theta[k]
        density = table.log_density[k]
        if not abs(coordinate) < LARGEST_LOG:
            return -math.inf
        if table.high[k] < math.inf:
            if not abs(coordinate) < LARGEST_LOGIT:
                return -math.inf
            share = 1 / (1 + math.exp(-coordinate))
            x = table.low[k] + (table.high[k] - table.low[k]) * share
            value = x if table.power[k] == 1 else x ** (1 / table.power[k])
            # Each 1 is from the Jacobian of the logit, and log(1 − share) is log(share) − the logit.
            log_prior += (density[5] + 1) * math.log(share) + (density[6] + 1) * (math.log(share) - coordinate)
        elif table.low[k] == 0:
            value = math.exp(coordinate)
            log_x = table.power[k] * coordinate
            x = math.exp(log_x)
            # The 1 is from the Jacobian of the logarithm.
            log_prior += (density[0] + 1 + density[1] * log_x) * log_x + density[4] / x
        else:
            value = x = coordinate
        log_prior += (density[2] + density[3] * x) * x
        values[table.positions[k]] = value
    if values[SIGMA] < table.least_sigma:
        return -math.inf
    complete_field(table.field, values)
    return log_prior
