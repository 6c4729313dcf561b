"""Coordinates in which proposals are made: the total sd of field and nugget, and their log ratio.

Where the two trade off, θ's posterior is L-shaped, and this straightens it. The Jacobian is constant.
"""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import Record, compiled
from lma_engine.model.hyperparameters import SCALE, SHAPE, SIGMA
from lma_engine.sampling.target import Target


class Chart(Record):
    field: int  # positions in θ; -1 where there is no such pair
    nugget: int
    offset: Floats  # one number: the log of the sd that competes with the nugget, less θ[field]
    slope: float  # log σ / θ[nugget]; a dispersion acts as a nugget with σ² = 1/dispersion


def chart_of(target: Target) -> Chart:
    model, coordinate = target.model, target.table.coordinate
    nugget, slope = (coordinate[SHAPE], -0.5) if "dispersion" in model.priors else (coordinate[SIGMA], 1.0)
    if min(coordinate[SCALE], nugget) < 0:
        return Chart(field=-1, nugget=-1, offset=np.zeros(1), slope=1.0)
    offset = math.log(model.guesses["sd"] / model.guesses[model.priors[model.field.scale].quantity])
    return Chart(field=coordinate[SCALE], nugget=nugget, offset=np.array([offset]), slope=slope)


def fit_chart(chart: Chart, thetas: Floats) -> Floats:
    """Choose the offset under which these draws look most Gaussian, and return them in that chart.

    With a constant Jacobian, that is the least determinant of their covariance. A far offset makes the
    chart linear, which suits a field and a nugget that do not compete.
    """
    if chart.field < 0:
        return thetas

    def spread(offset: float) -> float:
        chart.offset[0] = offset
        return float(np.linalg.slogdet(np.cov(charted(chart, thetas).T))[1])

    balance = np.median(chart.slope * thetas[:, chart.nugget] - thetas[:, chart.field])
    offsets = balance + np.array([-8, -3, -2, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2, 3])
    chart.offset[0] = min(offsets, key=spread)
    return charted(chart, thetas)


def charted(chart: Chart, thetas: Floats) -> Floats:
    points = thetas.copy()
    for point in points:
        enter_chart(chart, point)
    return points


@compiled
def enter_chart(chart: Chart, theta: Floats) -> None:
    if chart.field >= 0:
        log_sd = theta[chart.field] + chart.offset[0]
        theta[chart.nugget] = chart.slope * theta[chart.nugget] - log_sd
        theta[chart.field] = log_sd + 0.5 * math.log1p(math.exp(2 * theta[chart.nugget]))


@compiled
def leave_chart(chart: Chart, theta: Floats) -> None:
    if chart.field >= 0:
        log_sd = theta[chart.field] - 0.5 * math.log1p(math.exp(2 * theta[chart.nugget]))
        theta[chart.nugget] = (theta[chart.nugget] + log_sd) / chart.slope
        theta[chart.field] = log_sd - chart.offset[0]
