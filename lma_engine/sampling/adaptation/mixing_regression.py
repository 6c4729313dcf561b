"""How the mixing variables follow θ on a graph, as learnt in warm-up.

Where the field explains the data, each U_i fits its own t_i; where the nugget does, U follows its prior. To hold U
would be to hold θ in one regime. So a move of θ shifts each y_i, where cU = softplus(y), as its regression on features
of θ changes. That scales a small U_i and adds to a large one, whose prior falls too steeply for it to be scaled.
"""

import math

import numpy as np

from lma_engine.arrays import Floats, Matrix
from lma_engine.compiled import Record, compiled
from lma_engine.compiled.elementary import exp, inverse_softplus, log, one_less_exp, softplus
from lma_engine.model.fields.base import MixingLaw, log_mixing_density
from lma_engine.model.fields.parameters import KAPPA, SD
from lma_engine.model.model import SIGMA
from lma_engine.sampling.target.marginal import Point

_FEATURES = 6
_BEND = 3.0  # c
_GAIN = 2.7  # the shift in y that goes with a unit change in log(|t/s + γ| + c′)
_OFFSET = 0.3  # c′
_AUTOCORRELATION = 1.5  # by which the error in a coefficient's square exceeds that from independent draws


class MixingRegression(Record):
    law: Floats
    slopes: Matrix  # as (feature, node)
    gram: Matrix  # sums over draws, of the features' products. The first feature is 1.
    cross: Matrix  # and of their products with each node's value
    squares: Floats  # one number: the sum of those values' squares
    features: Floats
    new_features: Floats

    SAVED = ("slopes", "gram", "cross", "squares")

    def __init__(self, mixing: MixingLaw | None, nodes: int) -> None:
        super().__init__(
            law=mixing.coefficients.copy() if mixing else np.zeros(0),
            slopes=np.zeros((_FEATURES, nodes)),
            gram=np.zeros((_FEATURES, _FEATURES)),
            cross=np.zeros((_FEATURES, nodes)),
            squares=np.zeros(1),
            features=np.ones(_FEATURES),
            new_features=np.ones(_FEATURES),
        )

    def refit(self) -> None:
        """Regress, and shrink each pattern across the nodes by the share of it that is sampling error."""
        count = self.gram[0, 0]
        nodes = self.cross.shape[1]
        if count < 10 * _FEATURES:
            return
        means = self.gram[0, 1:] / count
        variances, axes = np.linalg.eigh(self.gram[1:, 1:] - count * np.outer(means, means))
        varying = variances > 1e-4 * variances[-1] + 1e-9 * count
        whitening = axes[:, varying] / np.sqrt(variances[varying])
        slopes = whitening.T @ (self.cross[1:] - np.outer(means, self.cross[0]))
        error = (self.squares[0] - self.cross[0] @ self.cross[0] / count - np.sum(slopes**2)) / count / nodes
        strengths, patterns = np.linalg.eigh(slopes @ slopes.T / nodes)
        kept = 1 - _AUTOCORRELATION * error / np.maximum(strengths, _AUTOCORRELATION * error + 1e-300)
        self.slopes[1:] = whitening @ (patterns * kept @ patterns.T) @ slopes


@compiled
def _fill_features(values: Floats, out: Floats) -> None:
    share = 1 / (1 + (values[SIGMA] / values[SD]) ** 2)  # the field's, of the variance
    out[1] = share
    out[2] = share**2
    out[3] = share**6
    out[4] = share**2 * math.log(values[SD])
    out[5] = share**2 * math.log(1 + values[KAPPA] ** 2)


@compiled
def learn(regression: MixingRegression, values: Floats, centred_noise: Floats) -> None:
    """Add a draw of t/s + γ. It stands in for U by way of its conditional mean, roughly, which is less noisy."""
    features, squares = regression.features, 0.0
    _fill_features(values, features)
    for i in range(len(centred_noise)):
        centred_noise[i] = value = log(abs(centred_noise[i]) + _OFFSET)
        squares += value * value
    regression.squares[0] += squares
    for j in range(_FEATURES):
        for k in range(_FEATURES):
            regression.gram[j, k] += features[j] * features[k]
        row = regression.cross[j]
        feature = features[j]
        for i in range(len(row)):
            row[i] += feature * centred_noise[i]


@compiled
def shift_mixing(regression: MixingRegression, current: Point, proposal: Point) -> float:
    """Write the proposal's log U, and return the change in its log prior, with the Jacobian. Each a_i is 1."""
    _fill_features(current.values, regression.features)
    _fill_features(proposal.values, regression.new_features)
    old = current.log_u
    new = proposal.log_u
    total = 0.0
    new.fill(0.0)
    for j in range(1, _FEATURES):
        row = regression.slopes[j]
        change = _GAIN * (regression.new_features[j] - regression.features[j])
        for i in range(len(row)):
            new[i] += change * row[i]
    for i in range(len(new)):
        u = exp(old[i])
        rise = one_less_exp(_BEND * u)
        new_u = softplus(inverse_softplus(_BEND * u) + new[i]) / _BEND
        new[i] = log(new_u)
        total += log(one_less_exp(_BEND * new_u) * u / (rise * new_u))
        total += log_mixing_density(regression.law, 1.0, new[i], new_u) - log_mixing_density(
            regression.law, 1.0, old[i], u
        )
    return total
