"""The coordinates θ in which hyperparameters are sampled, and their prior density.

Each coordinate is the logarithm of the very quantity that its prior is on (a signed skew is not logged).
The map to the paper's parameters then needs no Jacobian, and a fixed quantity simply has no coordinate.
"""

import math

import numpy as np

from lma_engine.arrays import Floats, Ints, Matrix
from lma_engine.compiled import Record, compiled
from lma_engine.model.model import Model

# Positions in a vector of values. The first six are the paper's parameters; the rest follow from them.
KAPPA, SCALE, TAU, SIGMA, SKEW, SHAPE, RANGE, SD, SPIKINESS = range(9)
VALUES = 9
_PLACES = {"kappa": KAPPA, "xi": SCALE, "lambda": SCALE, "tau": TAU, "sigma": SIGMA, "skew": SKEW}
_READABLE = {"range": RANGE, "sd": SD, "spikiness": SPIKINESS}
_ABSENT = (0.0, 1.0, 1.0, 0.0, 0.0, 0.0)
# Beyond this, powers of a hyperparameter overflow. It truncates only such priors as gamma(0.001, 0.001).
_LARGEST_LOG = 60.0


class Hyperparameters(Record):
    """The priors as a table, with a row for each of the paper's parameters."""

    coordinate: Ints  # its position in θ, or -1
    constant: Floats  # its quantity's value, where it has no coordinate
    readable: Ints  # whether the quantity is the readable stand-in
    logged: Ints
    power: Floats
    log_density: Matrix  # a `LogDensity` per row
    least_sigma: float
    variance_factor: float
    range_factor: float
    eigenvalues: Floats
    eigenvalue_weights: Floats
    eigenvalue_power: int


def position_of(name: str) -> int:
    return (_PLACES | _READABLE).get(name, SHAPE)


def free_parameters(model: Model) -> list[str]:
    """Return the parameter of each coordinate of θ."""
    return [name for name, prior in model.priors.items() if not prior.fixed]


def reported_names(model: Model) -> list[str]:
    """Return both sets of names: the readable quantities, and then the paper's parameters."""
    readable = ["range"] * model.operator.continuous + ["sd"] * model.field.spatial
    return readable + ["spikiness"] * ("tau" in model.priors) + list(model.priors)


def tabulate(model: Model) -> Hyperparameters:
    coordinate = np.full(6, -1)
    constant = np.array(_ABSENT)
    log_density = np.zeros((6, 5))
    readable = np.zeros(6, np.int64)
    logged = np.ones(6, np.int64)
    power = np.ones(6)
    free = free_parameters(model)
    for name, prior in model.priors.items():
        place = position_of(name)
        readable[place] = prior.quantity in _READABLE
        logged[place] = prior.positive
        power[place] = prior.power
        if prior.fixed:
            constant[place] = prior.quantile(0.5)
        else:
            coordinate[place] = free.index(name)
            log_density[place] = prior.law.log_density()
    spectrum = model.operator.spectrum
    return Hyperparameters(
        coordinate=coordinate,
        constant=constant,
        readable=readable,
        logged=logged,
        power=power,
        log_density=log_density,
        least_sigma=model.least_sigma,
        variance_factor=model.variance_factor,
        range_factor=model.operator.range_factor,
        eigenvalues=spectrum.eigenvalues,
        eigenvalue_weights=spectrum.weights,
        eigenvalue_power=spectrum.power,
    )


def starting_region(model: Model) -> tuple[Floats, Floats]:
    """Return a centre and a spread for θ: the model's guesses, moved to within the priors."""
    centre, spread = [], []
    for name in free_parameters(model):
        prior = model.priors[name]
        points = np.r_[prior.quantile([0.01, 0.16, 0.84, 0.99]), model.guesses[prior.quantity]]
        low, lower, upper, high, guess = np.log(np.clip(points, 1e-20, 1e20)) if prior.positive else points
        floor = math.log(model.least_sigma) + 2 if name == "sigma" and model.least_sigma else -math.inf
        centre.append(max(np.clip(guess, low, high), floor))
        spread.append(np.clip((upper - lower) / 2, 1e-6, 0.5))
    return np.array(centre), np.array(spread)


@compiled
def place(table: Hyperparameters, theta: Floats, values: Floats) -> float:
    """Write the hyperparameters at θ into `values`, and return θ's log prior density, up to a constant."""
    coordinate = table.coordinate
    readable = table.readable
    log_density = table.log_density
    log_prior = 0.0
    for row in range(len(coordinate)):
        if coordinate[row] < 0:
            values[row] = table.constant[row]
            continue
        value = theta[coordinate[row]]
        if not abs(value) < _LARGEST_LOG:
            return -math.inf
        if table.logged[row]:
            values[row] = math.exp(value)
            log_x = table.power[row] * value
            x = math.exp(log_x)
            # The 1 is the Jacobian of the logarithm.
            log_prior += (log_density[row, 0] + 1 + log_density[row, 1] * log_x) * log_x + log_density[row, 4] / x
        else:
            values[row] = x = value
        log_prior += (log_density[row, 2] + log_density[row, 3] * x) * x
    if values[SIGMA] < table.least_sigma:
        return -math.inf

    if readable[KAPPA]:
        values[KAPPA] = table.range_factor / values[KAPPA]
    kappa_squared = values[KAPPA] ** 2
    if readable[TAU]:
        values[TAU] = kappa_squared / values[TAU]
    eigenvalues = table.eigenvalues
    weights = table.eigenvalue_weights
    variance = 0.0
    power = table.eigenvalue_power
    for i in range(len(eigenvalues)):
        inverse = 1 / (kappa_squared + eigenvalues[i])
        # A power by squaring, with no inner loop, so that this one vectorises.
        term = (inverse if power & 1 else 1.0) * (inverse * inverse if power & 2 else 1.0)
        variance += weights[i] * term * ((inverse * inverse) ** 2 if power & 4 else 1.0)
    sd_per_scale = math.sqrt(variance * table.variance_factor * values[TAU] * (1 + values[SKEW] ** 2))
    if readable[SCALE]:
        values[SCALE] /= sd_per_scale
    values[RANGE] = table.range_factor / values[KAPPA]
    values[SD] = values[SCALE] * sd_per_scale
    values[SPIKINESS] = kappa_squared / values[TAU]
    return log_prior
