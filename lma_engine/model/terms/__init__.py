"""The terms that a formula can hold beside its covariates and the main field. Each kind has a file."""

from lma_engine.model.terms.autoregression import Autoregression
from lma_engine.model.terms.base import Term
from lma_engine.model.terms.groups import CorrelatedEffects, GroupEffect
from lma_engine.model.terms.random_walks import FirstOrderWalk, SecondOrderWalk
from lma_engine.model.terms.smooth import Smooth
from lma_engine.model.terms.spatial_slope import SpatialSlope

_ALL: tuple[type[Term], ...] = (
    GroupEffect,
    CorrelatedEffects,
    Smooth,
    FirstOrderWalk,
    SecondOrderWalk,
    SpatialSlope,
    Autoregression,
)

TERMS = {kind.function: kind for kind in _ALL}
